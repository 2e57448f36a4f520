"""Whether a store is charging, discharging or idle.

A meter at rest seldom reads exactly zero. So unless the site file gives `idle_power`, a power below
a hundredth of the usual highest counts as idle, and so does one that barely warms the store.
"""

import math
from collections.abc import Sequence

from heatledger.parts.flows import mode_of
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.timeline import Tick

_IDLE_SHARE = 0.01
_SMOOTHING_S = 3600.0  # so that one wild reading sets no record
_MEMORY_S = 180 * 86400.0


class Mode(Stateful):
    _recent_kw: float = saved("recent_power", 0.0)
    _highest_kw: float = saved("highest_power", 0.0)
    _last_kw: float = saved("last_power", 0.0)

    def __init__(self, least_kw: float, is_stated: bool) -> None:
        self._least_kw = least_kw
        self._share = 0.0 if is_stated else _IDLE_SHARE

    def steps(self, ticks: Sequence[Tick], powers_kw: Sequence[float]) -> list[str | float]:
        return list(map(self._step, ticks, powers_kw))

    def _step(self, tick: Tick, power_kw: float) -> str | float:
        if math.isnan(power_kw):
            return math.nan
        step_s = min(tick.step_s, _SMOOTHING_S)
        lasting_kw = min(abs(power_kw), self._last_kw)
        self._last_kw = abs(power_kw)
        self._recent_kw += (lasting_kw - self._recent_kw) * step_s / _SMOOTHING_S
        self._highest_kw = max(self._highest_kw * (1 - step_s / _MEMORY_S), self._recent_kw)
        return mode_of(power_kw, max(self._least_kw, self._share * self._highest_kw))
