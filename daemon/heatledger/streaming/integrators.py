"""Amounts from rates and from counters. Neither guesses across what it did not see."""

import math
from enum import IntEnum
from typing import NamedTuple

from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.timeline import Tick

SECONDS_PER_HOUR = 3600.0
_READINGS_TO_CONFIRM = 3
_CONFIRM_AT_REST_S = 86400.0
_SHORTEST_BOUND_S = 300.0  # a coarse counter moves in jumps


class Coverage(IntEnum):
    """How much of the time up to now the amounts account for. `max` gives the worst."""

    COMPLETE = 0
    PENDING = 1
    """The latest stretch is not counted yet, and may still be."""
    LOST = 2
    """Counting has resumed, and a stretch before now will never be counted."""


class Amounts(NamedTuple):
    inward: float
    outward: float
    coverage: Coverage

    @property
    def net(self) -> float:
        return self.inward - self.outward

    @classmethod
    def signed(cls, amount: float) -> "Amounts":
        if amount > 0:
            return cls(amount, 0.0, Coverage.COMPLETE)
        return cls(0.0, -amount, Coverage.COMPLETE) if amount else NOTHING


NOT_YET = Amounts(0.0, 0.0, Coverage.PENDING)
MISSED = Amounts(0.0, 0.0, Coverage.LOST)
NOTHING = Amounts(0.0, 0.0, Coverage.COMPLETE)


class Trapezoid(Stateful):
    """Integrates samples of a rate per hour. A short dropout is bridged once it ends."""

    rate: float = saved("last_rate", math.nan)
    run_s: float = saved("last_time", 0.0)

    def step(self, tick: Tick, rate: float) -> Amounts:
        if tick.is_gap:
            self.rate = math.nan
        if math.isnan(rate):
            return NOT_YET
        before, span_s = self.rate, tick.run_s - self.run_s
        self.rate, self.run_s = rate, tick.run_s
        if math.isnan(before) or span_s > tick.max_gap_s:
            return MISSED if tick.step_s else NOTHING
        hours = span_s / SECONDS_PER_HOUR
        if before * rate >= 0:
            return Amounts.signed((before + rate) / 2 * hours)
        # The line crosses zero, and each triangle goes to its own total.
        per_square = hours / 2 / abs(rate - before)
        high, low = max(before, rate), min(before, rate)
        return Amounts(high**2 * per_square, low**2 * per_square, Coverage.COMPLETE)


class Counter(Stateful):
    """Follows a counter that should only rise.

    A reading that falls, or rises faster than the plant can, is held as a suspect. If the counter
    comes back, nothing was lost. If it counts on from the suspect, it rolled over or was reset.
    """

    value: float = saved("reading", math.nan)
    changed_s: float = saved("reading_time", 0.0)
    value_before: float = saved("earlier_reading", math.nan)
    suspect: float = saved("suspect_reading", math.nan)
    suspect_s: float = saved("suspect_time", 0.0)
    suspect_readings: int = saved("suspect_count", 0)

    def step(
        self, tick: Tick, reading: float, most_per_hour: float, rollover: float | None
    ) -> tuple[float, Coverage]:
        """The rise since the last accepted reading; negative only to take back a false one."""

        def can_rise(amount: float, since_s: float) -> bool:
            span_s = max(tick.run_s - since_s, _SHORTEST_BOUND_S)
            return 0 <= amount <= most_per_hour * span_s / SECONDS_PER_HOUR

        if math.isnan(reading):
            return 0.0, Coverage.PENDING
        if math.isnan(self.value):
            self._accept(tick, reading)
            return 0.0, Coverage.LOST if tick.step_s else Coverage.COMPLETE
        rise = reading - self.value
        undoes_spike = self.value_before <= reading < self.value and reading > 0
        if can_rise(rise, self.changed_s) or undoes_spike:
            self._accept(tick, reading)
            return rise, Coverage.COMPLETE

        if not can_rise(reading - self.suspect, self.suspect_s):
            self.suspect, self.suspect_s, self.suspect_readings = reading, tick.run_s, 0
        self.suspect_readings += 1
        is_alive = reading > self.suspect or tick.run_s - self.suspect_s > _CONFIRM_AT_REST_S
        if self.suspect_readings < _READINGS_TO_CONFIRM or not is_alive:
            return 0.0, Coverage.PENDING
        if (
            rollover is not None
            and can_rise(rise + rollover, self.changed_s)
            and (self.value - self.suspect > rollover / 2)
        ):
            outcome = rise + rollover, Coverage.COMPLETE
        else:
            outcome = reading - self.suspect, Coverage.LOST
        self._accept(tick, reading)
        self.value_before = math.nan
        return outcome

    def _accept(self, tick: Tick, reading: float) -> None:
        if reading != self.value:
            if reading > self.value:
                self.value_before = self.value
            self.value, self.changed_s = reading, tick.run_s
        self.suspect = math.nan
