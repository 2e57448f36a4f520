"""Watches one unit for replies that nobody asked for.

A surplus frame that comes while a request is open is taken for its reply. The real reply may then
be taken for the next request's, and so on, until one is left over. So a poll's values are held
back until that frame would have come, and those of its shape are dropped if it does.
"""

import collections
import math

from heatledger_drivers.modbus.plan import Request
from heatledger_drivers.modbus.wires import Frame, shape_of

_ANY_SHAPE = b""
_MARGIN = 1.5  # on the time that a reply takes
_REPLIES_REMEMBERED = 9


class SurplusWatch:
    def __init__(self) -> None:
        self.answered: dict[Request, bytes] = {}
        """The last reply to each request."""
        self.has_company = False
        """Another master, or another source of replies, has been heard."""
        self._last_request: Request | None = None
        self._last_pdu = b""
        self._asked_at_s = self._answered_at_s = self._repeated_at_s = -math.inf
        self._looked_copied_at_s = -math.inf
        self._replies_s: collections.deque[float] = collections.deque([0.0], _REPLIES_REMEMBERED)
        self._surplus_s = 0.0
        self._doubted_at_s: dict[bytes, float] = {}

    def note_reply(self, request: Request, pdu: bytes, asked_at_s: float, now_s: float) -> None:
        if pdu == self._last_pdu and request != self._last_request:
            self._repeated_at_s = now_s
            if pdu != self.answered.get(request):
                self._looked_copied_at_s = now_s
        self.answered[request] = self._last_pdu = pdu
        self._last_request = request
        self._asked_at_s, self._answered_at_s = asked_at_s, now_s
        self._replies_s.append(now_s - asked_at_s)

    def note_surplus(self, frame: Frame, now_s: float, has_true_ids: bool) -> None:
        """A plain copy of the last reply matters only if an earlier copy may have been taken."""
        is_copy = frame.pdu == self._last_pdu and not self.has_company
        if is_copy and (has_true_ids or now_s == self._answered_at_s):
            return
        self.has_company |= not is_copy
        shape = frame.shape if frame.exception_code is None else _ANY_SHAPE
        doubted_at_s = self._repeated_at_s if is_copy else now_s
        self._doubted_at_s[shape] = max(doubted_at_s, self._doubted_at_s.get(shape, -math.inf))
        if now_s - self._asked_at_s < 1:
            self._surplus_s = max(self._surplus_s, now_s - self._asked_at_s)

    def sure_at_s(self, since_s: float, poll_s: float, least_s: float, most_s: float) -> float:
        """When a frame that is left over from the poll that began then would have come.

        Without grounds for suspicion, the next poll is not held up for it.
        """
        if self._looked_copied_at_s >= since_s:
            return self._answered_at_s + most_s
        usual_s = sorted(self._replies_s)[len(self._replies_s) * 3 // 4]
        wait_s = min(_MARGIN * max(usual_s, self._surplus_s) + least_s, most_s)
        latest_s = math.inf if self.has_company or self._surplus_s else since_s + 0.9 * poll_s
        return min(self._answered_at_s + wait_s, latest_s)

    def is_in_doubt(self, request: Request, since_s: float) -> bool:
        return bool(self._doubted_at_s) and any(
            self._doubted_at_s.get(shape, -math.inf) >= since_s
            for shape in (shape_of(request), _ANY_SHAPE)
        )
