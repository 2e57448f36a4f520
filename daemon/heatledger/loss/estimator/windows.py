"""Collects steps into the windows over which the balance is drawn up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from heatledger.loss.calorimetry import Calorimetry, Step
from heatledger.parts.flows import Flows, MeterLayout
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.timeline import Tick

_LONGEST_WINDOW_S = 6 * 3600.0
_WINDOW_SHARE_OF_AGE = 0.2  # short at first, so that a new installation soon has a figure
_ROUNDING_S = 1e-3


class Reading(NamedTuple):
    """What the probes show at the end of a window, or at the start of the first."""

    seen: Calorimetry
    power_before_kw: float = 0.0
    power_after_kw: float = 0.0


class Window(NamedTuple):
    """Sequences have a value per meter."""

    hours: float
    """Over which the loss is modelled."""
    length_s: float
    net_kwh: Sequence[float]
    gross_kwh: Sequence[float]
    is_whole: Sequence[bool]
    """Whether the meter saw all of the window."""
    end: Reading
    earlier_energy_error_kwh: float
    """`energy_error_kwh` at the end of the window before."""
    last_step_h: float
    is_first: bool
    is_balance_only: bool
    """It holds a long gap that counters bridge, whose loss only the balance can give."""


class Tally(Stateful):
    """One meter's heat in the open window, and in all the closed ones."""

    net_kwh: float = saved("net", 0.0)
    gross_kwh: float = saved("gross", 0.0)
    is_whole: bool = saved("saw_all", False)
    closed_net_kwh: float = saved("closed_net", 0.0)
    closed_gross_kwh: float = saved("closed_gross", 0.0)

    def __init__(self, rests_on: Sequence[str]) -> None:
        self.rests_on = rests_on

    def close(self, is_next_whole: bool) -> None:
        self.closed_net_kwh += self.net_kwh
        self.closed_gross_kwh += self.gross_kwh
        self.net_kwh = self.gross_kwh = 0.0
        self.is_whole = is_next_whole


class Windows(Stateful):
    _tallies: dict[str, Tally] = nested("meters")
    _watched_s: float = saved("closed_length", math.nan)
    _length_s: float = saved("length", 0.0)
    _modelled_s: float = saved("modelled_length", 0.0)
    _is_balance_only: bool = saved("balance_only", False)
    _earlier_energy_error_kwh: float = saved("earlier_energy_error", 0.0)

    def __init__(self, meters: MeterLayout) -> None:
        self._meters = meters
        self._tallies = {
            name: Tally(meters.keys_of(place)) for place, name in enumerate(meters.names)
        }
        self.tallies = list(self._tallies.values())

    @property
    def is_started(self) -> bool:
        return not math.isnan(self._watched_s)

    def start(self) -> None:
        self._watched_s = 0.0
        for tally in self.tallies:
            tally.is_whole = True

    def interrupt(self) -> None:
        """The open window gives no balance."""
        for tally in self.tallies:
            tally.is_whole = False

    def add(self, step: Step) -> Window | None:
        """Returns the window that this step closes, if it closes one."""
        assert step.flows is not None
        self._length_s += step.tick.step_s
        self._modelled_s += step.tick.step_s * step.is_modelled
        self._is_balance_only |= step.is_balance_only
        for tally, metered in zip(self.tallies, step.flows.by_meter, strict=True):
            inward_kwh, outward_kwh, coverage = metered.amounts_kwh
            tally.net_kwh += inward_kwh - outward_kwh
            tally.gross_kwh += inward_kwh + outward_kwh
            if not step.is_continuous or coverage == Coverage.LOST:
                tally.is_whole = False
        if step.seen is None or not self._is_due(step.flows):
            return None
        return self._close(step.tick, step.seen, step.flows)

    def _is_due(self, flows: Flows) -> bool:
        """It waits for up to another window's length for a meter that is behind."""
        due_s = min(_LONGEST_WINDOW_S, _WINDOW_SHARE_OF_AGE * self._watched_s)
        if (length_s := self._length_s + _ROUNDING_S) < due_s:
            return False
        is_behind = any(m.amounts_kwh.coverage == Coverage.PENDING for m in flows.by_meter)
        return not is_behind or length_s >= 2 * due_s

    def _close(self, tick: Tick, seen: Calorimetry, flows: Flows) -> Window:
        is_current = [m.amounts_kwh.coverage != Coverage.PENDING for m in flows.by_meter]
        window = Window(
            hours=self._modelled_s / SECONDS_PER_HOUR,
            length_s=self._length_s,
            net_kwh=[tally.net_kwh for tally in self.tallies],
            gross_kwh=[tally.gross_kwh for tally in self.tallies],
            is_whole=[t.is_whole and now for t, now in zip(self.tallies, is_current, strict=True)],
            end=Reading(seen, *self._powers_kw(tick, flows, is_current)),
            earlier_energy_error_kwh=self._earlier_energy_error_kwh,
            last_step_h=min(tick.step_s, tick.max_gap_s) / SECONDS_PER_HOUR,
            is_first=self._watched_s == 0,
            is_balance_only=self._is_balance_only,
        )
        for tally, is_next_whole in zip(self.tallies, is_current, strict=True):
            tally.close(is_next_whole)
        self._watched_s += self._length_s
        self._length_s = self._modelled_s = 0.0
        self._is_balance_only = False
        self._earlier_energy_error_kwh = seen.energy_error_kwh
        return window

    def _powers_kw(
        self, tick: Tick, flows: Flows, is_current: Sequence[bool]
    ) -> tuple[float, float]:
        """Just before this step's time, and just after it."""
        before_kw = after_kw = 0.0
        for port in self._meters.ports:
            if metered := next((flows.by_meter[m] for m in port if is_current[m]), None):
                if metered.amounts_kwh.coverage == Coverage.COMPLETE and not tick.is_gap:
                    before_kw += metered.amounts_kwh.net * SECONDS_PER_HOUR / tick.step_s
                after_kw += 0.0 if math.isnan(metered.ahead_kw) else metered.ahead_kw
        return before_kw, after_kw
