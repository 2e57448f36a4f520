"""The level of the water, from a gauge that may fail."""

import math

import numpy as np

from heatledger.parts.roles import Input
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.block import Block, held
from heatledger_drivers.readings import Floats, Indices, Quality
from heatledger_drivers.signals import Signal

_MARGIN = 0.02  # of the height: a gauge's error at the very top or bottom


class LevelGauge(Stateful):
    rests_on = ("level",)

    _level_m: float = saved("last_level", math.nan)

    def __init__(self, signal: Signal, top_m: float) -> None:
        self._input = Input(signal)
        self._top_m = top_m

    def read(self, block: Block) -> tuple[Floats, Indices]:
        """The last believable level at each step, and its quality."""
        read_m = self._input.column(block)
        is_believable = (read_m >= -_MARGIN * self._top_m) & (read_m <= (1 + _MARGIN) * self._top_m)
        level_m = np.minimum(
            held(is_believable, np.maximum(read_m, 0.0), self._level_m), self._top_m
        )
        self._level_m = level_m.item(-1)
        quality = self._input.qualities(block).astype(np.intp)
        is_as_read = is_believable | (quality == Quality.STALE.value)
        return level_m, np.where(is_as_read, quality, Quality.ESTIMATED.value)
