"""The link layer of EN 13757-2, without I/O.

Only three requests can be built, and none changes a meter's data or settings.
"""

import re
from typing import NamedTuple

SELECTED_METER = 253
"""The primary address of the meter that was last selected by its id."""
LONGEST_FRAME_BYTES = 261
_SND_NKE = 0x40
_SND_UD = 0x53
_REQ_UD2 = 0x5B
_RSP_UD = 0x08
_FRAME_COUNT_BIT = 0x20
_METER_FLAGS = 0x30  # in a reply's control field: access demand, and data flow control
_SELECTION = 0x52
_ANY_MAKER_VERSION_AND_MEDIUM = b"\xff" * 4
_ACKNOWLEDGEMENT = b"\xe5"
_STOP = 0x16
_LONG_START = re.compile(rb"\x68([\x03-\xff])\1\x68")


class Reply(NamedTuple):
    address: int
    data: bytes
    """From the control information byte on."""


def _closed(body: bytes) -> bytes:
    return body + bytes([sum(body) % 256, _STOP])


def link_reset(address: int) -> bytes:
    """Makes the meter start at its first telegram. It is not the application reset."""
    return b"\x10" + _closed(bytes([_SND_NKE, address]))


def selection(meter_id: str) -> bytes:
    body = bytes([_SND_UD, SELECTED_METER, _SELECTION])
    body += bytes.fromhex(meter_id)[::-1] + _ANY_MAKER_VERSION_AND_MEDIUM
    return bytes([0x68, len(body), len(body), 0x68]) + _closed(body)


def data_request(address: int, telegram: int) -> bytes:
    """Counted from 0. A changed bit asks for the next telegram, and the same bit for a repeat."""
    control = _REQ_UD2 if telegram % 2 else _REQ_UD2 | _FRAME_COUNT_BIT
    return b"\x10" + _closed(bytes([control, address]))


def find_acknowledgement(received: bytes) -> bool | None:
    """A level converter may give a stray byte as the line turns round."""
    return received.strip(b"\x00\xff") == _ACKNOWLEDGEMENT or None


def find_reply(received: bytes) -> Reply | None:
    """The first long frame, if it is a whole and undamaged reply."""
    start = _LONG_START.search(received)
    if start is None:
        return None
    length = start[1][0]
    body = received[start.end() : start.end() + length]
    if len(body) < length or not received.startswith(_closed(body), start.end()):
        return None
    return Reply(body[1], body[2:]) if body[0] & ~_METER_FLAGS == _RSP_UD else None
