"""Cuts the steps into the windows over which the balance is drawn up.

While heat flows a window lasts six hours. A rest measures the loss with no meter, so it gets
windows of its own: one ends where it begins, one every hour or so within it, and one where it ends.
Whether a window ends at a reading is decided at the next step, when it is known what follows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import Reading, Step
from heatledger.parts.flows import Metered, MeterLayout
from heatledger.state.resumption import Resumption
from heatledger.state.stateful import State, Stateful, nested, saved
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage

_LONGEST_WINDOW_S = 6 * 3600.0
_WINDOW_SHARE_OF_AGE = 0.2  # short at first, so that a new installation soon has a figure
_SETTLING_S = 1800.0  # after a flow, for the water to calm and the probes to follow
_SHORTEST_REST_WINDOW_S = 3600.0
_WINDOW_SHARE_OF_REST = 0.3
_SHORTEST_CUT_S = 600.0  # a meter that comes and goes must not make a window of every step
_ROUNDING_S = 1e-3


class Window(NamedTuple):
    """Sequences have a value per meter."""

    hours: float
    """Over which the loss is modelled."""
    length_s: float
    net_kwh: Sequence[float]
    gross_kwh: Sequence[float]
    is_whole: Sequence[bool]
    """Whether the meter saw all of the window."""
    resolutions_kwh: Sequence[float]
    is_continuous: bool
    first: Reading
    last: Reading
    power_before_kw: float
    power_after_kw: float
    """Over the steps before and after the last reading."""
    last_step_h: float
    is_balance_only: bool
    """It holds a long gap that counters bridge, whose loss only the balance can give."""

    @property
    def change_kwh(self) -> float:
        return self.last.energy_kwh - self.first.energy_kwh

    def resolution_kwh(self, meters: Sequence[int]) -> float:
        return math.hypot(*(self.resolutions_kwh[meter] for meter in meters))

    @property
    def moved_kwh(self) -> float:
        """By the meter that read most or, if none read anything, by the probes."""
        return max([0.0, *self.gross_kwh]) or abs(self.change_kwh) * self.has_moved

    @property
    def has_moved(self) -> bool:
        """Whether the probes show that water has flowed, as conduction and loss cannot explain."""
        if not self.last.profile_degc or len(self.first.profile_degc) != len(
            self.last.profile_degc
        ):
            return False
        changes_k = np.subtract(self.last.profile_degc, self.first.profile_degc)
        common_k = float(np.sort(changes_k)[len(changes_k) // 2])
        allowed_k = self.last.still_k + self.last.still_k_per_h * self.length_s / SECONDS_PER_HOUR
        return bool(np.abs(changes_k - common_k).max() > allowed_k + abs(common_k))


class Tally(Stateful):
    """One meter's heat in the open window."""

    net_kwh: float = saved("net", 0.0)
    gross_kwh: float = saved("gross", 0.0)
    is_whole: bool = saved("saw_all", False)
    is_behind: bool = saved("behind", False)
    resolution_kwh: float = saved("resolution", 0.0)

    def __init__(self, rests_on: Sequence[str]) -> None:
        self.rests_on = rests_on


