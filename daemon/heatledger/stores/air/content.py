"""A vessel of compressed air. Its energy is the exergy above that at the lowest pressure."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from heatledger.alarms.panel import Finding
from heatledger.physics import air
from heatledger.physics.fluids import KJ_PER_KWH
from heatledger.stores.air.leak import LeakEstimator
from heatledger.stores.air.settings import AirSettings
from heatledger.stores.content import Content, ContentModel
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result, state_of_charge
from heatledger.stores.roles import Input
from heatledger.stores.slow_probes import SlowProbes
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage, Trapezoid
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Quality, Readings
from heatledger_drivers.signals import Signal

_TYPICAL_SPAN_K = 50.0
_RUNNING_RATIO, _RUNNING_K = 1.3, 15.0
_LEAK_ALARM_PER_DAY, _LEAK_DELAY_S = 0.002, 3 * 3600.0


def _is_air(bar: float, degc: float) -> bool:
    return 0.1 <= bar <= air.HIGHEST_BAR and air.LOWEST_DEGC <= degc <= air.HIGHEST_DEGC


class AirContent(ContentModel):
    saved = ("_probes", "_leak", "_air_in", "_air_out", "_heat", "_heat_kwh", "_was_resting")
    aliases = (("round_trip_efficiency", "cycle_recovery"),)

    def __init__(self, settings: AirSettings, signals: Mapping[str, Signal]) -> None:
        self._settings = settings
        self._pressure = Input(signals[settings.pressure])
        self._probes = SlowProbes(settings.probes, signals, np.ones(len(settings.probes)), math.inf)
        self._flows = [Input(signals[name]) for name in (settings.air_in, settings.air_out) if name]
        self._stages = {
            name: [Input(signals[signal]) for _, signal in stage if signal]
            for name, stage in settings.stages.items()
        }
        self._leak = LeakEstimator() if self._flows or settings.meters else None
        self._air_in, self._air_out, self._heat = Trapezoid(), Trapezoid(), Trapezoid()
        self._heat_kwh, self._was_resting = 0.0, False
        self._has_coolers = bool(self._flows) and any(
            stage.cooled_temperature for stage in settings.stages.values()
        )
        (_, empty_kwh), (self._full_kg, full_kwh) = (
            self._holding(bar, settings.surroundings) for bar in settings.pressure_range
        )

        self.heat_capacity_kwh_k = (full_kwh - empty_kwh) / _TYPICAL_SPAN_K
        self.range_degc = [settings.surroundings - 30, settings.surroundings + 70]
        self.layout = settings.model_dump_json(include={"volume", "pressure", "probes"})
        self.reference = settings.model_dump_json(
            include={"pressure_range", "design_temperature", "surroundings"}
        )
        self.extra_fields = (
            "mass_kg",
            "pressure_bar",
            "air_degc",
            "exergy_kwh",
            *(("leak_kg_h", "leak_error_kg_h") if self._leak else ()),
            *(f"{name}_stage_efficiency" for name in settings.stages),
            *(("compression_heat_kw", "compression_heat_kwh") if self._has_coolers else ()),
            *SlowProbes.fields,
        )

    def _holding(self, bar: float, degc: float) -> tuple[float, float]:
        """Mass in kg, and exergy in kWh."""
        volume_m3 = self._settings.volume
        exergy_kj_m3 = air.stored_exergy_kj_m3(bar, degc, self._settings.surroundings)
        return volume_m3 * air.air_state(
            bar, degc
        ).density_kg_m3, volume_m3 * exergy_kj_m3 / KJ_PER_KWH

    def measure(self, tick: Tick, readings: Readings, flows: Flows | None) -> Content:
        settings, probed = self._settings, self._probes.read(tick, readings)
        bar, degc = self._pressure.fresh(readings), probed.mean_degc
        extras = probed.fields | self._machines(tick, readings)
        mass_kg, exergy_kwh = (
            self._holding(bar, degc) if _is_air(bar, degc) else (math.nan, math.nan)
        )
        if self._leak is not None:
            self._leak.step(
                tick.step_s, mass_kg / self._full_kg, degc, self._moved(tick, readings, flows)
            )
            extras["leak_kg_h"] = self._leak.per_day * self._full_kg / 24
            extras["leak_error_kg_h"] = self._leak.error_per_day * self._full_kg / 24
        if math.isnan(mass_kg):
            return Content(math.nan, math.nan, Quality.BAD, extras)
        limits_degc = degc if settings.design_temperature is None else settings.design_temperature
        (empty_kg, empty_kwh), (full_kg, full_kwh) = (
            self._holding(limit, limits_degc) for limit in settings.pressure_range
        )
        extras.update(
            mass_kg=mass_kg,
            pressure_bar=bar,
            air_degc=degc,
            exergy_kwh=exergy_kwh,
            soc=state_of_charge(mass_kg - empty_kg, full_kg - empty_kg),
        )
        return Content(
            exergy_kwh - empty_kwh,
            full_kwh - empty_kwh,
            max(probed.quality, self._pressure.quality(readings)),
            extras,
        )

    def _moved(
        self, tick: Tick, readings: Readings, flows: Flows | None
    ) -> tuple[float, float] | None:
        if self._flows:
            pairs = zip((self._air_in, self._air_out), self._flows, strict=True)
            inward, outward = (
                total.step(tick, flow.fresh(readings) * SECONDS_PER_HOUR) for total, flow in pairs
            )
            is_whole = max(inward.coverage, outward.coverage) == Coverage.COMPLETE
            return (inward.net / self._full_kg, outward.net / self._full_kg) if is_whole else None
        idle_kw = 0.01 * self.heat_capacity_kwh_k * _TYPICAL_SPAN_K
        is_resting = flows is not None and all(
            abs(meter.power_kw) < idle_kw for meter in flows.by_meter
        )
        was_resting, self._was_resting = self._was_resting, is_resting
        return (0.0, 0.0) if is_resting and was_resting and not tick.is_gap else None

    def _machines(self, tick: Tick, readings: Readings) -> Result:
        fields: Result = {}
        cooled_kj_kg = 0.0
        for name, inputs in self._stages.items():
            inlet_bar, inlet_degc, outlet_bar, outlet_degc, *cooled = (
                source.fresh(readings) for source in inputs
            )
            if not (_is_air(inlet_bar, inlet_degc) and _is_air(outlet_bar, outlet_degc)):
                cooled_kj_kg += math.nan if cooled else 0
                continue
            direction = 1 if outlet_bar > inlet_bar else -1
            if (outlet_bar / inlet_bar) ** direction > _RUNNING_RATIO and direction * (
                outlet_degc - inlet_degc
            ) > _RUNNING_K:
                fields[f"{name}_stage_efficiency"] = air.isentropic_efficiency(
                    inlet_bar, inlet_degc, outlet_bar, outlet_degc
                )
            for degc in cooled:
                after_kj_kg = (
                    air.air_state(outlet_bar, degc).enthalpy_kj_kg
                    if _is_air(outlet_bar, degc)
                    else math.nan
                )
                cooled_kj_kg += air.air_state(outlet_bar, outlet_degc).enthalpy_kj_kg - after_kj_kg
        if self._has_coolers:
            flow_kg_s = self._flows[0].fresh(readings)
            heat_kw = flow_kg_s * cooled_kj_kg if flow_kg_s else 0.0
            self._heat_kwh += self._heat.step(tick, heat_kw).net
            fields.update(compression_heat_kw=heat_kw, compression_heat_kwh=self._heat_kwh)
        return fields

    def findings(self, tick: Tick, result: Result) -> Iterator[Finding]:
        if (leak := self._leak) is not None:
            is_sure = leak.per_day - leak.error_per_day > _LEAK_ALARM_PER_DAY
            yield Finding(
                "leak",
                True if is_sure else False if leak.per_day < _LEAK_ALARM_PER_DAY else None,
                f"The vessel loses {leak.per_day:.1%} of its air a day, which cooling does "
                f"not explain. Check valves, drains and seals.",
                _LEAK_DELAY_S,
            )
