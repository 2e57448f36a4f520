"""What the daemon and its peers cost while they run.

Those that are compared run in the same window, each with a broker of its own, so that a busy host
slows them alike.
"""

import ctypes
import functools
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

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
BARE_LOOP, RELEASE, CHECKOUT = "bare loop", f"release {contenders.RELEASE_NAME}", "heatledger"


def from_proc(process, file, key):
    return int(re.search(rf"{key}:\s+(\d+)", Path(f"/proc/{process.pid}/{file}").read_text())[1])


def cpu_s(process):
    """Of all its threads, by the kernel's clock for the process."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


class Cost(NamedTuple):
    values_per_s: float
    cpu_ms_per_s: float
    memory_mib: float
    gb_per_day: float
    delay_ms: float | None
    """Of 99 % of the messages, if they say when they were read."""

    @property
    def cpu_us_per_value(self):
        return 1000 * self.cpu_ms_per_s / self.values_per_s

    def __str__(self):
        return (
            f"{self.values_per_s:6.0f} values/s {self.cpu_ms_per_s:6.2f} ms/s "
            f"{self.cpu_us_per_value:6.2f} µs/value {self.memory_mib:5.1f} MiB "
            f"{self.gb_per_day:5.2f} GB/day"
        ) + (f", 99 % within {self.delay_ms:.0f} ms" if self.delay_ms else "")

    def against(self, other):
        ratios = [
            f"CPU a value {self.cpu_us_per_value / other.cpu_us_per_value:.2f}",
            f"memory {self.memory_mib / other.memory_mib:.2f}",
        ]
        if other.gb_per_day > 0.01:  # less is only a log
            ratios.append(f"disk {self.gb_per_day / other.gb_per_day:.2f}")
        return ", ".join(ratios)


class Contender:
    """One program on one core, and what arrives from it."""

    def __init__(self, processes, command_for):
        self._processes = processes
        self._broker = Mosquitto(processes)
        self._broker.start()
        self._heard = self._broker.subscribe("#")
        folder = Path(tempfile.mkdtemp(dir=processes.folder))
        self._spare_copy = folder / "state" / COPY_NAME
        self._command = command_for(folder, FIRST_DEVICE_PORT, self._broker)

    def start(self):
        core = max(os.sched_getaffinity(0))
        self._process = self._processes.start("taskset", "--cpu-list", core, *self._command)

    def wait_for_messages(self):
        self._process.wait_until(lambda: self._heard.messages)

    def begin_window(self):
        self._cpu_before_s = cpu_s(self._process)
        self._bytes_before = from_proc(self._process, "io", "write_bytes")
        self._messages_before = len(self._heard.messages)
        self._copy_stamps = set()

    def note_spare_copy(self):
        copy = self._spare_copy
        self._copy_stamps.add(copy.stat().st_mtime_ns if copy.exists() else 0)

    def _bytes_per_day(self, window_s):
        """The state's spare copy is written often at first, and counts as hourly."""
        copy_bytes = self._spare_copy.stat().st_size if self._spare_copy.exists() else 0
        written = from_proc(self._process, "io", "write_bytes") - self._bytes_before
        written -= (len(self._copy_stamps) - 1) * copy_bytes
        return written * 86400 / window_s + 24 * copy_bytes

    def end_window(self, window_s):
        """Returns a function that works out the cost, so that no other window waits for that."""
        used_s = cpu_s(self._process) - self._cpu_before_s
        memory_mib = from_proc(self._process, "status", "VmRSS") / 1024
        gb_per_day = self._bytes_per_day(window_s) / 1e9
        messages = self._heard.messages[self._messages_before :]
        return lambda: Cost(
            values_per_s=sum(map(value_count, messages)) / window_s,
            cpu_ms_per_s=1000 * used_s / window_s,
            memory_mib=memory_mib,
            gb_per_day=gb_per_day,
            delay_ms=delay_ms(messages),
        )

    @property
    def is_daemon(self):
        return self._command[-2] == "run"

    def misses(self):
        asking = [*self._command[:-2], "status", self._command[-1], "--json"]
        health = json.loads(subprocess.check_output(asking))["health"]
        return f"{health['overruns']} missed, {health['poll_errors']} errors"

    def time_to_ready_s(self):
        started_s = time.monotonic()
        self.start()
        wait_for(lambda: "is running" in self._process.log, every_s=0.005)
        ready_s = time.monotonic() - started_s
        self.crash()
        return ready_s

    def crash(self):
        self._process.crash()

    def close(self):
        self._broker.unsubscribe_all()
        self._broker.stop()


