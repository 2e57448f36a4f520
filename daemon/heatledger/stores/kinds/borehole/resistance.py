"""The borehole resistance, from stretches of steady load.

    fluid − rock = (resistance + the ground's share) · load per metre

It is fitted by least squares with a fading memory. The last value holds between stretches.
"""

import math
from collections.abc import Sequence

from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.physics.boreholes import ground_resistance_mk_w, settling_time_s
from heatledger.state.stateful import saved
from heatledger.stores.kinds.borehole import fields
from heatledger.stores.kinds.borehole.settings import FIELD_KEYS, BoreholeSettings
from heatledger.streaming.block import Block
from heatledger.streaming.timeline import Tick

_STEADY_WITHIN = 0.35
_LEAST_LOAD_W_M = 3.0
_MEMORY_S = 14 * 86400.0
_SETTLING_WITHOUT_PROBES_S = 12 * 3600.0
_SMOOTHINGS_PER_SETTLING = 3
_LEAST_MK_W = 0.02  # an open hole
_MOST_MK_W = 0.3  # a single U-tube in poor grout, with laminar flow


class LiveResistance(Part):
    label = "the borehole resistance"
    fields = (fields.RESISTANCE,)

    _recent_w_m: float = saved("recent_load", 0.0)
    _steady_s: float = saved("steady_for", 0.0)
    _excess_times_load: float = saved("mean_excess_times_load", 0.0)
    _load_squared: float = saved("mean_load_squared", 0.0)

    def __init__(self, settings: BoreholeSettings) -> None:
        meter_keys = settings.meter_layout().leaders_keys
        self.rests_on = (*FIELD_KEYS, "boreholes.radius", "fluid_temperature", *meter_keys)
        holes = settings.boreholes
        ground = settings.ground
        self._length_m = holes.count * holes.length
        # Without probes the fluid is compared with the holes' wall, so the ground has no share.
        self._ground_mk_w = 0.0
        self._settling_s = _SETTLING_WITHOUT_PROBES_S
        if settings.probes:
            area_m2 = holes.spacing**2
            conductivity = ground.assumed_conductivity_w_mk
            self._ground_mk_w = ground_resistance_mk_w(area_m2, holes.radius, conductivity)
            self._settling_s = settling_time_s(area_m2, ground.assumed_diffusivity_m2_s)

    def steps(
        self, sheet: Sheet, block: Block, powers_kw: Sequence[float], excesses_k: Sequence[float]
    ) -> list[float]:
        """The excess is the fluid's over the rock. Returns how much of it no hole explains."""
        resistances_mk_w = []
        misfits_k = []
        for step in zip(block.ticks, powers_kw, excesses_k, strict=True):
            resistance_mk_w = self._step(*step)
            beyond_mk_w = max(_LEAST_MK_W - resistance_mk_w, resistance_mk_w - _MOST_MK_W, 0.0)
            resistances_mk_w.append(resistance_mk_w)
            misfits_k.append(beyond_mk_w * math.sqrt(self._load_squared))
        sheet.show(fields.RESISTANCE, resistances_mk_w)
        return misfits_k

    def _step(self, tick: Tick, power_kw: float, excess_k: float) -> float:
        load_w_m = 1000 * power_kw / self._length_m
        if not (math.isnan(load_w_m + excess_k) or tick.is_long_gap):
            self._follow_load(tick.step_s, load_w_m)
            if self._steady_s >= self._settling_s:
                in_hole_k = excess_k - self._ground_mk_w * self._recent_w_m
                share = -math.expm1(-tick.step_s / _MEMORY_S)
                self._excess_times_load += share * (in_hole_k * load_w_m - self._excess_times_load)
                self._load_squared += share * (load_w_m**2 - self._load_squared)
        return self._excess_times_load / self._load_squared if self._load_squared else math.nan

    def _follow_load(self, step_s: float, load_w_m: float) -> None:
        has_changed = abs(load_w_m - self._recent_w_m) > _STEADY_WITHIN * abs(load_w_m)
        if has_changed or abs(load_w_m) < _LEAST_LOAD_W_M:
            self._steady_s = 0.0
            self._recent_w_m = load_w_m
        else:
            self._steady_s += min(step_s, self._settling_s / 2)
            share = -math.expm1(-_SMOOTHINGS_PER_SETTLING * step_s / self._settling_s)
            self._recent_w_m += share * (load_w_m - self._recent_w_m)
