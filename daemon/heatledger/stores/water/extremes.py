"""The lowest and highest profiles on record, picked by their energy."""

import math

import numpy as np

from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats


def _rising(degc: Floats) -> Floats:
    """Without the small inversions that probe errors leave."""
    rising: Floats = (np.maximum.accumulate(degc) + np.minimum.accumulate(degc[::-1])[::-1]) / 2
    return rising


class ExtremeProfiles(Stateful):
    saved = ("lowest_degc", "highest_degc", "_lowest_mean_degc", "_highest_mean_degc")

    def __init__(self, layer_count: int) -> None:
        self.lowest_degc, self.highest_degc = np.full((2, layer_count), np.nan)
        self._lowest_mean_degc, self._highest_mean_degc = math.inf, -math.inf

    def add(self, degc: Floats, mean_degc: float) -> bool:
        """Whether it set a record."""
        if self._lowest_mean_degc <= mean_degc <= self._highest_mean_degc:
            return False
        profile = _rising(degc)
        if mean_degc < self._lowest_mean_degc:
            self.lowest_degc, self._lowest_mean_degc = profile, mean_degc
        if mean_degc > self._highest_mean_degc:
            self.highest_degc, self._highest_mean_degc = profile, mean_degc
        return True
