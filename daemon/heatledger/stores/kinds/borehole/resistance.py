"""The borehole resistance, from stretches of steady load.

    fluid − rock = (resistance + the ground's share) · load per metre

It is fitted by least squares with a fading memory. The last value holds between stretches.

The two temperatures are uncertain by a kelvin or two, as where holes lie in series. At a low load
that is as much as the resistance causes, so loads well below the usual ones are left out.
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
_LEAST_SHARE_OF_USUAL = 0.6  # of the load
_MEMORY_S = 120 * 86400.0
_TEMPERATURE_ERROR_K = 1.5
_GROUND_ERROR = 0.15  # of the ground's share
_LARGEST_ERROR_MK_W = 0.08
_SETTLING_WITHOUT_PROBES_S = 12 * 3600.0
_SMOOTHINGS_PER_SETTLING = 3
_LEAST_MK_W = 0.02  # an open hole
_MOST_MK_W = 0.3  # a single U-tube in poor grout, with laminar flow


class LiveResistance(Part):
    label = "the borehole resistance"
    fields = (fields.RESISTANCE, fields.RESISTANCE_ERROR, fields.TRANSFER)
    migrations = (lambda record: record | {"weight": float(record["mean_load_squared"] > 0)},)

    _recent_w_m: float = saved("recent_load", 0.0)
    _steady_s: float = saved("steady_for", 0.0)
    _excess_times_load: float = saved("mean_excess_times_load", 0.0)
    _load_squared: float = saved("mean_load_squared", 0.0)
    _weight: float = saved("weight", 0.0)
    """How much of the memory is filled."""

    def __init__(self, settings: BoreholeSettings) -> None:
        meter_keys = settings.meter_layout().leaders_keys
        self.rests_on = (*FIELD_KEYS, "boreholes.radius", "fluid_temperature", *meter_keys)
        holes = settings.boreholes
        ground = settings.ground
        self._length_m = holes.count * holes.length
        self._meter_error = max(settings.meter_layout().accuracies, default=0.0)
        area_m2 = holes.spacing**2
        self._rock_mk_w = ground_resistance_mk_w(
            area_m2, holes.radius, ground.assumed_conductivity_w_mk
        )
        # Without probes the fluid is compared with the holes' wall, so the ground has no share.
        self._ground_mk_w = 0.0
        self._settling_s = _SETTLING_WITHOUT_PROBES_S
        if settings.probes:
            self._ground_mk_w = self._rock_mk_w
            self._settling_s = settling_time_s(area_m2, ground.assumed_diffusivity_m2_s)

    def steps(
        self, sheet: Sheet, block: Block, powers_kw: Sequence[float], excesses_k: Sequence[float]
    ) -> list[float]:
        """The excess is the fluid's over the rock. Returns how much of it no hole explains."""
        rows = []
        misfits_k = []
        for step in zip(block.ticks, powers_kw, excesses_k, strict=True):
            self._step(*step)
            if not self._usual_w_m > 0:
                rows.append((math.nan,) * 3)
                misfits_k.append(math.nan)
                continue
            resistance_mk_w = self._excess_times_load / self._load_squared
            beyond_mk_w = max(_LEAST_MK_W - resistance_mk_w, resistance_mk_w - _MOST_MK_W, 0.0)
            rows.append(self._figures(resistance_mk_w))
            misfits_k.append(beyond_mk_w * self._usual_w_m)
        for field, column in zip(self.fields, zip(*rows, strict=True), strict=True):
            sheet.show(field, column)
        return misfits_k

    @property
    def _usual_w_m(self) -> float:
        return math.sqrt(self._load_squared / self._weight) if self._weight > 0 else 0.0

    def _figures(self, resistance_mk_w: float) -> tuple[float, float, float]:
        whole_mk_w = resistance_mk_w + self._rock_mk_w
        error_mk_w = math.hypot(
            _TEMPERATURE_ERROR_K / self._usual_w_m,
            _GROUND_ERROR * self._rock_mk_w,
            self._meter_error * whole_mk_w,
        )
        if resistance_mk_w <= 0 or error_mk_w > _LARGEST_ERROR_MK_W:
            return math.nan, math.nan, math.nan
        return resistance_mk_w, error_mk_w, self._length_m / whole_mk_w

    def _step(self, tick: Tick, power_kw: float, excess_k: float) -> None:
        load_w_m = 1000 * power_kw / self._length_m
        if math.isnan(load_w_m + excess_k) or tick.is_long_gap:
            return
        self._follow_load(tick.step_s, load_w_m)
        if self._steady_s < self._settling_s:
            return
        share = -math.expm1(-tick.step_s / _MEMORY_S)
        if abs(load_w_m) < _LEAST_SHARE_OF_USUAL * self._usual_w_m:
            # The usual load sinks, so that a plant that now runs gently is followed too.
            self._excess_times_load *= 1 - share
            self._load_squared *= 1 - share
            return
        in_hole_k = excess_k - self._ground_mk_w * self._recent_w_m
        self._excess_times_load += share * (in_hole_k * load_w_m - self._excess_times_load)
        self._load_squared += share * (load_w_m**2 - self._load_squared)
        self._weight += share * (1 - self._weight)

    def _follow_load(self, step_s: float, load_w_m: float) -> None:
        has_changed = abs(load_w_m - self._recent_w_m) > _STEADY_WITHIN * abs(load_w_m)
        if has_changed or abs(load_w_m) < _LEAST_LOAD_W_M:
            self._steady_s = 0.0
            self._recent_w_m = load_w_m
        else:
            self._steady_s += min(step_s, self._settling_s / 2)
            share = -math.expm1(-_SMOOTHINGS_PER_SETTLING * step_s / self._settling_s)
            self._recent_w_m += share * (load_w_m - self._recent_w_m)
