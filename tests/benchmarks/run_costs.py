"""What a command costs from its start to its end.

A process inherits its parent's peak memory, so this file, run as a small script, is the parent.
"""

import os
import resource
import statistics
import subprocess
import sys
import time
from typing import NamedTuple


class RunCost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float

    def __str__(self):
        return f"{self.wall_s:.2f} s, {self.cpu_s:.2f} s of CPU, {self.peak_mib:.0f} MiB"

    def against(self, other):
        wall, cpu, peak = (own / others for own, others in zip(self, other, strict=True))
        return f"{wall:.2f} times the time, {cpu:.2f} the CPU, {peak:.2f} the memory"


def cost_of(command):
    launcher = [sys.executable, "-I", "-S", __file__, *map(str, command)]
    done = subprocess.run(launcher, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return RunCost(*map(float, done.stdout.split()))


def median_costs(commands, rounds=3):
    """By title. The commands take turns, so that a busy spell of the host falls on all."""
    runs = [[cost_of(command) for command in commands.values()] for _ in range(rounds)]
    return {
        title: RunCost(*map(statistics.median, zip(*own, strict=True)))
        for title, *own in zip(commands, *runs, strict=True)
    }


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or only the checkout is compiled each time
    started_s = time.monotonic()
    subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(time.monotonic() - started_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
