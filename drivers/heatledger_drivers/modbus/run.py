"""The state of a run of requests to one device, of which one is open at a time."""

import asyncio
import time
from collections.abc import Sequence

from heatledger_drivers.modbus.plan import Request
from heatledger_drivers.modbus.settings import ModbusDevice


class Run:
    def __init__(self, device: ModbusDevice, requests: Sequence[Request]) -> None:
        self.device = device
        self.requests = requests
        self.replies: list[bytes] = []
        """The data for the first requests."""
        self.asked_at_s = 0.0
        self.sent_bytes = 0
        """Of the last request."""
        self._is_open = False
        self._deadline_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._ended: asyncio.Future[None] | None = None

    @property
    def is_between_requests(self) -> bool:
        """Whether it is being waited for, and its last request has been answered."""
        return not self._is_open and self._ended is not None and not self._ended.done()

    def note_request(self, now_s: float, sent_bytes: int, timeout_s: float) -> None:
        self.asked_at_s = now_s
        self.sent_bytes = sent_bytes
        self._deadline_s = now_s + timeout_s
        self._is_open = True

    async def wait(self) -> None:
        """Until `end`. Raises the failure of the open request, or TimeoutError."""
        self._ended = asyncio.get_running_loop().create_future()
        self._watch_deadline()
        try:
            await self._ended
        finally:
            self._is_open = False
            if self._timer is not None:
                self._timer.cancel()

    def _watch_deadline(self) -> None:
        """One timer serves all the requests, as their deadlines only move on."""
        left_s = self._deadline_s - time.monotonic()
        if left_s > 0:
            self._timer = asyncio.get_running_loop().call_later(left_s, self._watch_deadline)
        else:
            self.answer(TimeoutError())

    def answer(self, outcome: bytes | Exception) -> None:
        """Only the first outcome of a request counts."""
        if not self._is_open or self._ended is None or self._ended.done():
            return
        self._is_open = False
        if isinstance(outcome, Exception):
            self._ended.set_exception(outcome)
        else:
            self.replies.append(outcome)

    def end(self) -> None:
        assert self._ended is not None
        self._ended.set_result(None)
