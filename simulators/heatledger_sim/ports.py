"""Ports on loopback."""

import socket

LOOPBACK = "127.0.0.1"


def available_port(port: int) -> int:
    """`port` if it is free; for 0, one that the system picks."""
    try:
        with socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise OSError(f"cannot listen on {LOOPBACK}:{port}; choose another port: {error}") from None


def preferred_port(port: int) -> int:
    """`port` if it is free, else any."""
    try:
        return available_port(port)
    except OSError:
        return available_port(0)
