"""Servers from stacks that share no code with ours."""

import subprocess

from tests.support.processes import ROOT

PEERS = ROOT / "tests/peers"


def build_libmodbus_server(folder):
    binary = folder / "libmodbus_server"
    subprocess.run(
        ["gcc", "-O2", "-o", binary, PEERS / "libmodbus_server.c", "-lmodbus"], check=True
    )
    return binary
