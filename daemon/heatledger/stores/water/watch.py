"""A water store's own alarms."""

import math
from collections.abc import Iterator

from heatledger.alarms.panel import Finding, beyond
from heatledger.stores.results import Result
from heatledger.stores.water.settings import WaterSettings
from heatledger.streaming.state import Stateful

_LEVEL_DELAY_S, _LEAK_DELAY_S, _DAY_S = 300.0, 3600.0, 86400.0
_FULL_SHARE, _BAND_SHARE = 0.995, 0.005


class WaterWatch(Stateful):
    saved = ("_net_kg", "_recent_kg")

    def __init__(self, settings: WaterSettings, top_m: float) -> None:
        self._settings, self._band_m = settings, _BAND_SHARE * top_m
        self._low_m, self._high_m = sorted(settings.level_range or (0.0, _FULL_SHARE * top_m))
        self._net_kg = self._recent_kg = 0.0

    def findings(self, step_s: float, result: Result) -> Iterator[Finding]:
        level_m = result["level_m"]
        outside_m = max(level_m - self._high_m, self._low_m - level_m if self._low_m else -math.inf)
        yield Finding(
            "level",
            beyond(outside_m, 0, -self._band_m),
            f"The level is {level_m:.2f} m, outside {self._low_m:g} to {self._high_m:.4g} m. "
            f"Check the pumps, the make-up water and the gauge."
            if outside_m > 0
            else "",
            _LEVEL_DELAY_S,
        )
        net_kg = result.get("inflow_kg", math.nan) - result.get("outflow_kg", math.nan)
        per_day = math.nan
        if not math.isnan(net_kg):
            self._recent_kg = self._recent_kg * math.exp(-step_s / _DAY_S) + net_kg - self._net_kg
            self._net_kg = net_kg
            per_day = self._recent_kg / (1000 * result["volume_m3"])
        is_wrong = beyond(abs(per_day), self._settings.leak_limit, self._settings.leak_limit / 2)
        yield Finding(
            "leak",
            is_wrong,
            f"The store {'gains' if per_day > 0 else 'loses'} {abs(per_day):.1%} of its water "
            f"a day, beyond thermal expansion. Check the liner, the valves and the heat exchanger."
            if is_wrong
            else "",
            _LEAK_DELAY_S,
        )
