"""Starts real processes, and makes sure that they end."""

import itertools
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
REFERENCE_CAVERN = ROOT.parent / "shared/data/cavern"
HEATLEDGER = [sys.executable, "-m", "heatledger"]

# Below the ports that the system hands to clients, and apart for each test worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_FIRST_PORT = 12000 + 2000 * (_WORKER % 10)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 2000))


def free_port():
    for port in itertools.islice(_PORTS, 2000):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise AssertionError("no free port")


def wait_for(condition, timeout_s=40, every_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up after {timeout_s} s"
        time.sleep(every_s)
    return outcome


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def heatledger(*arguments, expect=0, **options):
    done = subprocess.run(
        [*HEATLEDGER, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


class Process(subprocess.Popen):
    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            super().__init__(list(map(str, command)), stdout=file, stderr=file, **options)

    @property
    def log(self):
        return self._log.read_text()

    def wait_until(self, condition, timeout_s=60):
        wait_for(lambda: condition() or self.poll() is not None, timeout_s)
        assert self.poll() is None, self.log

    def wait_for_log(self, text):
        self.wait_until(lambda: text in self.log)

    def stop(self):
        self.terminate()
        assert self.wait(15) == 0, self.log
        assert "Traceback" not in self.log

    def crash(self):
        self.kill()
        self.wait()


class Processes:
    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def start(self, *command, **options):
        process = Process(command, self.folder / f"process-{len(self._started)}.log", **options)
        self._started.append(process)
        return process

    def heatledger(self, *arguments, **options):
        return self.start(*HEATLEDGER, *arguments, **options)

    def __enter__(self):
        return self

    def end_all(self):
        for process in self._started:
            process.crash()

    def __exit__(self, *_):
        self.end_all()
        for process in self._started[-4:]:
            print(f"--- {process.args}\n{process.log[-2500:]}")  # shown when the test fails
