"""`make bench`: what heatledger and its peers cost. Arguments choose parts by name."""

import functools
import json
import os
import re
import resource
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from heatledger.cli.init import example_site
from heatledger.engine.engine import Engine
from heatledger.spool.database import COPY_NAME
from heatledger_drivers.readings import Readings
from tests.benchmarks import contenders
from tests.support import loss_trials
from tests.support.peers import build_libmodbus_server
from tests.support.processes import (
    HEATLEDGER,
    ROOT,
    Processes,
    free_port,
    heatledger,
    is_listening,
    wait_for,
)
from tests.support.rig import influx_output
from tests.support.servers import InfluxDb, Mosquitto
from tests.support.sites import START_S, site_of

SETTLING_S, WINDOW_S = 4, 20
FIRST_DEVICE_PORT = 11000
FILTER = ', filter = { kind = "savgol", window = "1min", order = 2 }'


def from_proc(process, file, key):
    return int(re.search(rf"{key}:\s+(\d+)", Path(f"/proc/{process.pid}/{file}").read_text())[1])


def cpu_s(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def sleep_and_count_writes(process, state, window_s):
    """Bytes a day. The state's spare copy is written often at first, and counts as hourly."""
    copy, stamps, before = state / COPY_NAME, set(), from_proc(process, "io", "write_bytes")
    end_s = time.monotonic() + window_s
    while (left_s := end_s - time.monotonic()) > 0:
        stamps.add(copy.stat().st_mtime_ns if copy.exists() else 0)
        time.sleep(min(left_s, 0.25))
    copy_bytes = copy.stat().st_size if copy.exists() else 0
    written = from_proc(process, "io", "write_bytes") - before - (len(stamps) - 1) * copy_bytes
    return written * 86400 / window_s + 24 * copy_bytes


def watch(process, heard, state, window_s):
    """Prints the cost of a window, by the messages that arrive in it."""
    process.wait_until(lambda: heard.messages)
    time.sleep(SETTLING_S + 0.5)  # the half keeps the window's ends away from the polls
    before_s, count = cpu_s(process), len(heard.messages)
    daily_bytes = sleep_and_count_writes(process, state, window_s)
    used_s, messages = cpu_s(process) - before_s, heard.messages[count:]
    delivered, delays_s = 0, []
    for message in messages:
        record = json.loads(message.payload) if message.payload[:1] == b"{" else {"values": {0: 0}}
        delivered += sum(value is not None for value in record.get("values", {}).values())
        if "time" in record:
            arrived_s = time.time() - (time.monotonic() - message.timestamp)
            delays_s.append(arrived_s - datetime.fromisoformat(record["time"]).timestamp())
    print(
        f"{delivered / window_s:6.0f} values/s {1000 * used_s / window_s:6.1f} ms/s "
        f"{1e6 * used_s / delivered:6.1f} µs/value "
        f"{from_proc(process, 'status', 'VmRSS') / 1024:4.0f} MiB"
        f"{daily_bytes / 1e9:6.2f} GB/day",
        f"99 % within {1000 * np.percentile(delays_s, 99):.0f} ms" if delays_s else "",
        end=" ",
    )


def run(title, processes, command_for, window_s=WINDOW_S):
    print(f"{title:26}", end="", flush=True)
    broker, folder = Mosquitto(processes), Path(tempfile.mkdtemp(dir=processes.folder))
    broker.start()
    heard, command = broker.subscribe("#"), command_for(folder, FIRST_DEVICE_PORT, broker)
    started_s, core = time.monotonic(), max(os.sched_getaffinity(0))
    process = processes.start("taskset", "--cpu-list", core, *command)
    if is_ours := command[:3] == HEATLEDGER:
        process.wait_for_log("is running")
    ready_s = time.monotonic() - started_s
    watch(process, heard, folder / "state", window_s)
    if is_ours:
        health = json.loads(heatledger("status", command[-1], "--json"))["health"]
        print(
            f"ready in {ready_s:.2f} s, {health['overruns']} missed, {health['poll_errors']} "
            f"errors",
            end="",
        )
    print()
    process.crash()
    broker.unsubscribe_all()
    broker.stop()


def peers(processes):
    for name in ("collectd", "modbus4mqtt", "bare_loop", "heatledger"):
        run(name, processes, getattr(contenders, name))


def options(processes):
    run("with filters", processes, functools.partial(contenders.heatledger, more_keys=FILTER))
    database = InfluxDb(processes)
    database.start()
    both = functools.partial(contenders.heatledger, more_tables=influx_output(database))
    run("with InfluxDB", processes, both)
    database.stop()


def scale(processes):
    for devices in (20, 200):
        many = functools.partial(contenders.heatledger, devices=devices, signals=100)
        run(f"{devices} devices of 100", processes, many)


def caverns(processes):
    """The example site at its own settings, past its first days."""
    database, past = InfluxDb(processes), processes.folder / "past"
    database.start()
    modbus, opcua = free_port(), free_port()
    processes.heatledger("simulate", "cavern", "--modbus-port", modbus, "--opcua-port", opcua)
    heatledger("simulate", "cavern", "--out", past, "--days", 3)
    wait_for(lambda: is_listening(opcua))

    def command(folder, _port, broker):
        text = example_site("cavern").replace("[site]", '[site]\nstate_dir = "state"')
        for old, new in ((5020, modbus), (4840, opcua), (1883, broker.port), (8080, free_port())):
            text = text.replace(f":{old}", f":{new}")
        (folder / "site.toml").write_text(text + influx_output(database))
        heatledger("replay", folder / "site.toml", past / "readings.csv", "--warm-start")
        return [*HEATLEDGER, "run", folder / "site.toml"]

    run("three caverns", processes, command, window_s=300)


def replay(processes):
    folder = ROOT.parent / "shared/data/cavern"
    started_s = time.monotonic()
    heatledger(
        "replay", folder / "site.toml", folder / "readings.csv", "--out", processes.folder / "out"
    )
    print(f"replay of the reference cavern: {time.monotonic() - started_s:.1f} s")


def minute_rows(site, count):
    """A simulated cavern's hourly readings, interpolated and given noise, a day at a time."""
    year, noise = loss_trials.simulated_year(0, days=count // 1440 + 2), np.random.default_rng(0)
    for first in range(0, count, 1440):
        times_s = START_S + 60.0 * np.arange(first, min(first + 1440, count))
        day = np.column_stack(
            [np.interp(times_s, year.times_s, year.readings[name]) for name in site.signals]
        )
        yield from zip(times_s.tolist(), day * noise.normal(1, 1e-4, day.shape), strict=True)


def year(processes):
    site, data = site_of(loss_trials.SITE), processes.folder / "year.csv"
    (processes.folder / "year.toml").write_text(loss_trials.SITE)
    with data.open("w") as file:
        print("time", *site.signals, sep=",", file=file)
        for time_s, values in minute_rows(site, 365 * 1440):
            print(int(time_s), *values.round(3).tolist(), sep=",", file=file)
    started_s = time.monotonic()
    assert processes.heatledger("replay", processes.folder / "year.toml", data).wait() == 0
    print(f"replay of a year of minutes: {time.monotonic() - started_s:.0f} s")


def growth(_processes):
    site = site_of(loss_trials.SITE)
    engine = Engine(site, row_spacing_s=60)
    for step, (time_s, values) in enumerate(minute_rows(site, 1_000_000), start=1):
        engine.step(time_s, Readings.of(values))
        if step in (100_000, 1_000_000):
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            print(f"after {step} engine steps: {pages * resource.getpagesize() / 2**20:.1f} MiB")


def main(names):
    parts = {part.__name__: part for part in (peers, options, scale, caverns, replay, year, growth)}
    # In the checkout, as the temporary folder may be in memory.
    with tempfile.TemporaryDirectory(dir=ROOT / "dist") as folder:
        processes = Processes(Path(folder))
        try:
            server = build_libmodbus_server(processes.folder)
            if set(names) - {"replay", "year", "growth"}:
                last_port = FIRST_DEVICE_PORT + 199
                processes.start(server, "tcp", FIRST_DEVICE_PORT, last_port).wait_for_log("ready")
            for name in names:
                parts[name](processes)
        finally:
            processes.end_all()


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "options", "scale", "caverns", "replay"])
