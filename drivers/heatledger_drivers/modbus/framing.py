"""Requests to bytes and bytes to replies, without I/O.

Only the four read functions can be built. A reply counts only if its transaction id, unit,
function and length are those that the request calls for. pymodbus's client checks less than
that, so its framers and request classes are used directly.
"""

from pymodbus.framer import FramerSocket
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


class TcpFraming:
    """One request at a time: `ask`, then `receive` until it returns the reply's data."""

    def __init__(self) -> None:
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0
        self._buffer = b""

    def ask(self, unit_id: int, request: Request) -> bytes:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._unit_id, self._request = unit_id, request
        return self._framer.buildFrame(
            _READS[request.area](
                dev_id=unit_id,
                transaction_id=self._transaction,
                address=request.address,
                count=request.quantity,
            )
        )

    def receive(self, data: bytes) -> bytes | None:
        self._buffer += data
        while len(self._buffer) >= FramerSocket.MIN_SIZE:
            if self._buffer[2:5] != b"\0\0\0":
                raise GarbledError("the reply is not Modbus TCP")
            used, unit_id, transaction, pdu = self._framer.decode(self._buffer)
            if not used:
                break
            self._buffer = self._buffer[used:]
            if transaction == self._transaction:
                if unit_id != self._unit_id:
                    raise GarbledError(f"the reply came from unit {unit_id}")
                return _data_of(pdu, self._request)
        return None
