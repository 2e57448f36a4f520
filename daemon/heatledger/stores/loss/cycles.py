"""Cuts the operation into cycles, each from one low point of the energy to the next."""

import math

from heatledger.stores.results import Result
from heatledger.streaming.state import Stateful


class Cycles(Stateful):
    saved = ("_is_rising", "_extreme_kwh", "_at_start", "_at_low", "result")
    fields = ("cycle_count", "cycle_recovery", "rock_recovery")

    def __init__(self, least_swing_kwh: float) -> None:
        self._least_swing_kwh = least_swing_kwh
        self._is_rising, self._extreme_kwh = False, math.inf
        self._at_start: list[float] = []
        self._at_low: list[float] = []
        self.result: Result = {"cycle_count": 0.0}

    def add(self, energy_kwh: float, totals_kwh: list[float]) -> None:
        """The totals are: charged, discharged, given to the rock, returned by it."""
        if (energy_kwh > self._extreme_kwh) == self._is_rising:
            self._extreme_kwh = energy_kwh
            if not self._is_rising:
                self._at_low = totals_kwh
        elif abs(energy_kwh - self._extreme_kwh) > self._least_swing_kwh:
            self._is_rising, self._extreme_kwh = not self._is_rising, energy_kwh
            if self._is_rising:
                self._close_cycle()
            else:
                self._at_low = totals_kwh

    def _close_cycle(self) -> None:
        if self._at_start:
            charged, discharged, given, returned = (
                b - a for a, b in zip(self._at_start, self._at_low, strict=True)
            )
            self.result = {
                "cycle_count": self.result["cycle_count"] + 1,
                "cycle_recovery": discharged / charged if charged > 0 else math.nan,
                "rock_recovery": returned / given if given > 0 else math.nan,
            }
        self._at_start = self._at_low
