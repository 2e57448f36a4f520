"""loss = k·f(age)·energy + m, for dispatch optimisers: fitted as the data come.

Its scores compare each sample with what the fit said before it saw that sample.
"""

import math

import numpy as np

from heatledger.stores.results import Result
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_GROUPS = ("", "charging_", "discharging_", "idle_")
_MEMORY_H = 8766.0
_LEAST_FIT_H = 72.0
_LEAST_SPREAD = 0.02  # of the mean content; with less, k and m cannot be told apart
_MOST_PAIRS = 512


def _ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    scale = math.sqrt((first @ first) * (second @ second))
    return float(first @ second) / scale if scale > 0 else math.nan


class LinearLossModel(Stateful):
    saved = ("_sums", "_totals_kwh", "_pairs", "_stride", "_scored", "result")
    fields = (
        "model_f",
        *(f"model_{group}{name}" for group in _GROUPS for name in ("k_per_h", "m_kw")),
        "model_total_error",
        "model_pearson",
        "model_spearman",
    )

    def __init__(self) -> None:
        self._sums = {group: [0.0] * 5 for group in _GROUPS}
        """Of 1, x, x², y and xy, weighted by hours."""
        self._totals_kwh = [0.0, 0.0]
        self._pairs = np.empty((0, 2))
        """Predicted and observed, evenly thinned over the whole record."""
        self._stride, self._scored = 1, 0
        self.result: Result = {}

    def _fit(self, group: str) -> tuple[float, float]:
        hours, x, xx, y, xy = self._sums[group]
        spread = xx * hours - x * x
        if hours < _LEAST_FIT_H or spread <= (_LEAST_SPREAD * x) ** 2:
            return math.nan, math.nan
        slope = (xy * hours - x * y) / spread
        return slope, (y - slope * x) / hours

    def add(
        self, hours: float, ageing: float, energy_kwh: float, loss_kw: float, mode: str
    ) -> None:
        x = ageing * energy_kwh
        slope, constant = self._fit("")
        if not math.isnan(slope):
            self._score(hours, slope * x + constant, loss_kw)
        keep = math.exp(-hours / _MEMORY_H)
        for group in ("", f"{mode}_"):
            terms = (1, x, x * x, loss_kw, x * loss_kw)
            self._sums[group] = [
                keep * old + hours * new for old, new in zip(self._sums[group], terms, strict=True)
            ]
            self.result[f"model_{group}k_per_h"], self.result[f"model_{group}m_kw"] = self._fit(
                group
            )
        self.result["model_f"] = ageing

    def _score(self, hours: float, predicted_kw: float, observed_kw: float) -> None:
        self._totals_kwh = [
            self._totals_kwh[0] + hours * predicted_kw,
            self._totals_kwh[1] + hours * observed_kw,
        ]
        if self._totals_kwh[1] > 0:
            self.result["model_total_error"] = self._totals_kwh[0] / self._totals_kwh[1] - 1
        self._scored += 1
        if self._scored % self._stride:
            return
        self._pairs = np.vstack([self._pairs, [predicted_kw, observed_kw]])
        if len(self._pairs) == _MOST_PAIRS:
            self._pairs, self._stride = self._pairs[1::2], 2 * self._stride
        if len(self._pairs) % 8 == 0:
            self.result["model_pearson"] = _correlation(*self._pairs.T)
            self.result["model_spearman"] = _correlation(*map(_ranks, self._pairs.T))
