"""Reads what the daemon serves, with clients that share no code with it."""

import json
import re
import socket
import struct
import subprocess
import time
from pathlib import Path

from tests.support.peers import PEERS
from tests.support.processes import wait_for


def mbpoll(port, *options, write=()):
    command = ["mbpoll", "-1", "-0", "-o", "10", "-p", port, *options, "127.0.0.1", *write]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)


def read_floats(port, first, count=1, table="4"):
    """Table 4 is the holding registers, and 3 the input registers."""
    done = mbpoll(port, "-t", f"{table}:float", "-B", "-r", first, "-c", count)
    assert done.returncode == 0, done.stderr
    return [float(text) for text in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


def wait_until_good(port):
    wait_for(lambda: read_floats(port, 9004) == [0])


def connect(port, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), 30, (source, 0))


def frame(request):
    return struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request


def ask(connection, request):
    """The reply without its header; nothing if the server hangs up."""
    try:
        connection.sendall(frame(request))
        return connection.recv(300)[7:]
    except ConnectionError:
        return b""


def is_closed(connection):
    """Waits for it."""
    try:
        return connection.recv(300) == b""
    except ConnectionError:
        return True


def read_without_pause(port, span_s, batch=200):
    """How many replies came. The heartbeat at 0 and the total at 2 must be of one step."""
    end_s = time.monotonic() + span_s
    charged_at = {}
    count = 0
    with connect(port) as connection, connection.makefile("rb") as replies:
        while time.monotonic() < end_s:
            connection.sendall(frame(struct.pack(">BHH", 3, 0, 4)) * batch)
            for heartbeat, charged_kwh in struct.iter_unpack(">9xff", replies.read(17 * batch)):
                assert charged_at.setdefault(heartbeat, charged_kwh) == charged_kwh
                count += 1
    assert len(charged_at) > span_s
    assert list(charged_at.values()) == sorted(charged_at.values())
    return count


def server_pids(daemon):
    children = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children")
    return [int(pid) for pid in children.read_text().split()]


class NodeOpcUaClient:
    """Runs the commands of client.js, one at a time."""

    def __init__(self, folder):
        self.certificate = folder / "pki/own/certs/client_certificate.pem"
        self._process = subprocess.Popen(
            ["node", PEERS / "node_opcua/client.js", folder / "pki"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, command, **arguments):
        print(json.dumps([command, arguments]), file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("reply "):  # the library prints its warnings here too
                return json.loads(line.removeprefix("reply "))
        raise AssertionError("the client has ended")

    def close(self):
        self._process.kill()
        self._process.communicate()
