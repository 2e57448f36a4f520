"""One connection to an endpoint, shared by its units, with one request on it at a time.

After an RTU request goes unanswered, its unit is left alone until the late reply has come, or for
two more timeouts. If it has not come by then, the unit must answer a request of another size before
it is asked for one of that size again: the late reply is then past. Other units go on meanwhile.
"""

import asyncio
import time

from heatledger_drivers.modbus.channels import Channel, open_channel
from heatledger_drivers.modbus.endpoint import Endpoint
from heatledger_drivers.modbus.framing import (
    GarbledError,
    RefusedError,
    RtuFraming,
    TcpFraming,
    Unanswered,
)
from heatledger_drivers.modbus.plan import Request
from heatledger_drivers.modbus.settings import ModbusDevice
from heatledger_drivers.modbus.signals import BIT_AREAS

_TIMEOUTS_TO_WAIT, _TIMEOUTS_TO_FORGET = 3, 30  # counted from the request
_TIMEOUTS_BEFORE_RECONNECTING = 3  # with nothing heard in between, the connection may be half open
_FRAMING_BYTES = 13  # of a request and its reply together


class NoReplyError(Exception):
    """The link works, as far as can be told, and the unit is silent."""


def _of_another_size(request: Request) -> Request:
    if request.area in BIT_AREAS:
        return request._replace(quantity=1 if request.quantity > 8 else 9)
    # Many devices refuse half a float, so two registers where possible.
    return request._replace(quantity=1 if request.quantity == 2 else 2)


class Link:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._framing = RtuFraming() if endpoint.is_rtu else TcpFraming()
        self._turn = asyncio.Lock()
        self._channel: Channel | None = None
        self._reply: asyncio.Future[bytes] | None = None
        self._active_at_s = 0.0
        self._pause_s = 0.0
        self._timeouts_in_a_row = 0

    async def read(self, device: ModbusDevice, request: Request) -> bytes:
        """The reply's data. Connects whenever it has to, so reconnection never gives up."""
        while True:
            while self._may_answer_late(device):  # noqa: ASYNC110 (rare, and bounded)
                await asyncio.sleep(device.timeout_s / 20)
            async with self._turn:
                if self._may_answer_late(device):
                    continue  # another device with this unit id has just timed out
                if not self._would_be_ambiguous(device, request):
                    return await self._exchange(device, request)
                try:
                    await self._exchange(device, _of_another_size(request))
                except (RefusedError, NoReplyError):
                    if self._would_be_ambiguous(device, request):
                        raise

    def _unanswered(self, device: ModbusDevice) -> list[Unanswered]:
        waiting = self._framing.unanswered.get(device.unit_id, [])
        while (
            waiting
            and time.monotonic() - waiting[0].asked_at_s > _TIMEOUTS_TO_FORGET * device.timeout_s
        ):
            del waiting[0]
        return waiting

    def _may_answer_late(self, device: ModbusDevice) -> bool:
        waiting = self._unanswered(device)
        return (
            bool(waiting)
            and time.monotonic() - waiting[-1].asked_at_s < _TIMEOUTS_TO_WAIT * device.timeout_s
        )

    def _would_be_ambiguous(self, device: ModbusDevice, request: Request) -> bool:
        return any(
            (old.area, old.reply_bytes) == (request.area, request.reply_bytes)
            for old, _ in self._unanswered(device)
        )

    async def _exchange(self, device: ModbusDevice, request: Request) -> bytes:
        if self._channel is None:
            async with asyncio.timeout(device.timeout_s):
                self._channel = await open_channel(self._endpoint, self._on_data, self._on_lost)
            await asyncio.sleep(device.connect_pause_s)
        await self._keep_silence(device)
        if self._channel is None:
            raise ConnectionError("the connection was closed; another master may hold it")

        timeout_s = (
            device.timeout_s + (request.reply_bytes + _FRAMING_BYTES) * self._endpoint.byte_s
        )
        self._reply = asyncio.get_running_loop().create_future()
        try:
            self._channel.write(self._framing.ask(device.unit_id, request, time.monotonic()))
            async with asyncio.timeout(timeout_s):
                return await self._reply
        except TimeoutError:
            self._timeouts_in_a_row += 1
            if (
                self._framing.is_in_mid_frame
                or self._timeouts_in_a_row >= _TIMEOUTS_BEFORE_RECONNECTING
            ):
                self.close()
            raise NoReplyError("no valid reply in time") from None
        except OSError:
            self.close()
            raise
        finally:
            self._reply = None
            self._framing.give_up()

    async def _keep_silence(self, device: ModbusDevice) -> None:
        """A device's pause holds both before and after its requests."""
        silence_s = max(self._endpoint.silence_s, self._pause_s, device.pause_s)
        self._pause_s = device.pause_s
        deadline_s = time.monotonic() + silence_s + device.timeout_s
        while (left_s := self._active_at_s + silence_s - time.monotonic()) > 0:
            if time.monotonic() > deadline_s:
                raise GarbledError("the line is never silent; look for noise or another master")
            await asyncio.sleep(left_s)

    def _on_data(self, data: bytes) -> None:
        self._active_at_s, self._timeouts_in_a_row = time.monotonic(), 0
        try:
            reply = self._framing.receive(data)
        except RefusedError as error:
            self._fail(error)
        except GarbledError as error:
            self._on_lost(error)
        else:
            if reply is not None and self._reply is not None and not self._reply.done():
                self._reply.set_result(reply)

    def _on_lost(self, error: Exception) -> None:
        self.close()
        self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self._reply is not None and not self._reply.done():
            self._reply.set_exception(error)

    async def release(self) -> None:
        """Close once the requests that are waiting have had their turn."""
        async with self._turn:
            self.close()

    def close(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            channel.close()
        self._framing.reset()
        self._timeouts_in_a_row = 0
