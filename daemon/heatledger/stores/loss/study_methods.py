"""The five loss methods of the Västerås cavern study, run as a stream.

Every scenario is kept up, so that any can be chosen later. A column is a choice of meter, the last
being the chosen one's read 1 % higher. Row 0 lets heat return from the rock, and row 1 allows no
negative loss.
"""

import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np

from heatledger.stores.loss.settings import STUDY_METHODS, LossSettings
from heatledger.stores.results import Result
from heatledger.streaming.filters import Filter
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.kernels import SavitzkyGolay
from heatledger.streaming.state import State, Stateful
from heatledger_drivers.readings import Floats

_METER_ERROR = 0.01
_SHORTEST_IDLE_SHARE = 1 / 12  # of the window; a shorter rest gives too noisy a loss
_GRADIENT_SECOND, _GRADIENT_FIRST, _ENERGY_DIFFERENCE, _STEADY, _COMBINED = range(5)
_LEAST_LOSS = (-math.inf, 0.0)  # by row
_LEAST_LOSSES = np.array(_LEAST_LOSS)[:, None]


class StudyMethods(Stateful):
    saved = (
        "_filter",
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
        self._filter = Filter(SavitzkyGolay(window_s, 3), is_centred=True)
        """Of each column's running balance, and then of each column's rate."""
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

        self._scenarios = {
            (row, column): [f"loss_{method}_{meter}{suffix}_kwh" for method in STUDY_METHODS]
            for column, meter in enumerate(meters if settings.all_scenarios else ())
            for row, suffix in enumerate(("", "_no_return"))
        }
        self._names = [
            f"loss_{m}_{end}" for end in ("kwh", "kw", "sensitivity_kwh") for m in STUDY_METHODS
        ]
        by_method = zip(*self._scenarios.values(), strict=True)
        self.fields = (*self._names, "loss_methods_status", *itertools.chain(*by_method))

    def add(
        self, hours: float, metered_kwh: Sequence[float], change_kwh: float, mode: str, age_s: float
    ) -> None:
        """`metered_kwh` has one net amount per choice of meter, NaN where that one dropped out."""
        higher_kwh = metered_kwh[self._chosen[1]] * (1 + _METER_ERROR)
        balances_kwh = [net_kwh - change_kwh for net_kwh in (*metered_kwh, higher_kwh)]
        known_kwh = np.array([0.0 if math.isnan(each) else each for each in balances_kwh])
        is_warm = not age_s < self._settings.warm_up_s
        self._follow_periods(hours, known_kwh, mode, is_warm)
        self._smooth(hours, [each / hours for each in balances_kwh], known_kwh, mode, is_warm)
        self._report(mode, is_warm)

    def _follow_periods(self, hours: float, balance_kwh: Floats, mode: str, is_warm: bool) -> None:
        if mode != self._mode:
            self._settled_kwh[_ENERGY_DIFFERENCE] += np.maximum(self._period_kwh, _LEAST_LOSSES)
            if self._has_rested():
                for row, column in np.ndindex(self._idle_kw.shape):
                    self._settled_kwh[_STEADY:, row, column] += self._waiting_losses_kwh(
                        row, column
                    )
                self._idle_kw = np.maximum(self._period_kwh / self._period_h, _LEAST_LOSSES)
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

    def _period_kw(self, row: int, column: int) -> float:
        return max(self._period_kwh.item(column) / self._period_h, _LEAST_LOSS[row])

    def _resting_kw(self, row: int, column: int) -> float:
        """Until a rest comes, the last one stands in for it."""
        return (
            self._period_kw(row, column) if self._has_rested() else self._idle_kw.item(row, column)
        )

    def _waiting_losses_kwh(self, row: int, column: int) -> tuple[float, float]:
        """For steady losses and combined."""
        before_kw, after_kw = self._idle_kw.item(row, column), self._resting_kw(row, column)
        if math.isnan(after_kw):
            early_kwh, late_kwh, charging_kwh = self._waiting_kwh[:, column].tolist()
            discharging_kwh = max(early_kwh + late_kwh, _LEAST_LOSS[row])
            return discharging_kwh, discharging_kwh + max(charging_kwh, _LEAST_LOSS[row])
        early_h, late_h, charging_h = self._waiting_h.tolist()
        around_kw = after_kw if math.isnan(before_kw) else (before_kw + after_kw) / 2
        discharging_kwh = around_kw * (early_h + late_h)
        return discharging_kwh, discharging_kwh + after_kw * charging_h

    def _smooth(
        self, hours: float, rates_kw: Sequence[float], known_kwh: Floats, mode: str, is_warm: bool
    ) -> None:
        self._hours += hours
        self._balance_kwh += known_kwh
        in_steady = mode != "discharging"
        in_combined = mode == "idle" if is_warm else in_steady
        self._unsmoothed.append([hours, float(in_steady), float(in_combined), *known_kwh.tolist()])
        sample, columns = np.concatenate([self._balance_kwh, rates_kw]), len(rates_kw)
        for smoothed in self._filter.push(self._hours * SECONDS_PER_HOUR, sample):
            its_hours, *counts_in = self._unsmoothed.pop(0)[:3]
            self._rates_kw[_GRADIENT_SECOND] = smoothed.slopes_per_s[:columns] * SECONDS_PER_HOUR
            self._rates_kw[_GRADIENT_FIRST] = smoothed.values[columns:]
            gradients_kw = np.maximum(self._rates_kw[:2], _LEAST_LOSSES, out=self._rates_kw[:2])
            amounts_kwh = gradients_kw * its_hours
            amounts_kwh[np.isnan(amounts_kwh)] = 0.0
            self._settled_kwh[:2] += amounts_kwh
            for method in itertools.compress((_STEADY, _COMBINED), counts_in):
                self._settled_kwh[method] += amounts_kwh[_GRADIENT_FIRST]

    def _totals_kwh(self, row: int, column: int) -> list[float]:
        """By method. What is not settled yet counts by its plain balance."""
        tail_kwh = steady_tail_kwh = combined_tail_kwh = 0.0
        for sample in self._unsmoothed:
            tail_kwh += (balance_kwh := sample[3 + column])
            steady_tail_kwh += sample[1] * balance_kwh
            combined_tail_kwh += sample[2] * balance_kwh
        second, first, difference, steady, combined = self._settled_kwh[:, row, column].tolist()
        least, (for_steady, for_combined) = _LEAST_LOSS[row], self._waiting_losses_kwh(row, column)
        return [
            second + max(tail_kwh, least) if row else self._balance_kwh.item(column),
            first + max(tail_kwh, least),
            difference + max(self._period_kwh.item(column), least),
            steady + for_steady + max(steady_tail_kwh, least),
            combined + for_combined + max(combined_tail_kwh, least),
        ]

    def _report(self, mode: str, is_warm: bool) -> None:
        row, column = self._chosen
        second_kw, first_kw = self._rates_kw[:2, row, column].tolist()
        resting_kw, is_discharging = self._resting_kw(row, column), mode == "discharging"
        rates_kw = (
            second_kw,
            first_kw,
            self._period_kw(row, column),
            resting_kw if is_discharging else first_kw,
            resting_kw if is_discharging or is_warm else first_kw,
        )
        totals_kwh = self._totals_kwh(row, column)
        changes_kwh = map(
            operator.sub, self._totals_kwh(row, len(self._balance_kwh) - 1), totals_kwh
        )
        self.result = dict(zip(self._names, (*totals_kwh, *rates_kw, *changes_kwh), strict=True))
        is_waiting = any(self._waiting_h.tolist()) and not self._has_rested()
        self.result["loss_methods_status"] = "provisional" if is_waiting else "settled"
        for scenario, names in self._scenarios.items():
            self.result.update(zip(names, self._totals_kwh(*scenario), strict=True))

    def restore(self, state: State) -> None:
        if "slope_filter" in state:  # state may hold the filter's two halves apart
            halves = state["slope_filter"], state["rate_filter"]
            samples = np.concatenate([half["samples"] for half in halves], axis=-1)
            state = state | {"filter": halves[0] | {"samples": samples}}
        super().restore(state)
