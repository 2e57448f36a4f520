"""The borehole resistance, from stretches of steady load."""

import math

from heatledger.streaming.state import Stateful

_STEADY_WITHIN = 0.35
_LEAST_LOAD_W_M = 3.0
_MEMORY_S = 14 * 86400.0


class LiveResistance(Stateful):
    saved = ("_recent_w_m", "_steady_s", "_sums")

    def __init__(self, ground_mk_w: float, settling_s: float) -> None:
        self._ground_mk_w, self._settling_s = ground_mk_w, settling_s
        self._recent_w_m = self._steady_s = 0.0
        self._sums = [0.0, 0.0]

    def step(self, step_s: float, load_w_m: float, fluid_excess_k: float) -> float:
        """The fluid's excess is over the rock's mean. The last value holds between stretches."""
        if not math.isnan(load_w_m + fluid_excess_k):
            if (
                abs(load_w_m - self._recent_w_m) > _STEADY_WITHIN * abs(load_w_m)
                or abs(load_w_m) < _LEAST_LOAD_W_M
            ):
                self._steady_s, self._recent_w_m = 0.0, load_w_m
            else:
                self._steady_s += min(step_s, self._settling_s / 2)
                self._recent_w_m += (self._recent_w_m - load_w_m) * math.expm1(
                    -3 * step_s / self._settling_s
                )
            if self._steady_s >= self._settling_s:
                in_hole_k = fluid_excess_k - self._ground_mk_w * self._recent_w_m
                keep = math.exp(-step_s / _MEMORY_S)
                news = (in_hole_k * load_w_m, load_w_m**2)
                self._sums = [
                    keep * old + (1 - keep) * new for old, new in zip(self._sums, news, strict=True)
                ]
        return self._sums[0] / self._sums[1] if self._sums[1] else math.nan
