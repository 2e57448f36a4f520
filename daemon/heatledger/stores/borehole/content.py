"""The heat in a borehole field: from probes in its rock, or else from its load history."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from heatledger.alarms.panel import Finding, beyond
from heatledger.physics.boreholes import (
    field_conductance_w_k,
    ground_resistance_mk_w,
    settling_time_s,
)
from heatledger.stores.borehole.load_history import LoadHistory
from heatledger.stores.borehole.resistance import LiveResistance
from heatledger.stores.borehole.settings import BoreholeSettings
from heatledger.stores.content import Calorimetry, Content, ContentModel, Envelope
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.roles import Input
from heatledger.stores.slow_probes import SlowProbes
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Quality, Readings
from heatledger_drivers.signals import Signal

_J_PER_KWH = 3.6e6
_BARE_TOP_M = 2.0  # of rock above the active length, where no cover is given
_SCALE_ERROR = 0.02  # of a mean from a few dozen probes, times a heat capacity from a handbook
_LEAST_SETTLING_S = 12 * 3600.0
_LOW_FLOW_DELAY_S = 1800.0


def fluid_inputs(settings: BoreholeSettings, signals: Mapping[str, Signal]) -> list[Input]:
    """Their mean is the fluid's temperature."""
    leader = next(iter(settings.meters.values()), None)
    pipes = [leader.hot, leader.cold] if leader else []
    return [Input(signals[name]) for name in settings.fluid_temperature or pipes if name]


class BoreholeContent(ContentModel):
    saved = ("_probes", "_history", "_resistance", "_first_degc")
    loss_memory_s = 365 * 86400.0

    def __init__(self, settings: BoreholeSettings, signals: Mapping[str, Signal]) -> None:
        self._settings, holes, ground = settings, settings.boreholes, settings.ground
        conductivity, heat_capacity = (
            ground.assumed_conductivity_w_mk,
            ground.assumed_heat_capacity_j_m3k,
        )
        cover = settings.cover
        self._cover_w_m2k = (
            cover.conductivity / cover.thickness if cover else conductivity / _BARE_TOP_M
        )
        volumes_m3 = np.array(
            settings.volumes
            or [holes.volume_m3 / max(len(settings.probes), 1)] * len(settings.probes)
        )
        volume_m3 = float(volumes_m3.sum()) or holes.volume_m3
        self.heat_capacity_kwh_k = heat_capacity * volume_m3 / _J_PER_KWH
        self._probes = self._history = None
        ground_mk_w, settling_s = 0.0, _LEAST_SETTLING_S
        if settings.probes:
            self._probes = SlowProbes(settings.probes, signals, volumes_m3, fastest_k_per_h=1.0)
            ground_mk_w = ground_resistance_mk_w(holes.spacing**2, holes.radius, conductivity)
            settling_s = settling_time_s(holes.spacing**2, conductivity / heat_capacity)
            width_m, length_m, height_m = holes.sizes_m
            areas_m2 = (width_m * length_m, 2 * (width_m + length_m) * height_m, width_m * length_m)
            self.envelope = Envelope(
                areas_m2,
                (True,) * 3,
                ground,
                knows_air=False,
                calorimeter_error=_SCALE_ERROR,
                top_w_m2k=self._cover_w_m2k,
                calibrates=False,
                one_way_error=0.5,
            )
        else:
            self._history = LoadHistory(
                holes, conductivity, conductivity / heat_capacity, conductivity / self._cover_w_m2k
            )
        self._fluid = fluid_inputs(settings, signals)
        self._resistance = LiveResistance(ground_mk_w, settling_s)
        flow = next((meter.flow for meter in settings.meters.values() if meter.flow), None)
        self._flow = Input(signals[flow]) if flow and settings.min_flow else None
        self._first_degc = math.nan

        self.range_degc = [ground.temperature_degc, settings.full or ground.temperature_degc + 50]
        self.layout = settings.model_dump_json(include={"probes", "volumes"}, exclude_defaults=True)
        self.reference = str(
            (settings.reference_degc, self.heat_capacity_kwh_k, holes.sizes_m, conductivity)
        )
        self.predicts_loss = bool(settings.probes and settings.commissioned)
        self.extra_fields = (
            "rock_degc",
            "fluid_degc",
            "resistance_mk_w",
            *(SlowProbes.fields if settings.probes else ()),
            *(("low_flow",) if self._flow else ()),
        )

    def measure(self, tick: Tick, readings: Readings, flows: Flows | None) -> Content:
        settings, holes, kwh_k = self._settings, self._settings.boreholes, self.heat_capacity_kwh_k
        ground_degc, extras, calorimetry = settings.ground.temperature_degc, {}, None
        if self._probes is not None:
            probed = self._probes.read(tick, readings)
            rock_degc = against_degc = probed.mean_degc
            quality, extras = probed.quality, probed.fields
            calorimetry = self._calorimetry(rock_degc, probed.error_k)
        else:
            assert self._history is not None
            assert flows is not None
            self._history.add(tick.step_s, flows.amounts_kwh.net)
            rock_degc = ground_degc + self._history.stored_kwh / kwh_k
            against_degc, quality = ground_degc + self._history.wall_rise_k, Quality.ESTIMATED

        fluid_degc = (
            sum(pipe.fresh(readings) for pipe in self._fluid) / len(self._fluid)
            if self._fluid
            else math.nan
        )
        load_w_m = 1000 * flows.power_kw / (holes.count * holes.length) if flows else math.nan
        extras.update(
            rock_degc=rock_degc,
            fluid_degc=fluid_degc,
            resistance_mk_w=self._resistance.step(tick.step_s, load_w_m, fluid_degc - against_degc),
        )
        if self._flow is not None and settings.min_flow is not None and not math.isnan(load_w_m):
            flow = abs(self._flow.fresh(readings)) / self._flow.unit.factor
            extras["low_flow"] = float(load_w_m != 0 and flow < settings.min_flow)
        full_degc = math.nan if settings.full is None else settings.full
        energy_kwh, capacity_kwh = (
            kwh_k * (degc - settings.reference_degc) for degc in (rock_degc, full_degc)
        )
        return Content(energy_kwh, capacity_kwh, quality, extras, calorimetry)

    def _calorimetry(self, rock_degc: float, error_k: float) -> Calorimetry | None:
        if math.isnan(rock_degc):
            return None
        if math.isnan(self._first_degc):
            self._first_degc = rock_degc
        energy_kwh = self.heat_capacity_kwh_k * (rock_degc - self._first_degc)
        return Calorimetry(
            energy_kwh,
            self.heat_capacity_kwh_k * error_k,
            (rock_degc,) * 3,
            math.nan,
        )

    def expected_loss_kw(self, age_s: float, seen: Calorimetry) -> float:
        holes, ground = self._settings.boreholes, self._settings.ground
        conductance_w_k = field_conductance_w_k(
            holes.volume_m3,
            holes.length,
            ground.assumed_conductivity_w_mk,
            self._cover_w_m2k,
            ground.assumed_heat_capacity_j_m3k,
            max(age_s, 86400.0),
        )
        return conductance_w_k * (seen.surface_degc[0] - ground.temperature_degc) / 1000

    def findings(self, tick: Tick, result: Result) -> Iterator[Finding]:
        if self._flow is not None:
            yield Finding(
                "low_flow",
                beyond(result["low_flow"], 0.5, 0.5),
                "The flow is below min_flow, so it may be laminar and transfer heat poorly. "
                "Check the pump, the valves and the strainers.",
                _LOW_FLOW_DELAY_S,
            )
