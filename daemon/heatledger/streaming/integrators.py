"""Amounts from rates. Nothing is guessed across what was not seen."""

import math
from enum import IntEnum
from typing import NamedTuple

from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.timeline import Tick

SECONDS_PER_HOUR = 3600.0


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