def value_count(message):
    if message.payload[:1] != b"{":
        return 1
    return sum(own is not None for own in json.loads(message.payload).get("values", {}).values())


def delay_ms(messages):
    delays_s = []
    for message in messages:
        if message.payload[:1] == b"{" and (stamp := json.loads(message.payload).get("time")):
            arrived_s = time.time() - (time.monotonic() - message.timestamp)
            delays_s.append(arrived_s - datetime.fromisoformat(stamp).timestamp())
    return 1000 * np.percentile(delays_s, 99) if delays_s else None


def watch(running, window_s):
    """The cost of each in one window, by the messages that arrive in it."""
    for contender in running:
        contender.start()
        contender.wait_for_messages()
    time.sleep(SETTLING_S + 0.5)  # the half keeps the window's ends away from the last one's polls
    for contender in running:
        contender.begin_window()
    end_s = time.monotonic() + window_s
    while (left_s := end_s - time.monotonic()) > 0:
        for contender in running:
            contender.note_spare_copy()
        time.sleep(min(left_s, 0.25))
    return [cost() for cost in [contender.end_window(window_s) for contender in running]]


def run(processes, commands, window_s=WINDOW_S):
    """Runs them side by side, and prints and returns their costs by title."""
    running = {title: Contender(processes, own) for title, own in commands.items()}
    costs = dict(zip(running, watch(running.values(), window_s), strict=True))
    misses = {title: own.misses() for title, own in running.items() if own.is_daemon}
    for contender in running.values():
        contender.crash()
    for title, contender in running.items():
        line = f"{title:20}{costs[title]}"
        if contender.is_daemon:
            starts_s = [contender.time_to_ready_s() for _ in range(STARTS)]
            line += f", {misses[title]}, ready in {statistics.median(starts_s):.2f} s"
            line += f" (worst {max(starts_s):.2f})"
        print(line, flush=True)
        contender.close()
    return costs


def print_ratios(costs, *titles):
    for title in titles:
        print(f"{CHECKOUT} over {title}: {costs[CHECKOUT].against(costs[title])}", flush=True)


def collectors(processes):
    """A message for each value loads the host, so these two have a window to themselves."""
    run(processes, {"collectd": contenders.collectd, "modbus4mqtt": contenders.modbus4mqtt})


def peers(processes):
    commands = {
        "Node-RED": contenders.node_red,
        BARE_LOOP: contenders.bare_loop,
        RELEASE: contenders.release,
        CHECKOUT: contenders.heatledger,
    }
    print_ratios(run(processes, commands), BARE_LOOP, RELEASE, "Node-RED")


def options(processes):
    database = InfluxDb(processes)
    database.start()
    commands = {
        "with filters": functools.partial(contenders.heatledger, more_keys=FILTER),
        "with InfluxDB": functools.partial(
            contenders.heatledger, more_tables=influx_output(database)
        ),
    }
    run(processes, commands)
    database.stop()


def scale(processes):
    for devices in (20, 200):
        many = functools.partial(contenders.heatledger, devices=devices, signals=100)
        run(processes, {f"{devices} devices of 100": many})


def caverns(processes, window_s=120):
    """The example site at its own settings, past its first weeks."""
    database, past = InfluxDb(processes), processes.folder / "past"
    database.start()
    modbus, opcua = free_port(), free_port()
    plant = processes.heatledger(
        "simulate", "cavern", "--modbus-port", modbus, "--opcua-port", opcua
    )
    heatledger("simulate", "cavern", "--out", past, "--days", 20)
    wait_for(lambda: is_listening(opcua))

    def command(daemon, folder, _port, broker):
        text = example_site("cavern").replace("[site]", '[site]\nstate_dir = "state"')
        for old, new in ((5020, modbus), (4840, opcua), (1883, broker.port), (8080, free_port())):
            text = text.replace(f":{old}", f":{new}")
        site_file = folder / "site.toml"
        site_file.write_text(text + influx_output(database))
        warming = [*daemon, "replay", site_file, past / "readings.csv", "--warm-start"]
        subprocess.run(warming, capture_output=True, check=True)
        return [*daemon, "run", site_file]

    print("three caverns:")
    commands = {
        RELEASE: functools.partial(command, contenders.RELEASE),
        CHECKOUT: functools.partial(command, HEATLEDGER),
    }
    print_ratios(run(processes, commands, window_s), RELEASE)
    plant.crash()
    database.stop()


def disk(processes):
    caverns(processes, window_s=1800)
