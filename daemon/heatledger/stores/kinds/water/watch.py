"""A water store's own alarms: for its level, and for water that it gains or loses."""

import math
from collections.abc import Sequence

from heatledger.alarms.panel import Finding, beyond
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import saved
from heatledger.stores.kinds.water.profile import Profiles
from heatledger.stores.kinds.water.settings import BODY_KEYS, WaterSettings
from heatledger.streaming.block import Block

LEVEL_ALARM = "level"
LEAK_ALARM = "leak"
_LEVEL_DELAY_S = 300.0
_LEAK_DELAY_S = 3600.0
_DAY_S = 86400.0
# Each of these is a share of the store's height.
_FULL_SHARE = 0.995
_HYSTERESIS_SHARE = 0.005
_NOMINAL_DENSITY_KG_M3 = 1000.0


class WaterWatch(Part):
    label = "the watch for leaks"
    rests_on = BODY_KEYS

    _recent_kg: float = saved("recently_gained", 0.0)
    """With a memory of a day."""

    def __init__(self, settings: WaterSettings, top_m: float) -> None:
        self._leak_limit = settings.leak_limit
        self._hysteresis_m = _HYSTERESIS_SHARE * top_m
        self._low_m, self._high_m = sorted(settings.level_range or (0.0, _FULL_SHARE * top_m))

    def steps(
        self, sheet: Sheet, block: Block, profiles: Profiles, gained_kg: Sequence[float | None]
    ) -> None:
        sheet.findings.append(list(map(self._judge_level, profiles.level_m.tolist())))
        volumes_m3 = profiles.volume_m3.tolist()
        leaks = map(self._judge_leak, block.steps_s.tolist(), gained_kg, volumes_m3)
        sheet.findings.append(list(leaks))

    def _judge_level(self, level_m: float) -> Finding:
        outside_m = max(level_m - self._high_m, self._low_m - level_m if self._low_m else -math.inf)
        is_wrong = beyond(outside_m, 0, -self._hysteresis_m)
        message = ""
        if is_wrong:
            message = (
                f"The level is {level_m:.2f} m, outside {self._low_m:g} to {self._high_m:.4g} m. "
                f"Check the pumps, the make-up water and the gauge."
            )
        return Finding(LEVEL_ALARM, is_wrong, message, _LEVEL_DELAY_S)

    def _judge_leak(self, step_s: float, gained_kg: float | None, volume_m3: float) -> Finding:
        if gained_kg is None:
            return Finding(LEAK_ALARM, None, "", _LEAK_DELAY_S)
        self._recent_kg = self._recent_kg * math.exp(-step_s / _DAY_S) + gained_kg
        per_day = self._recent_kg / (_NOMINAL_DENSITY_KG_M3 * volume_m3)
        is_wrong = beyond(abs(per_day), self._leak_limit, self._leak_limit / 2)
        message = ""
        if is_wrong:
            message = (
                f"The store {'gains' if per_day > 0 else 'loses'} {abs(per_day):.1%} of its water "
                f"a day, beyond thermal expansion. Check the liner, the valves and the heat "
                f"exchanger."
            )
        return Finding(LEAK_ALARM, is_wrong, message, _LEAK_DELAY_S)
