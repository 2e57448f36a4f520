"""Follows docs/guide.md, with its own code blocks, on the simulated tank."""

import csv
import json
import os
import re
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.support.manual import code_blocks
from tests.support.processes import ROOT, free_port, is_listening, wait_for

STEPS = {
    int(heading.split(".")[0]): blocks
    for heading, blocks in code_blocks("guide.md").items()
    if blocks
}
INSTALL, *ON_THE_DESK, SERVICE = STEPS


def tables_of(text):
    parts = re.split(r"^(\[.*])\n", text, flags=re.M)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def edited(text, block):
    """As the guide says: [signals] is replaced, a known table's lines are, and others are added."""
    tables = tables_of(text)
    for header, lines in tables_of(block).items():
        if header == "[signals]" or header not in tables:
            tables[header] = lines
            continue
        for line in lines.splitlines():
            key = line.partition(" = ")[0]
            tables[header], count = re.subn(rf"^{key} = .*", line, tables[header], flags=re.M)
            assert count == 1, f"the draft has no line for {key}"
    return "".join(f"{header}\n{lines}" for header, lines in tables.items())


def last_row(path):
    with path.open() as file:
        return list(csv.DictReader(file))[-1]


class Reader:
    """Types what the guide says, with a home folder and ports of its own."""

    def __init__(self, processes, broker, programs):
        self.processes, self.home = processes, processes.folder
        self.plant = self.home / "plant"
        self.modbus_port, self.page_port = free_port(), free_port()
        self.swaps = {
            "~/": f"{self.home}/",
            ":5020": f":{self.modbus_port}",
            ":8080": f":{self.page_port}",
            ":1883": f":{broker.port}",
        }
        self.environment = os.environ | {
            "PATH": f"{programs}:{os.environ['PATH']}",
            "XDG_STATE_HOME": str(self.home / "state"),
        }
        self.printed = {}
        self.daemon = None

    def own(self, text):
        for theirs, ours in self.swaps.items():
            text = text.replace(theirs, ours)
        return text

    def shell(self, script, folder):
        done = subprocess.run(
            ["bash", "-ec", self.own(script)],
            cwd=folder,
            env=self.environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, script + done.stdout + done.stderr
        return done.stdout

    def leave_running(self, line, port):
        process = self.processes.start(*shlex.split(line), cwd=self.plant, env=self.environment)
        process.wait_until(lambda: is_listening(port))
        return process

    def start_daemon(self, line):
        self.daemon = self.leave_running(line, self.page_port)
        self.daemon.wait_until(lambda: json.loads(self.get("api/state"))["results"])

    def get(self, route):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.page_port}/{route}", timeout=20) as reply:
            return reply.read().decode()

    def type_in(self, line):
        if line == "heatledger simulate tank":
            ports = f"--modbus-port {self.modbus_port} --opcua-port 0"
            self.leave_running(f"{line} {ports}", self.modbus_port)
        elif line.startswith("heatledger run "):
            self.start_daemon(line)
        else:
            self.printed[line.split()[1]] = self.shell(line, self.plant)

    def follow(self, steps):
        for language, text in (block for step in steps for block in STEPS[step]):
            if language == "toml":
                site = self.plant / "site.toml"
                site.write_text(edited(site.read_text(), self.own(text)))
            else:
                for line in text.splitlines():
                    self.type_in(line)


def assert_goes_on_from_the_export(live, replayed):
    assert live["quality"] in ("good", "estimated")
    assert 0 < live["soc"] < 1
    assert abs(live["power_kw"]) < 100_000
    for total in ("charged_kwh", "discharged_kwh", "loss_kwh"):
        assert live[total] == pytest.approx(float(replayed[f"tank.{total}"]), rel=0.02)


def test_from_an_export_to_the_live_page(processes, mosquitto):
    reader = Reader(processes, mosquitto, Path(sys.executable).parent)
    reader.plant.mkdir()
    heard = mosquitto.subscribe()
    reader.follow(ON_THE_DESK)

    assert "site.toml: ok" in reader.printed["check"]
    replayed = last_row(reader.plant / "results.csv")
    truth = last_row(reader.plant / "simulated/truth.csv")
    assert float(replayed["tank.energy_kwh"]) == pytest.approx(
        float(truth["tank.energy_kwh"]), abs=0.02 * float(replayed["tank.capacity_kwh"])
    )
    assert replayed["tank.loss_status"] == "measured"
    low_kwh, high_kwh = (float(replayed[f"tank.loss_{end}_kwh"]) for end in ("low", "high"))
    assert low_kwh < float(truth["tank.loss_kwh"]) < high_kwh
    assert re.search("<svg|<img", (reader.plant / "report.html").read_text())  # it has charts

    rows = [row.split() for row in reader.printed["read"].splitlines()[1:]]
    assert [row[-1] for row in rows] == ["good"] * 21
    assert all(40 < float(row[-3]) < 100 for row in rows if row[0].startswith("T"))

    assert "<html" in reader.get("")
    assert_goes_on_from_the_export(json.loads(reader.get("api/state"))["results"]["tank"], replayed)
    assert_goes_on_from_the_export(wait_for(lambda: heard.records("stores/tank"))[0], replayed)
    assert "is running" in reader.printed["status"]
    reader.daemon.stop()


@pytest.mark.timeout(900)
@pytest.mark.soak
def test_from_a_fresh_install_to_the_service(processes, mosquitto, tmp_path):
    """The service is installed below a folder, and its unit's command stands in for systemd."""
    reader = Reader(processes, mosquitto, tmp_path / "heatledger-venv/bin")
    [(_, install)], [(_, service)] = STEPS[INSTALL], STEPS[SERVICE]
    found = reader.shell(f"{install}command -v heatledger", ROOT).splitlines()[-1]
    assert Path(found).is_relative_to(tmp_path)
    reader.follow(ON_THE_DESK)
    reader.daemon.stop()

    root = tmp_path / "root"
    reader.swaps |= {
        "sudo ": f"env DESTDIR={root} PATH={root}/usr/local/bin:/usr/bin:/bin ",
        " /etc/": f" {root}/etc/",
    }
    for line in service.splitlines():
        if "systemctl" in line:
            unit = (root / "etc/systemd/system/heatledger.service").read_text()
            command = re.search(r"^ExecStart=(.*)", unit, re.M)[1]
            state = f"STATE_DIRECTORY={root}/var/lib/heatledger"
            reader.start_daemon(f"env {state} {root}{reader.own(command)}")
        else:
            printed = reader.shell(line, ROOT)
    assert "is running" in printed
    live = json.loads(reader.get("api/state"))["results"]["tank"]
    assert_goes_on_from_the_export(live, last_row(reader.plant / "results.csv"))
    assert "# Guide" in reader.shell("sudo heatledger manual guide", tmp_path)
    reader.daemon.stop()
