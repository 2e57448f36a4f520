"""Requests to bytes and bytes to frames, for TCP, RTU and ASCII, without I/O.

Only the four read functions can be built. pymodbus's client checks too little of a reply, so its
framers and request classes are used directly.

A reply's *shape* is its function and its byte count. On a serial line, that and the unit are all
that ties it to a request.
"""

import functools
import re
from collections.abc import Container, Iterator
from typing import ClassVar, NamedTuple

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from heatledger_drivers.modbus.failures import GarbledError
from heatledger_drivers.modbus.plan import Request

_READS: dict[str, type[ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_PDU_CODEC = DecodePDU(is_server=False)
_READ_FUNCTIONS = {kind.function_code for kind in _READS.values()}
_RTU_START = re.compile(rb"(?=.[\x01-\x04\x81-\x84].)", re.DOTALL)
_REQUEST_PDU_BYTES = 5
_UNIT_AND_CRC_BYTES = 3
_MOST_REQUESTS_CACHED = 4096  # every poll repeats the same ones
Awaited = Container[tuple[int, bytes]]
"""Units and shapes."""


class Frame(NamedTuple):
    unit_id: int
    pdu: bytes
    transaction: int = 0
    is_request: bool = False
    """Of another master."""

    @property
    def exception_code(self) -> int | None:
        return self.pdu[1] if len(self.pdu) == 2 and self.pdu[0] & 0x80 else None

    @property
    def shape(self) -> bytes:
        """A request's is that of its reply. One with a wrong byte count has none."""
        if self.is_request:
            quantity = int.from_bytes(self.pdu[3:])
            count = (quantity + 7) // 8 if self.pdu[0] <= 2 else 2 * quantity
            return bytes([self.pdu[0], min(count, 255)])
        return self.pdu[:2] if len(self.pdu) > 1 and len(self.pdu) == 2 + self.pdu[1] else b""


@functools.lru_cache(_MOST_REQUESTS_CACHED)
def shape_of(request: Request) -> bytes:
    return bytes([_READS[request.area].function_code, request.reply_bytes])


@functools.lru_cache(_MOST_REQUESTS_CACHED)
def _pdu_of(request: Request) -> bytes:
    message = _READS[request.area](address=request.address, count=request.quantity)
    return bytes([message.function_code]) + _PDU_CODEC.encode(message)


class Wire:
    framer_type: ClassVar[type[FramerBase]]
    characters_per_byte = 1

    def __init__(self) -> None:
        self._framer = self.framer_type(_PDU_CODEC)
        self._buffer = self._echo = b""

    @property
    def is_in_mid_frame(self) -> bool:
        """Only TCP cannot find the start of the next frame."""
        return False

    def reset(self) -> None:
        self._buffer = b""

    def encode(self, unit_id: int, request: Request, transaction: int) -> bytes:
        self._echo = self._framer.encode(_pdu_of(request), unit_id, transaction)
        if not self.is_in_mid_frame:
            self._buffer = b""
        return self._echo

    def frames(self, data: bytes, awaited: Awaited) -> Iterator[Frame]:
        """Those that these bytes complete."""
        raise NotImplementedError

    def _add_without_echo(self, data: bytes) -> None:
        """Some RS-485 adapters repeat what they send."""
        self._buffer = (self._buffer + data)[-2 * FramerAscii.MAX_SIZE :]
        if self._echo and self._echo in self._buffer[: len(self._echo) + 2]:
            self._buffer, self._echo = self._buffer.partition(self._echo)[2], b""


class TcpWire(Wire):
    framer_type = FramerSocket

    @property
    def is_in_mid_frame(self) -> bool:
        return bool(self._buffer)

    def frames(self, data: bytes, awaited: Awaited) -> Iterator[Frame]:
        self._buffer += data
        while len(self._buffer) >= FramerSocket.MIN_SIZE:
            if self._buffer[2:5] != b"\0\0\0":
                raise GarbledError("the reply is not Modbus TCP; a serial gateway may need rtu-tcp")
            used, unit_id, transaction, pdu = self._framer.decode(self._buffer)
            if not used:
                return
            self._buffer = self._buffer[used:]
            if pdu:
                yield Frame(unit_id, pdu, transaction)


class RtuWire(Wire):
    """Frames are found by their header and CRC, wherever they start."""

    framer_type = FramerRTU

    def frames(self, data: bytes, awaited: Awaited) -> Iterator[Frame]:
        self._add_without_echo(data)
        while (frame := self._take_first(awaited)) is not None:
            yield frame

    def _take_first(self, awaited: Awaited) -> Frame | None:
        buffer, is_within_awaited = self._buffer, False
        for start in (match.start() for match in _RTU_START.finditer(buffer)):
            unit_id, function, count = buffer[start : start + 3]
            is_exception = function > 0x80
            reply_bytes = _UNIT_AND_CRC_BYTES + 2 + (0 if is_exception else count)
            sizes = [(reply_bytes, False)]
            if not is_exception:
                sizes.append((_UNIT_AND_CRC_BYTES + _REQUEST_PDU_BYTES, True))
            if (unit_id, bytes([function, count])) in awaited:
                if start + reply_bytes > len(buffer):
                    is_within_awaited = True
                    continue
            elif is_within_awaited:  # its data may look like a frame by chance
                continue
            else:
                sizes.reverse()  # a request can also be read as a reply of three bytes
            for size, is_request in sizes:
                frame = buffer[start : start + size]
                if len(frame) == size and FramerRTU.check_CRC(
                    frame[:-2], int.from_bytes(frame[-2:])
                ):
                    self._buffer = buffer[start + size :]
                    return Frame(unit_id, frame[1:-2], is_request=is_request)
        return None


class AsciiWire(Wire):
    framer_type = FramerAscii
    characters_per_byte = 2

    def frames(self, data: bytes, awaited: Awaited) -> Iterator[Frame]:
        self._add_without_echo(data)
        while True:
            used, unit_id, _, pdu = self._framer.decode(self._buffer)
            self._buffer = self._buffer[used:]
            if not pdu:
                return
            if pdu[0] & 0x7F in _READ_FUNCTIONS:
                is_reply = len(pdu) != _REQUEST_PDU_BYTES or (unit_id, pdu[:2]) in awaited
                yield Frame(unit_id, pdu, is_request=not is_reply)


WIRES: dict[str, type[Wire]] = {"tcp": TcpWire, "rtu": RtuWire, "ascii": AsciiWire}
