"""The lowest and highest profiles on record, picked by their energy."""

import math

import numpy as np

from heatledger.state.stateful import Stateful, saved
from heatledger.stores.kinds.water.settings import STRING_KEYS
from heatledger_drivers.readings import Floats


def _rising(degc: Floats) -> Floats:
    """Without the small inversions that probe errors leave."""
    rising: Floats = (np.maximum.accumulate(degc) + np.minimum.accumulate(degc[::-1])[::-1]) / 2
    return rising


class ExtremeProfiles(Stateful):
    label = "the lowest and highest profiles"
    rests_on = STRING_KEYS

    lowest_degc: Floats = saved("lowest", may_be_unknown=True)
    highest_degc: Floats = saved("highest", may_be_unknown=True)
    _lowest_mean_degc: float = saved("lowest_mean", math.inf)
    _highest_mean_degc: float = saved("highest_mean", -math.inf)

    def __init__(self, layer_count: int) -> None:
        self.lowest_degc = np.full(layer_count, np.nan)
        self.highest_degc = np.full(layer_count, np.nan)

    def add(self, degc: Floats, mean_degc: float) -> bool:
        """Whether it set a record."""
        if self._lowest_mean_degc <= mean_degc <= self._highest_mean_degc:
            return False
        profile = _rising(degc)
        if mean_degc < self._lowest_mean_degc:
            self.lowest_degc = profile
            self._lowest_mean_degc = mean_degc
        if mean_degc > self._highest_mean_degc:
            self.highest_degc = profile
            self._highest_mean_degc = mean_degc
        return True
