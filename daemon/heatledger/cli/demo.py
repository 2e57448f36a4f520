"""`heatledger demo`."""

import contextlib
import logging
import math
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatledger.cli.common import Scenario, start_logging
from heatledger.cli.plants import (
    ErrorSizes,
    Ideal,
    Seed,
    Speed,
    create_plant,
    instrument_errors,
    served_site,
)

if TYPE_CHECKING:
    from heatledger.records import Record
    from heatledger.site.model import Site
    from heatledger_sim.plant import Plant

_SITE_NAME = "demo"
_PRINT_EVERY_S = 5.0


def _demo_site(
    text: str, outputs: dict[str, Any], folder: Path, listen: str = "127.0.0.1:8080"
) -> "Site":
    from heatledger.site.load import check_secrets, parse_site

    document = tomllib.loads(text)
    document["site"] |= {"name": _SITE_NAME, "state_dir": str(folder)}
    site = parse_site(document | {"outputs": outputs, "web": {"listen": listen}}, Path("demo"))
    check_secrets(site)
    return site


def _live_through_past(plant: "Plant", site: "Site") -> None:
    from heatledger.engine.engine import Engine
    from heatledger.replay.run import run_rows
    from heatledger.replay.warm_start import warm_start
    from heatledger_sim.files import history

    print(f"Simulating the last {plant.demo_days} days.", flush=True)
    engine = Engine(site, row_spacing_s=plant.row_s, with_signals=False)
    rows = (
        (row.time_s, [row.readings.get(name, math.nan) for name in site.signals])
        for row in history(plant, plant.demo_days)
    )
    with warm_start(site) as state:
        for records in run_rows(engine, rows):
            state.add(records)
        state.finish(engine, keeps_seq=False)


@contextlib.contextmanager
def _display(site: "Site") -> Iterator[Callable[[Sequence["Record"]], None]]:
    """Redraws in place on a terminal, and prints now and then anywhere else."""
    from rich.console import Console, Group
    from rich.live import Live

    from heatledger.cli.ledger_table import ledger_table
    from heatledger.records import rfc3339

    console, printed_s = Console(), -math.inf

    def show(records: Sequence["Record"]) -> None:
        nonlocal printed_s
        results = {record.name: record.fields for record in records if record.kind == "stores"}
        view = Group(f"Simulated time {rfc3339(records[0].time_s)}", ledger_table(site, results))
        if console.is_terminal:
            live.update(view, refresh=True)
        elif time.monotonic() - printed_s >= _PRINT_EVERY_S:
            printed_s = time.monotonic()
            console.print(view)

    with Live(console=console, auto_refresh=False) as live:
        yield show


def demo(
    scenario: Scenario = "cavern",
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker, not the embedded one.")
    ] = None,
    influxdb: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Also write to InfluxDB; $INFLUX_TOKEN holds its token."),
    ] = None,
    bucket: Annotated[
        str, typer.Option(help="The InfluxDB bucket or database, which must exist.")
    ] = "heat",
    org: Annotated[str | None, typer.Option(help="The organisation, for InfluxDB 2.")] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="For the page; else 8080, or a free one.")
    ] = None,
    speed: Speed = 600,
    seed: Seed = 0,
    ideal: Ideal = False,
    error: ErrorSizes = None,
) -> None:
    """Run a simulated plant, a broker and the daemon together, on loopback."""
    import asyncio
    import os
    from urllib.parse import urlsplit

    from heatledger.service.daemon import run_daemon
    from heatledger_sim.broker import embedded_broker
    from heatledger_sim.ports import preferred_port
    from heatledger_sim.serving import Ports, serve

    plant = create_plant(
        scenario, seed, speed, with_past=True, errors=instrument_errors(ideal, error)
    )
    outputs: dict[str, Any] = {"mqtt": {"url": mqtt}} if mqtt else {}
    if influxdb is not None:
        # InfluxDB 1 needs no organisation and, before 1.8, has no v2 API. Later ones serve both.
        outputs["influxdb"] = {
            "url": influxdb,
            "bucket": bucket,
            "org": org,
            "api": "v2" if org else "v1",
        }
        if "INFLUX_TOKEN" in os.environ:
            outputs["influxdb"]["token"] = "${INFLUX_TOKEN}"

    async def run_together(folder: Path) -> None:
        async with contextlib.AsyncExitStack() as running:
            ports = await running.enter_async_context(serve(plant, Ports(0, 0), speed))
            listen = f"127.0.0.1:{port or preferred_port(8080)}"
            if mqtt is None:
                broker_port = await running.enter_async_context(embedded_broker())
                outputs["mqtt"] = {"url": f"mqtt://127.0.0.1:{broker_port}", "protocol": "3.1.1"}
            site = _demo_site(served_site(scenario, plant, ports, speed), outputs, folder, listen)
            broker = urlsplit(outputs["mqtt"]["url"])
            broker_port = broker.port or (8883 if broker.scheme == "mqtts" else 1883)
            print(
                f"The simulated {scenario} runs at {speed:g} times real time. Ctrl-C stops it.\n"
                f"Watch it at http://{listen}/\n"
                f"Subscribe with: mosquitto_sub -h {broker.hostname} -p {broker_port} -v "
                f"-t 'heatledger/{_SITE_NAME}/#'\n",
                flush=True,
            )
            with _display(site) as show:
                await run_daemon(site, on_records=show)

    start_logging(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="heatledger-demo-") as folder:
        _live_through_past(
            plant,
            _demo_site(served_site(scenario, plant, Ports(1, 1), speed), outputs, Path(folder)),
        )
        asyncio.run(run_together(Path(folder)))
