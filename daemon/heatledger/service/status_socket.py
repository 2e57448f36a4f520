"""How `heatledger status` asks a running daemon. An abstract Unix socket needs no disk."""

import asyncio
import contextlib
import json
import os
import socket
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic_core import to_json


def _address(folder: Path) -> str:
    identity = folder.stat()
    return f"\0heatledger-{identity.st_dev}-{identity.st_ino}"


async def serve_status(folder: Path, status: Callable[[], object]) -> None:
    """For root and the daemon's own user, until cancelled."""

    async def answer(_reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        if struct.unpack("3i", peer)[1] in (0, os.getuid()):
            writer.write(to_json(status(), inf_nan_mode="null"))
        writer.close()

    with contextlib.suppress(OSError):  # measuring matters more than this
        async with await asyncio.start_unix_server(answer, _address(folder)) as server:
            await server.serve_forever()


def ask_status(folder: Path) -> dict[str, Any] | None:
    """None if no daemon runs on this folder."""
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(10)
        try:
            channel.connect(_address(folder))
            with channel.makefile("rb") as stream:
                text = stream.read()
        except (ConnectionRefusedError, FileNotFoundError):
            return None
        except TimeoutError:
            raise OSError("the daemon is running, but does not answer") from None
    if not text:
        raise OSError("the daemon answers only root and its own user; use sudo")
    status: dict[str, Any] = json.loads(text)
    return status
