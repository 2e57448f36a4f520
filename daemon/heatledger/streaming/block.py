"""Consecutive steps that are worked on together, with a row of each array per step.

A NumPy call on a few dozen numbers costs nearly as much as one on thousands, so a replay passes
hundreds of steps at once. The daemon passes one. How the steps are grouped changes no result
beyond rounding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Readings

Mask = NDArray[np.bool_]


class Block(NamedTuple):
    ticks: Sequence[Tick]
    steps_s: Floats
    readings: Readings

    @classmethod
    def of(cls, ticks: Sequence[Tick], readings: Readings) -> "Block":
        return cls(ticks, np.array([tick.step_s for tick in ticks]), readings)

    def single(self, row: int) -> "Block":
        """One of its steps, as a block of its own."""
        return self.rows(slice(row, row + 1))

    def rows(self, some: slice) -> "Block":
        readings = Readings(self.readings.values[some], self.readings.quality[some])
        return Block(self.ticks[some], self.steps_s[some], readings)


def held(is_new: Mask, values: Floats, before: ArrayLike) -> Floats:
    """Down each column, the latest of `values` that was new; `before` until there is one."""
    if len(is_new) == 1 or is_new.all():
        return np.where(is_new, values, before)
    rows = np.arange(len(is_new)).reshape(-1, *[1] * (is_new.ndim - 1))
    latest = np.maximum.accumulate(np.where(is_new, rows, -1))
    found = np.take_along_axis(np.broadcast_to(values, is_new.shape), latest, axis=0)
    return np.where(latest < 0, before, found)


def delayed(values: Floats, before: Floats) -> Floats:
    """For each row, the one before it."""
    return np.concatenate([before[None], values[:-1]])


def any_in_row(mask: Mask) -> list[bool]:
    found: list[bool] = np.logical_or.reduce(mask, axis=1).tolist()
    return found
