"""Requests to bytes and bytes to replies, without I/O.

Only the four read functions can be built. A reply counts only if its transaction id, unit,
function and length are those that the request calls for. pymodbus's client checks less than
that, so its framers and request classes are used directly.

A framing serves one request at a time: `ask`, then `receive` until that gives the reply's data or
raises, or `give_up`. Bytes that come at any other time go to `receive` too.
"""

from typing import NamedTuple

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from heatledger_drivers.modbus.plan import Request

_READS: dict[str, type[ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_EXCEPTION_TEXTS = {
    1: "function not supported; try the other of holding and input",
    2: "no such address; addresses here are zero-based",
    3: "request too long or not allowed",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: "the gateway got no answer from the unit",
}


class Unanswered(NamedTuple):
    request: Request
    asked_at_s: float


class RefusedError(Exception):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({_EXCEPTION_TEXTS.get(code, 'see the manual')})")
        self.code = code


class GarbledError(Exception):
    """What came back is no answer to the request."""


def _data_of(pdu: bytes, request: Request) -> bytes:
    function = _READS[request.area].function_code
    if len(pdu) == 2 and pdu[0] == function | 0x80:
        raise RefusedError(pdu[1])
    if pdu[:2] != bytes([function, request.reply_bytes]) or len(pdu) != 2 + request.reply_bytes:
        raise GarbledError("the reply has the wrong function or length")
    return pdu[2:]


def _build(framer: FramerBase, unit_id: int, request: Request, transaction: int = 0) -> bytes:
    return framer.buildFrame(
        _READS[request.area](
            dev_id=unit_id,
            transaction_id=transaction,
            address=request.address,
            count=request.quantity,
        )
    )


class TcpFraming:
    def __init__(self) -> None:
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0
        self._asked: tuple[int, Request] | None = None
        self._buffer = b""
        self.unanswered: dict[int, list[Unanswered]] = {}
        """Always empty: a transaction id tells a late reply from a new one."""

    @property
    def is_in_mid_frame(self) -> bool:
        return bool(self._buffer)

    def reset(self) -> None:
        self._buffer = b""

    def ask(self, unit_id: int, request: Request, now_s: float) -> bytes:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._asked = unit_id, request
        return _build(self._framer, unit_id, request, self._transaction)

    def give_up(self) -> None:
        self._asked = None

    def receive(self, data: bytes) -> bytes | None:
        self._buffer += data
        while len(self._buffer) >= FramerSocket.MIN_SIZE:
            if self._buffer[2:5] != b"\0\0\0":
                raise GarbledError("the reply is not Modbus TCP; a serial gateway may need rtu-tcp")
            used, unit_id, transaction, pdu = self._framer.decode(self._buffer)
            if not used:
                break
            self._buffer = self._buffer[used:]
            if self._asked is not None and transaction == self._transaction:
                (asked_unit_id, request), self._asked = self._asked, None
                if unit_id != asked_unit_id:
                    raise GarbledError(f"the reply came from unit {unit_id}")
                return _data_of(pdu, request)
        return None


class RtuFraming:
    """RTU has no transaction id, so a late reply looks like the answer to any request of its size.

    A unit answers in order. So a reply is put down to the oldest unanswered request that it fits,
    and the requests before that one will never be answered.
    """

    is_in_mid_frame = False  # frames are found by their header and CRC, wherever they start

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._awaited_unit_id: int | None = None
        self._buffer = self._sent = b""
        self.unanswered: dict[int, list[Unanswered]] = {}
        """Per unit, oldest first."""

    def reset(self) -> None:
        """A gateway may pass a late reply on to the next connection, so `unanswered` stays."""
        self._buffer = b""

    def ask(self, unit_id: int, request: Request, now_s: float) -> bytes:
        self._awaited_unit_id, self._buffer = unit_id, b""
        self.unanswered.setdefault(unit_id, []).append(Unanswered(request, now_s))
        self._sent = _build(self._framer, unit_id, request)
        return self._sent

    def give_up(self) -> None:
        self._awaited_unit_id = None

    def receive(self, data: bytes) -> bytes | None:
        # Some RS-485 adapters echo what they send.
        self._buffer = (self._buffer + data).removeprefix(self._sent)[-2 * FramerRTU.MAX_SIZE :]
        for unit_id, waiting in self.unanswered.items():
            place = 0
            while place < len(waiting):
                request = waiting[place].request
                place += 1
                if (pdu := self._take_frame(unit_id, request)) is not None:
                    del waiting[:place]
                    place = 0
                    if unit_id == self._awaited_unit_id and not waiting:
                        return _data_of(pdu, request)
        return None

    def _take_frame(self, unit_id: int, request: Request) -> bytes | None:
        function = _READS[request.area].function_code
        for header, size in (
            (bytes([unit_id, function, request.reply_bytes]), request.reply_bytes + 5),
            (bytes([unit_id, function | 0x80]), 5),
        ):
            start = -1
            while 0 <= (start := self._buffer.find(header, start + 1)) <= len(self._buffer) - size:
                frame = self._buffer[start : start + size]
                if FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    self._buffer = self._buffer[:start] + self._buffer[start + size :]
                    return frame[1:-2]
        return None
