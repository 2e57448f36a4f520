"""What the daemon and its peers cost while they run."""

import ctypes
import functools
import json
import os
import re
import statistics
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from heatledger.cli.init import example_site
from heatledger.spool.database import COPY_NAME
from tests.benchmarks import contenders
from tests.support.processes import HEATLEDGER, free_port, heatledger, is_listening, wait_for
from tests.support.rig import influx_output
from tests.support.servers import InfluxDb, Mosquitto

SETTLING_S, WINDOW_S, STARTS = 4, 30, 5
FIRST_DEVICE_PORT = 11000
FILTER = ', filter = { kind = "savgol", window = "1min", order = 2 }'


def from_proc(process, file, key):
    return int(re.search(rf"{key}:\s+(\d+)", Path(f"/proc/{process.pid}/{file}").read_text())[1])


def cpu_s(process):
    """Of all its threads, by the kernel's clock for the process."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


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


def time_to_ready_s(processes, command):
    started_s, process = time.monotonic(), processes.start(*command)
    wait_for(lambda: "is running" in process.log, every_s=0.005)
    ready_s = time.monotonic() - started_s
    process.crash()
    return ready_s


def run(title, processes, command_for, window_s=WINDOW_S):
    print(f"{title:26}", end="", flush=True)
    broker, folder = Mosquitto(processes), Path(tempfile.mkdtemp(dir=processes.folder))
    broker.start()
    heard, command = broker.subscribe("#"), command_for(folder, FIRST_DEVICE_PORT, broker)
    pinned = ["taskset", "--cpu-list", max(os.sched_getaffinity(0)), *command]
    process = processes.start(*pinned)
    watch(process, heard, folder / "state", window_s)
    if is_ours := command[:3] == HEATLEDGER:
        health = json.loads(heatledger("status", command[-1], "--json"))["health"]
        print(f"{health['overruns']} missed, {health['poll_errors']} errors,", end=" ")
    process.crash()
    if is_ours:
        starts_s = [time_to_ready_s(processes, pinned) for _ in range(STARTS)]
        print(f"ready in {statistics.median(starts_s):.2f} s (worst {max(starts_s):.2f})", end="")
    print()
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


def caverns(processes, window_s=120):
    """The example site at its own settings, past its first weeks."""
    database, past = InfluxDb(processes), processes.folder / "past"
    database.start()
    modbus, opcua = free_port(), free_port()
    processes.heatledger("simulate", "cavern", "--modbus-port", modbus, "--opcua-port", opcua)
    heatledger("simulate", "cavern", "--out", past, "--days", 20)
    wait_for(lambda: is_listening(opcua))

    def command(folder, _port, broker):
        text = example_site("cavern").replace("[site]", '[site]\nstate_dir = "state"')
        for old, new in ((5020, modbus), (4840, opcua), (1883, broker.port), (8080, free_port())):
            text = text.replace(f":{old}", f":{new}")
        (folder / "site.toml").write_text(text + influx_output(database))
        heatledger("replay", folder / "site.toml", past / "readings.csv", "--warm-start")
        return [*HEATLEDGER, "run", folder / "site.toml"]

    run("three caverns", processes, command, window_s)
    database.stop()


def disk(processes):
    caverns(processes, window_s=1800)
