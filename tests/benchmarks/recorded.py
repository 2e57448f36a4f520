"""How fast recorded data goes through the engine, and whether the engine grows."""

import resource
import statistics
import time
from pathlib import Path

import numpy as np

from heatledger.engine.engine import Engine
from heatledger.records import rfc3339
from heatledger.spool.state_codec import encode_state
from heatledger_drivers.readings import Readings
from tests.support import loss_trials
from tests.support.processes import REFERENCE_CAVERN
from tests.support.sites import START_S, site_of


def simulated_rows(count, spacing_s):
    """A simulated cavern's hourly readings, interpolated and given noise."""
    names, noise = site_of(loss_trials.SITE).signals, np.random.default_rng(0)
    year = loss_trials.simulated_year(0, days=count * spacing_s // 86400 + 2)
    for first in range(0, count, 1000):
        times_s = START_S + spacing_s * np.arange(first, min(first + 1000, count), 1.0)
        rows = np.column_stack([np.interp(times_s, year.times_s, year.readings[n]) for n in names])
        yield from zip(times_s.tolist(), rows * noise.normal(1, 1e-4, rows.shape), strict=True)


def write_simulated(folder, count, spacing_s):
    (folder / "site.toml").write_text(loss_trials.SITE)
    with (folder / "readings.csv").open("w") as file:
        print("time", *site_of(loss_trials.SITE).signals, sep=",", file=file)
        for time_s, values in simulated_rows(count, spacing_s):
            print(rfc3339(time_s), *values.round(2).tolist(), sep=",", file=file)
    return folder


def replay_s(processes, folder):
    files = folder / "site.toml", folder / "readings.csv", "--out", processes.folder / "results.csv"
    started_s = time.monotonic()
    assert processes.heatledger("replay", *files).wait() == 0
    return time.monotonic() - started_s


def replay(processes):
    title, folder = "the reference cavern", REFERENCE_CAVERN
    if not folder.exists():
        title, folder = "7920 simulated hours", write_simulated(processes.folder, 7920, 3600)
    times_s = [replay_s(processes, folder) for _ in range(5)]
    print(f"replay of {title}: {statistics.median(times_s):.1f} s (worst {max(times_s):.1f})")


def year(processes):
    folder = write_simulated(processes.folder, 365 * 1440, 60)
    print(f"replay of a year of minutes: {replay_s(processes, folder):.0f} s")


def growth(_processes):
    """One step at a time, as the daemon takes them."""
    engine = Engine(site_of(loss_trials.SITE), row_spacing_s=10)
    for step, (time_s, values) in enumerate(simulated_rows(1_000_000, 10), start=1):
        engine.step(time_s, Readings.of(values))
        if step % 100_000 == 0:
            state_bytes = sum(map(len, encode_state(engine.save()).values()))
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            memory_mib = pages * resource.getpagesize() / 2**20
            print(
                f"step {step}: {memory_mib:.1f} MiB, state {state_bytes / 1e3:.0f} kB", flush=True
            )
