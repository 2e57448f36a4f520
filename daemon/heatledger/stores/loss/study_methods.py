"""The five loss methods of the Västerås cavern study, run as a stream.

All scenarios are computed at once. A column is a choice of meter, the last being the first one's
read 1 % higher. Row 0 lets heat return from the rock, and row 1 allows no negative loss.
"""

import math
from collections.abc import Sequence

import numpy as np

from heatledger.stores.loss.settings import STUDY_METHODS, LossSettings
from heatledger.stores.results import Result
from heatledger.streaming.filters import Filter
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.kernels import SavitzkyGolay
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_METER_ERROR = 0.01
_SHORTEST_IDLE_SHARE = 1 / 12  # of the window; a shorter rest gives too noisy a loss
_GRADIENT_SECOND, _GRADIENT_FIRST, _ENERGY_DIFFERENCE, _STEADY, _COMBINED = range(5)


def _both_ways(loss: Floats) -> Floats:
    return np.array([loss, np.maximum(loss, 0)])


class StudyMethods(Stateful):
    saved = (
        "_slope_filter",
        "_rate_filter",
        "_unsmoothed",
        "_hours",
        "_balance_kwh",
        "_settled_kwh",
        "_rates_kw",
        "_mode",
        "_period_kwh",
        "_period_h",
        "_idle_kw",
        "_waiting_h",
        "_waiting_kwh",
        "result",
    )

    def __init__(self, settings: LossSettings, meters: Sequence[str], window_s: float) -> None:
        self._settings, self._window_h = settings, window_s / SECONDS_PER_HOUR
        self._chosen = (int(not settings.rock_returns), meters.index(settings.meter or meters[0]))
        columns = len(meters) + 1
        self._slope_filter = Filter(SavitzkyGolay(window_s, 3), is_centred=True)
        self._rate_filter = Filter(SavitzkyGolay(window_s, 3), is_centred=True)
        self._unsmoothed: list[list[float]] = []
        """Samples that wait for their centred window: hours, two flags, then each balance."""
        self._hours, self._balance_kwh = 0.0, np.zeros(columns)
        self._settled_kwh = np.zeros((len(STUDY_METHODS), 2, columns))
        self._rates_kw = np.full((len(STUDY_METHODS), 2, columns), np.nan)
        self._mode, self._period_kwh, self._period_h = "idle", np.zeros(columns), 0.0
        self._idle_kw = np.full((2, columns), np.nan)
        # What waits for the next rest: discharging in warm-up, then discharging and charging after.
        self._waiting_h, self._waiting_kwh = np.zeros(3), np.zeros((3, columns))
        self.result: Result = {}

        self._scenarios = [
            (f"loss_{method}_{meter}{suffix}_kwh", (place, row, column))
            for place, method in enumerate(STUDY_METHODS)
            for column, meter in enumerate(meters if settings.all_scenarios else ())
            for row, suffix in enumerate(("", "_no_return"))
        ]
        self._names = [
            f"loss_{m}_{end}" for end in ("kwh", "kw", "sensitivity_kwh") for m in STUDY_METHODS
        ]
        self.fields = (*self._names, "loss_methods_status", *(name for name, _ in self._scenarios))

    def add(
        self, hours: float, metered_kwh: Floats, change_kwh: float, mode: str, age_s: float
    ) -> None:
        """`metered_kwh` has one net amount per choice of meter, NaN where that one dropped out."""
        metered_kwh = np.append(metered_kwh, metered_kwh[self._chosen[1]] * (1 + _METER_ERROR))
        balance_kwh = metered_kwh - change_kwh
        known_kwh = np.where(np.isnan(balance_kwh), 0.0, balance_kwh)
        is_warm = not age_s < self._settings.warm_up_s
        self._follow_periods(hours, known_kwh, mode, is_warm)
        self._smooth(hours, balance_kwh, known_kwh, mode, is_warm)
        self._report(mode, is_warm)

    def _follow_periods(self, hours: float, balance_kwh: Floats, mode: str, is_warm: bool) -> None:
        if mode != self._mode:
            self._settled_kwh[_ENERGY_DIFFERENCE] += _both_ways(self._period_kwh)
            if self._has_rested():
                self._settled_kwh[_STEADY:] += self._waiting_losses_kwh()
                self._idle_kw = _both_ways(self._period_kwh / self._period_h)
                self._waiting_h[:], self._waiting_kwh[:] = 0, 0
            self._mode, self._period_kwh, self._period_h = mode, 0 * balance_kwh, 0.0
        self._period_kwh += balance_kwh
        self._period_h += hours
        kind = {"discharging": int(is_warm), "charging": 2 if is_warm else None}.get(mode)
        if kind is not None:
            self._waiting_h[kind] += hours
            self._waiting_kwh[kind] += balance_kwh

    def _has_rested(self) -> bool:
        return self._mode == "idle" and self._period_h >= _SHORTEST_IDLE_SHARE * self._window_h

    def _waiting_losses_kwh(self) -> Floats:
        """For steady losses and combined. Until a rest comes, the last one stands in for it."""
        after_kw = (
            _both_ways(self._period_kwh / self._period_h) if self._has_rested() else self._idle_kw
        )
        if math.isnan(after_kw[0, 0]):
            discharging = _both_ways(self._waiting_kwh[:2].sum(axis=0))
            return np.array([discharging, discharging + _both_ways(self._waiting_kwh[2])])
        around_kw = after_kw if math.isnan(self._idle_kw[0, 0]) else (self._idle_kw + after_kw) / 2
        discharging = around_kw * (self._waiting_h[0] + self._waiting_h[1])
        return np.array([discharging, discharging + after_kw * self._waiting_h[2]])

    def _smooth(
        self, hours: float, balance_kwh: Floats, known_kwh: Floats, mode: str, is_warm: bool
    ) -> None:
        self._hours += hours
        self._balance_kwh += known_kwh
        in_steady = mode != "discharging"
        in_combined = mode == "idle" if is_warm else in_steady
        self._unsmoothed.append([hours, float(in_steady), float(in_combined), *known_kwh.tolist()])
        time_s = self._hours * SECONDS_PER_HOUR
        slopes = self._slope_filter.push(time_s, self._balance_kwh)
        for slope, rate in zip(
            slopes, self._rate_filter.push(time_s, balance_kwh / hours), strict=True
        ):
            its_hours, *counts_in = self._unsmoothed.pop(0)[:3]
            rates_kw = np.array([slope.slopes_per_s * SECONDS_PER_HOUR, rate.values])
            self._rates_kw[:2, 0], self._rates_kw[:2, 1] = rates_kw, np.maximum(rates_kw, 0)
            amounts_kwh = (
                np.where(np.isnan(self._rates_kw[:2]), 0.0, self._rates_kw[:2]) * its_hours
            )
            self._settled_kwh[:2] += amounts_kwh
            self._settled_kwh[_STEADY:] += np.multiply.outer(
                counts_in, amounts_kwh[_GRADIENT_FIRST]
            )

    def _report(self, mode: str, is_warm: bool) -> None:
        tail = np.array(self._unsmoothed).reshape(-1, 3 + len(self._balance_kwh))
        totals_kwh = self._settled_kwh.copy()
        totals_kwh[:2] += _both_ways(tail[:, 3:].sum(axis=0))
        totals_kwh[_GRADIENT_SECOND, 0] = self._balance_kwh
        totals_kwh[_ENERGY_DIFFERENCE] += _both_ways(self._period_kwh)
        totals_kwh[_STEADY:] += self._waiting_losses_kwh()
        totals_kwh[_STEADY:] += _both_ways(tail[:, 1:3].T @ tail[:, 3:]).transpose(1, 0, 2)

        rates_kw = self._rates_kw
        rates_kw[_ENERGY_DIFFERENCE] = _both_ways(self._period_kwh / self._period_h)
        rates_kw[_STEADY:] = rates_kw[_GRADIENT_FIRST]
        resting_kw = rates_kw[_ENERGY_DIFFERENCE] if self._has_rested() else self._idle_kw
        if mode == "discharging":
            rates_kw[_STEADY] = resting_kw
        if mode == "discharging" or is_warm:
            rates_kw[_COMBINED] = resting_kw

        row, column = self._chosen
        chosen_kwh = totals_kwh[:, row, column]
        values = np.concatenate(
            [chosen_kwh, rates_kw[:, row, column], totals_kwh[:, row, -1] - chosen_kwh]
        )
        self.result = dict(zip(self._names, values.tolist(), strict=True))
        self.result["loss_methods_status"] = (
            "provisional" if self._waiting_h.any() and not self._has_rested() else "settled"
        )
        self.result.update((name, float(totals_kwh[where])) for name, where in self._scenarios)
