"""Every cumulative figure of one store.

The parts book increments, and only this adds them up. It rests on no setting and outlasts every
part, so no edit, upgrade or failure resets a total. A total whose field has left the site is kept,
and goes on if the field returns.
"""

import math

from heatledger.parts.sheet import Increments
from heatledger.state.stateful import Stateful, saved


class Totals(Stateful):
    _sums: dict[str, float] = saved("sums")
    """By the name of the field."""

    def __init__(self) -> None:
        self._sums = {}

    def value(self, name: str) -> float:
        """NaN before its first increment."""
        return self._sums.get(name, math.nan)

    def add(self, name: str, increments: Increments) -> list[float]:
        """Returns the total after each increment. If one is not finite, none is added."""
        total = self._sums.get(name)
        running = []
        for increment in increments:
            if increment is not None:
                total = (total or 0.0) + increment
            running.append(math.nan if total is None else total)
        if total is not None:
            if not math.isfinite(total):
                raise FloatingPointError(f"an increment of {name} is not a finite number")
            self._sums[name] = total
        return running
