"""Each demo, as the page and the dashboards' queries show it."""

import json
import re
import subprocess
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, get
from tests.support.processes import ROOT, free_port, wait_for

DASHBOARDS = ROOT / "deploy" / "grafana" / "dashboards"
SCHEMA = ROOT / "tests" / "peers" / "grafana_schema"
PANELS = {"stat": "Stat", "table": "Table", "heatmap": "Heatmap", "timeseries": "TimeSeries"}


def dashboard(name):
    return json.loads((DASHBOARDS / f"{name}.json").read_text())


def unanswered(influxdb, names, port, store, has_alarm):
    """The variables are filled in as Grafana does."""
    now_ms = round(
        1000 * datetime.fromisoformat(json.loads(get(port, "/api/state")[1])["time"]).timestamp()
    )
    last = influxdb.query('SELECT last("uptime_s") FROM "health" WHERE time < now() + 520w')
    now_ms = min(now_ms, round(1000 * datetime.fromisoformat(last[0]["time"]).timestamp()) + 1)
    variables = {
        "$site": "demo",
        "$store": store,
        "$timeFilter": f"time >= {now_ms - 7 * 86_400_000}ms and time <= {now_ms}ms",
        "$__interval": "10m",
        "${__to}": str(now_ms),
    }
    missing = []
    for board in map(dashboard, names):
        queries = [v["query"] for v in board["templating"]["list"] if v["type"] == "query"]
        queries += [target["query"] for panel in board["panels"] for target in panel["targets"]]
        for query in queries:
            rows = influxdb.query(re.sub(r"\$\w+|\$\{\w+}", lambda m: variables[m[0]], query))
            values = [v for row in rows for k, v in row.items() if k not in ("time", "height_m")]
            if all(value is None for value in values) and (has_alarm or '"alarm"' not in query):
                missing.append(query)
    return missing


@pytest.mark.parametrize(
    ("scenario", "kind", "boards"),
    [
        ("cavern", "water", ["water", "overview", "health"]),
        pytest.param("pit", "water", [], marks=pytest.mark.soak),
        ("borehole", "borehole", ["borehole"]),
        ("latent", "latent", ["latent"]),
        ("air", "air", ["air"]),
    ],
)
def test_a_demo_fills_the_page_and_the_dashboards(
    processes, mosquitto, influxdb, scenario, kind, boards
):
    port, servers = free_port(), ("--mqtt", mosquitto.url, "--influxdb", influxdb.url)
    demo = processes.heatledger("demo", scenario, *servers, "--port", port, "--speed", 3000)
    demo.wait_until(lambda: "Simulated time" in demo.log, timeout_s=150)
    assert f"Watch it at http://127.0.0.1:{port}/" in demo.log
    with chromium(viewport={"width": 375, "height": 700}, color_scheme="dark") as phone:
        page = phone.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        card = page.locator(f'article[data-kind="{kind}"]').first
        expect(card.locator(".figure.main b")).to_have_text(re.compile(r"\d+\.\d %"))
        expect(card.locator("svg")).to_contain_text(re.compile(r"\d+ °C"))
        expect(page.locator("#charts canvas").nth(1)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        store = card.locator("h2").inner_text()
    times_s = json.loads(get(port, "/api/history?span=30d")[1])["time"]
    assert times_s[-1] - times_s[0] > 13 * 86400
    assert all(field["meaning"] for field in json.loads(get(port, "/api/fields")[1]).values())

    missing = []

    def is_complete():
        missing[:] = unanswered(influxdb, boards, port, store, has_alarm=scenario == "cavern")
        return not missing

    try:
        wait_for(is_complete, 60)
    finally:
        assert missing == []


def test_the_dashboards_pass_grafanas_schema(tmp_path):
    """Grafana publishes it as TypeScript types. JSON holds an enum's value, not its name."""
    (tmp_path / "node_modules").symlink_to(SCHEMA / "node_modules")
    lines = [
        'import { Dashboard } from "@grafana/schema";',
        "type Json<T> = 0 extends 1 & T ? any : T extends string ? `${T}` :",
        "  T extends object ? { [K in keyof T]: Json<T[K]> } : T;",
        "type Some<T> = T extends object ? { [K in keyof T]?: Some<T[K]> } : T;",
    ]
    for kind, name in PANELS.items():
        module = f"dist/types/raw/composable/{kind}/panelcfg/x/{name}PanelCfg_types.gen"
        lines.append(
            f'import {{ Options as {kind} }} from "./node_modules/@grafana/schema/{module}";'
        )
    for board in (dashboard(path.stem) for path in DASHBOARDS.glob("*.json")):
        lines.append(f"const _{len(lines)}: Json<Dashboard> = {json.dumps(board)};")
        for panel in board["panels"]:
            options = json.dumps(panel["options"])
            lines.append(f"const _{len(lines)}: Some<Json<{panel['type']}>> = {options};")
    lines.append('// @ts-expect-error\nconst wrong: Json<Dashboard> = { schemaVersion: "41" };')
    (tmp_path / "dashboards.ts").write_text("\n".join(lines))
    compiler = ["node", "node_modules/typescript/bin/tsc", "--noEmit", "--strict", "--skipLibCheck"]
    done = subprocess.run(
        [*compiler, "--typeRoots", "none", "dashboards.ts"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "")