class Windows(Stateful):
    _tallies: dict[str, Tally] = nested("meters")
    _watched_s: float = saved("closed_length", math.nan)
    _length_s: float = saved("length", 0.0)
    _modelled_s: float = saved("modelled_length", 0.0)
    _is_continuous: bool = saved("continuous", False)
    _is_balance_only: bool = saved("balance_only", False)
    _rested_s: float = saved("rested_for", 0.0)
    _last_power_kw: float = saved("last_power", 0.0)
    _last_step_h: float = saved("last_step", 0.0)
    _saved_readings: dict[str, dict[str, float | list[float] | dict[str, float]]] = saved(
        "readings"
    )
    """The `first` of the window, and that at the `last` step, where there are such."""

    def __init__(self, meters: MeterLayout) -> None:
        self._meters = meters
        self._tallies = {
            name: Tally(meters.keys_of(place)) for place, name in enumerate(meters.names)
        }
        self._ordered = list(self._tallies.values())
        self._saved_readings = {}
        self._first: Reading | None = None
        self._last: Reading | None = None

    def save(self) -> State:
        readings = {"first": self._first, "last": self._last}
        self._saved_readings = {name: own.by_name() for name, own in readings.items() if own}
        return super().save()

    def restored(self, resumption: Resumption) -> None:
        readings = {name: Reading.from_names(own) for name, own in self._saved_readings.items()}
        self._first = readings.get("first")
        # After an edit no window ends at once, so that no total seems to move with the edit.
        self._last = None if resumption.edited_keys else readings.get("last")

    @property
    def watched_s(self) -> float:
        """The length of the closed windows; NaN before the first reading."""
        return self._watched_s

    def start(self, first: Reading) -> None:
        self._watched_s = 0.0
        self._last = first
        self._open()

    def interrupt(self) -> None:
        """The open window gives no balance."""
        self._is_continuous = False
        self._last = None

    def add(self, step: Step) -> Window | None:
        """Returns the window that ended at the step before, if one did."""
        by_meter = step.flows.by_meter if step.flows else ()
        is_at_rest = step.is_modelled and all(map(_reads_nothing, by_meter))
        power_kw = self._power_kw(step, by_meter)
        window = None
        if self._last is not None and self._length_s and self._is_due(step, is_at_rest):
            window = self._close(self._last, power_kw)
        self._length_s += step.tick.step_s
        self._modelled_s += step.tick.step_s * step.is_modelled
        self._rested_s = self._rested_s + step.tick.step_s if is_at_rest else 0.0
        self._is_continuous &= step.is_continuous
        self._is_balance_only |= step.is_balance_only
        for tally, metered in zip(self._ordered, by_meter, strict=True):
            inward_kwh, outward_kwh, coverage = metered.amounts_kwh
            tally.net_kwh += inward_kwh - outward_kwh
            tally.gross_kwh += inward_kwh + outward_kwh
            tally.is_whole &= coverage != Coverage.LOST
            tally.is_behind = coverage == Coverage.PENDING
            tally.resolution_kwh = metered.resolution_kwh
        self._last = step.seen and step.seen.reading
        self._last_power_kw = power_kw
        self._last_step_h = min(step.tick.step_s, step.tick.max_gap_s) / SECONDS_PER_HOUR
        return window

    def _is_due(self, coming: Step, will_rest: bool) -> bool:
        length_s = self._length_s + _ROUNDING_S
        due_s = min(_LONGEST_WINDOW_S, _WINDOW_SHARE_OF_AGE * self._watched_s)
        if not self._ordered:  # only the probes can tell a rest, and only afterwards
            return length_s >= _SHORTEST_REST_WINDOW_S or not coming.is_continuous
        if any(tally.is_behind for tally in self._ordered):
            return length_s >= 2 * max(due_s, _SHORTEST_CUT_S)  # it may still catch up
        if length_s >= due_s:
            return True
        if self._rested_s + _ROUNDING_S >= max(self._length_s, _SETTLING_S):
            rest_window_s = max(_SHORTEST_REST_WINDOW_S, _WINDOW_SHARE_OF_REST * self._rested_s)
            return not will_rest or length_s >= rest_window_s
        if will_rest and self._rested_s + coming.tick.step_s + _ROUNDING_S >= _SETTLING_S:
            return True
        # A stretch that the meters missed is kept apart, so that it spoils no other.
        has_all = self._is_continuous and all(tally.is_whole for tally in self._ordered)
        assert coming.flows is not None
        will_have_all = coming.is_modelled and not any(
            metered.amounts_kwh.coverage for metered in coming.flows.by_meter
        )
        return has_all != will_have_all and length_s >= _SHORTEST_CUT_S

    def _close(self, last: Reading, power_after_kw: float) -> Window:
        is_continuous = self._is_continuous and self._first is not None
        window = Window(
            hours=self._modelled_s / SECONDS_PER_HOUR,
            length_s=self._length_s,
            net_kwh=[tally.net_kwh for tally in self._ordered],
            gross_kwh=[tally.gross_kwh for tally in self._ordered],
            is_whole=[is_continuous and t.is_whole and not t.is_behind for t in self._ordered],
            resolutions_kwh=[tally.resolution_kwh for tally in self._ordered],
            is_continuous=is_continuous,
            first=self._first or last,
            last=last,
            power_before_kw=self._last_power_kw,
            power_after_kw=power_after_kw,
            last_step_h=self._last_step_h,
            is_balance_only=self._is_balance_only,
        )
        self._watched_s += self._length_s
        self._open()
        return window

    def _open(self) -> None:
        self._first = self._last
        self._length_s = self._modelled_s = 0.0
        self._is_continuous = True
        self._is_balance_only = False
        for tally in self._ordered:
            tally.net_kwh = tally.gross_kwh = 0.0
            tally.is_whole = not tally.is_behind

    def _power_kw(self, step: Step, by_meter: Sequence[Metered]) -> float:
        """The mean over the step, from the first meter on each port that saw it."""
        net_kwh = 0.0
        for port in () if step.tick.is_gap else self._meters.ports:
            for meter in port:
                amounts_kwh = by_meter[meter].amounts_kwh
                if amounts_kwh.coverage == Coverage.COMPLETE and not self._ordered[meter].is_behind:
                    net_kwh += amounts_kwh.net
                    break
        return net_kwh * SECONDS_PER_HOUR / step.tick.step_s


def _reads_nothing(metered: Metered) -> bool:
    """A meter that is out says nothing against a rest."""
    return not (metered.amounts_kwh.inward or metered.amounts_kwh.outward)
