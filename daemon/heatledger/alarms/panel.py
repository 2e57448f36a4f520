"""The state of every alarm."""

from collections.abc import Container, Iterable
from typing import Any, NamedTuple

from heatledger.records import Record
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.timeline import Tick


class Finding(NamedTuple):
    """What one rule sees at one step."""

    name: str
    is_wrong: bool | None
    """None leaves the alarm as it is: the value is unknown, or within the hysteresis."""
    message: str = ""
    """What is wrong and what to check; needed only while it is wrong."""
    delay_s: float = 0.0
    """How long a change must last, either way."""


class AlarmPanel(Stateful):
    active: dict[str, dict[str, Any]] = saved("raised")
    """By name: `since_s` and `message`."""
    _changing_s: dict[str, float] = saved("changing_for")

    def __init__(self) -> None:
        self.active = {}
        self._changing_s = {}

    def update(
        self,
        tick: Tick,
        findings: Iterable[tuple[str, bool | None, str, float]],
        muted: Container[str] = (),
    ) -> list[Record]:
        """A record for each alarm that changes. One that no rule speaks of any more is cleared."""
        records, forgotten = [], set(self.active)
        for name, is_wrong, message, delay_s in findings:
            if muted and (name in muted or name.partition(".")[0] in muted):
                continue
            forgotten.discard(name)
            if is_wrong and name in self.active:
                self.active[name]["message"] = message
            if is_wrong is None or is_wrong == (name in self.active):
                self._changing_s.pop(name, None)
                continue
            lasted_s = (
                self._changing_s[name] + (0 if tick.is_gap else tick.step_s)
                if name in self._changing_s
                else 0.0
            )
            self._changing_s[name] = lasted_s
            if lasted_s >= delay_s - 1e-6:
                records.append(self._change(tick, name, message if is_wrong else None))
        return records + [self._change(tick, name, None) for name in sorted(forgotten)]

    def standing(self) -> list[Record]:
        """A record for each alarm that is raised."""
        return [
            Record("alarms", name, own["since_s"], {"active": True, "message": own["message"]})
            for name, own in self.active.items()
        ]

    def _change(self, tick: Tick, name: str, message: str | None) -> Record:
        self._changing_s.pop(name, None)
        if message is None:
            fields = {"active": False, "message": f"Cleared: {self.active.pop(name)['message']}"}
        else:
            self.active[name] = {"since_s": tick.time_s, "message": message}
            fields = {"active": True, "message": message}
        return Record("alarms", name, tick.time_s, fields)


def beyond(value: float, raised_above: float, cleared_below: float) -> bool | None:
    """For `Finding.is_wrong`; None between the two, and for NaN."""
    return True if value > raised_above else False if value < cleared_below else None
