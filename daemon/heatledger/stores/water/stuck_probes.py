"""Finds a probe that repeats its value while the water beside it moves, and a frozen string.

In a calm store no neighbour moves, so that does not look like a fault.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatledger.streaming.block import Mask, delayed, held
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_STUCK_READINGS, _STUCK_K, _STUCK_QUANTA = 6, 0.3, 3.5
_LEFT_BEHIND_K = 2.0
_FROZEN_READINGS, _FROZEN_S = 12, 3600.0


class StuckCourse(NamedTuple):
    """The state after each row."""

    degc: Floats
    repeats: Floats
    below_then_degc: Floats
    above_then_degc: Floats
    quantum_k: Floats
    liveliness: Floats
    frozen_s: Floats
    is_stuck: Mask

    @property
    def is_frozen(self) -> Mask:
        """A lively string has stood still while heat flowed, as behind a hung gateway."""
        is_still: Mask = self.repeats.min(axis=1) >= _FROZEN_READINGS
        return is_still & (self.frozen_s >= _FROZEN_S) & (self.liveliness > 0.5)


@dataclass
class StuckProbes(Stateful):
    raw_degc: Floats
    repeats: Floats
    beside_then_degc: Floats
    """The layers below and above, when the probe last changed."""
    is_stuck: Floats
    quantum_k: float = math.inf
    liveliness: float = 0.0
    """The share of the probes that usually change from one row to the next."""
    frozen_s: float = 0.0

    @classmethod
    def new(cls, count: int) -> "StuckProbes":
        unknown = np.full((3, count), np.nan)
        return cls(unknown[0], np.zeros(count), unknown[1:], np.zeros(count))

    def foresee(self, flowing_s: Floats, degc: Floats, below: Floats, above: Floats) -> StuckCourse:
        """It holds up to and including the first row in which `is_stuck` changes."""
        moved_k = np.abs(degc - delayed(degc, self.raw_degc))
        has_changed, has_moved = moved_k != 0, moved_k > 1e-9
        rows = np.arange(1.0, len(degc) + 1)[:, None]
        course = StuckCourse(
            degc,
            rows - held(has_changed, rows, -self.repeats),
            held(has_changed, below, self.beside_then_degc[0]),
            held(has_changed, above, self.beside_then_degc[1]),
            np.minimum.accumulate(moved_k.min(axis=1, initial=self.quantum_k, where=has_moved)),
            *self._follow_string(flowing_s, has_moved.sum(axis=1) / degc.shape[1]),
            (self.is_stuck > 0) & ~has_changed,
        )
        if course.repeats.max() >= _STUCK_READINGS:
            course.is_stuck[_should_have_moved(course, below, above)] = True
        return course

    def _follow_string(self, flowing_s: Floats, moved_shares: Floats) -> tuple[Floats, Floats]:
        liveliness, frozen_s, course = self.liveliness, self.frozen_s, []
        for step_s, share in zip(flowing_s.tolist(), moved_shares.tolist(), strict=True):
            if share:
                liveliness, frozen_s = liveliness + 0.02 * (share - liveliness), 0.0
            else:
                frozen_s += step_s
            course.append((liveliness, frozen_s))
        return (table := np.array(course))[:, 0], table[:, 1]

    def go_to(self, course: StuckCourse, row: int) -> None:
        self.raw_degc, self.repeats = course.degc[row], course.repeats[row]
        self.beside_then_degc = np.array([course.below_then_degc[row], course.above_then_degc[row]])
        self.is_stuck, self.quantum_k = course.is_stuck[row] * 1.0, course.quantum_k.item(row)
        self.liveliness, self.frozen_s = course.liveliness.item(row), course.frozen_s.item(row)


def _should_have_moved(course: StuckCourse, below: Floats, above: Floats) -> Mask:
    quantum_k = course.quantum_k[:, None]
    limit_k = np.maximum(_STUCK_K, _STUCK_QUANTA * np.minimum(quantum_k, 1.0))
    below_k, above_k = below - course.below_then_degc, above - course.above_then_degc
    have_both_moved = (np.minimum(below_k, above_k) > limit_k) | (
        np.maximum(below_k, above_k) < -limit_k
    )
    is_overtaken = ((below_k > limit_k) & (below > course.degc + limit_k)) | (
        (above_k < -limit_k) & (above < course.degc - limit_k)
    )
    # An end probe cannot stay the same for long while its neighbour moves well away from it.
    is_left_behind = np.isnan(below + above) & (course.repeats >= 4 * _STUCK_READINGS)
    is_left_behind &= np.fmax(np.abs(below_k), np.abs(above_k)) > _LEFT_BEHIND_K
    is_left_behind &= (course.liveliness[:, None] > 0.75) & (quantum_k > 1e-4)
    is_blamed: Mask = have_both_moved | is_overtaken | is_left_behind
    return is_blamed & (course.repeats >= _STUCK_READINGS)
