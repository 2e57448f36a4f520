"""The heat in a water store: the sum over its layers."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from heatledger.alarms.panel import Finding
from heatledger.physics.fluids import KJ_PER_KWH
from heatledger.physics.stratification import mix_number, stratification_number, thermocline_m
from heatledger.stores.content import Calorimetry, Content, ContentModel, Envelope, Exchange
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.roles import Input
from heatledger.stores.water.extremes import ExtremeProfiles
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.profile import Profile, ProfileReader
from heatledger.stores.water.settings import WaterSettings
from heatledger.stores.water.watch import WaterWatch
from heatledger.stores.water.water_balance import WaterBalance
from heatledger.streaming.state import State
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Quality, Readings
from heatledger_drivers.signals import Signal

_USUAL_SURROUNDINGS_DEGC = 15.0
# In still water the floor cools a thin layer, below the lowest probe. Any flow flushes it away.
_SETTLING_S, _FLUSHING_K = 36 * 3600.0, 0.5
_COLD_LAYER_M, _END_ERROR_M = 0.06, 0.15  # the likely size of what the probes miss
_FILLING_CAUTION = 3.0  # a filled-in probe errs with the state, which a filter could take for gain
_SUPPLY_BAND_K = 1.0  # over which a layer turns usable, so that the figure does not jump
# Without a level gauge it is not known where the water goes as it expands.
_UNGAUGED_ERROR = 0.01
# A string misjudges the size of a swing, and the more so the fewer heights it has.
_STRING_ERROR = 0.04


class WaterContent(ContentModel):
    saved = (
        "_reader",
        "_extremes",
        "_water",
        "_watch",
        "_flat_reference_degc",
        "_stillness",
        "_pooled_kwh",
    )

    def __init__(self, settings: WaterSettings, signals: Mapping[str, Signal]) -> None:
        self._settings, ground = settings, settings.ground
        self._fluid = fluid = settings.properties()
        self._kwh_m3k = fluid.heat_kwh_m3(fluid.lowest_degc + 1, fluid.lowest_degc)
        self._layers = layers = Layers(settings)
        self._reader = ProfileReader(settings, layers, signals)
        self._extremes = ExtremeProfiles(len(layers.heights_m))
        self._water = WaterBalance(fluid) if settings.level and not settings.fills else None
        self._watch = WaterWatch(settings, layers.top_m) if settings.level else None
        self._air = Input(signals[settings.ambient]) if settings.ambient else None
        self._surroundings_degc = ground.temperature_degc if ground else _USUAL_SURROUNDINGS_DEGC
        self._exergy_kj_kg = fluid.exergy_polynomial(self._surroundings_degc)
        self._flat_reference_degc = math.nan
        self._stillness = self._pooled_kwh = 0.0
        self._set_limits()

        self.heat_capacity_kwh_k = self._kwh_m3k * layers.volume_m3(layers.top_m)
        is_buried = ground is not None
        self.envelope = Envelope(
            layers.areas_m2,
            (is_buried and settings.ambient is None, is_buried and settings.is_buried, is_buried),
            ground,
            knows_air=settings.ambient is not None,
            top_w_m2k=settings.top_w_m2k,
            one_way_error=min(1 / len(layers.heights_m), 0.2),
            ends_with_mean=min(1, 2 / len(layers.heights_m)),
            calorimeter_error=math.hypot(
                settings.volume_accuracy / 2,
                0 if settings.level else _UNGAUGED_ERROR,
                _STRING_ERROR / len(layers.heights_m),
            ),
        )
        self.layout = settings.model_dump_json(
            include={
                "probes",
                "heights",
                "shape",
                "volumes",
                "level",
                "is_buried",
                "fluid",
                "glycol_fraction",
                "fills",
            },
            exclude_defaults=True,
        )
        self.reference = str(settings.reference)
        self.extra_fields = (
            "volume_m3",
            "level_m",
            *(("inflow_kg", "outflow_kg") if self._water else ()),
            "top_degc",
            "bottom_degc",
            "stratification_number",
            "mix_number",
            "thermocline_height_m",
            "thermocline_thickness_m",
            "exergy_kwh",
            *(("usable_kwh",) if settings.supply_degc is not None else ()),
            "failed_probes",
            "probe_faults",
        )

    def _set_limits(self) -> None:
        reference_degc, full_degc = (
            learned
            if getattr(self._settings, key) == "learned"
            else self._layers.mean_per_layer(self._settings.per_probe(key))
            for key, learned in (
                ("reference", self._extremes.lowest_degc),
                ("full", self._extremes.highest_degc),
            )
        )
        self._reference_kj_kg = self._fluid.enthalpy_kj_kg(reference_degc)
        self._full_kwh_m3 = self._fluid.heat_kwh_m3(full_degc, reference_degc)
        self._coldest_degc = float(reference_degc.min())
        self._operating_span_k = float(full_degc.max()) - self._coldest_degc
        span_k = self._operating_span_k if self._operating_span_k > 0 else 50.0
        self.about = {
            "range_degc": [self._coldest_degc, self._coldest_degc + span_k],
            "height_m": self._layers.top_m,
        }

    def measure(self, tick: Tick, readings: Readings, flows: Flows | None) -> Content:
        is_flowing = flows is None or any(
            m.power_kw != 0 or any(m.amounts_kwh[:2]) for m in flows.by_meter
        )
        if flows is not None:
            moved_kwh = max(
                abs(m.amounts_kwh.inward) + abs(m.amounts_kwh.outward) for m in flows.by_meter
            )
            settling, flushing = (
                tick.step_s / _SETTLING_S,
                moved_kwh / (_FLUSHING_K * self.heat_capacity_kwh_k),
            )
            if rate := settling + flushing:
                self._stillness += (self._stillness - settling / rate) * math.expm1(-rate)
                self._pooled_kwh *= math.exp(-flushing - settling / 8)
        profile = self._reader.read(tick, readings, is_flowing)
        extras: Result = {
            "volume_m3": profile.volume_m3,
            "level_m": self._reader.level_m,
            "failed_probes": float(profile.failed_probes),
            "probe_faults": profile.faults,
        }
        volumes_m3, degc, wet = profile.volumes_m3, profile.degc, len(profile.volumes_m3)
        if degc is None:
            if profile.volume_m3 == 0:
                return Content(0.0, self._capacity_kwh(volumes_m3), profile.quality, extras)
            capacity_kwh = self._capacity_kwh(volumes_m3) if wet else math.nan
            return Content(math.nan, capacity_kwh, Quality.BAD, extras)

        masses_kg, enthalpy_kj_kg = (
            volumes_m3 * self._fluid.density_kg_m3(degc),
            self._fluid.enthalpy_kj_kg(degc),
        )
        shift_kwh = self._learn_extremes(profile, degc, masses_kg)
        layers_kwh = masses_kg * (enthalpy_kj_kg - self._reference_kj_kg[:wet]) / KJ_PER_KWH
        calorimetry = self._calorimetry(readings, profile, degc, masses_kg, enthalpy_kj_kg)
        extras.update(self._describe(volumes_m3, degc, masses_kg, layers_kwh))
        capacity_kwh = self._capacity_kwh(volumes_m3)
        return Content(
            float(layers_kwh.sum()),
            capacity_kwh,
            profile.quality,
            extras,
            calorimetry,
            shift_kwh,
            (self._layers.heights_m[:wet], degc),
        )

    def _capacity_kwh(self, volumes_m3: Floats) -> float:
        if self._settings.fills:
            volumes_m3 = self._layers.volumes_m3
        return float(volumes_m3 @ self._full_kwh_m3[: len(volumes_m3)])

    def _learn_extremes(self, profile: Profile, degc: Floats, masses_kg: Floats) -> float:
        """Returns by how much a newly learned reference moves the energy."""
        is_first = math.isnan(self._extremes.lowest_degc[0])
        if profile.quality != Quality.GOOD and not is_first:
            return 0.0
        is_record = self._extremes.add(degc, float(profile.volumes_m3 @ degc) / profile.volume_m3)
        if not is_record or "learned" not in (self._settings.reference, self._settings.full):
            return 0.0
        before_kj_kg = self._reference_kj_kg
        self._set_limits()
        return (
            0.0
            if is_first
            else float(masses_kg @ (before_kj_kg - self._reference_kj_kg)[: len(degc)]) / KJ_PER_KWH
        )

    def _calorimetry(
        self,
        readings: Readings,
        profile: Profile,
        degc: Floats,
        masses_kg: Floats,
        enthalpy_kj_kg: Floats,
    ) -> Calorimetry:
        layers, ground, wet = self._layers, self._settings.ground, len(degc)
        bottom_degc, top_degc, mass_kg = float(degc[0]), float(degc[-1]), float(masses_kg.sum())
        if math.isnan(self._flat_reference_degc):
            self._flat_reference_degc = self._coldest_degc
        flat_kj = float(masses_kg @ enthalpy_kj_kg) - mass_kg * self._fluid.enthalpy_kj_kg(
            self._flat_reference_degc
        )
        exchange = Exchange()
        if self._water is not None:
            inflow_degc = self._settings.inflow_degc
            if inflow_degc is None:
                inflow_degc = max(ground.temperature_degc, 0.0) if ground else bottom_degc
            exchange = self._water.step(
                mass_kg, self._flat_reference_degc, inflow_degc, bottom_degc, top_degc
            )
            if exchange.if_in_at_top_kwh:  # cold inflow pools on the floor too
                self._pooled_kwh += (
                    exchange.if_in_at_top_kwh
                    * max(bottom_degc - inflow_degc, 0)
                    / max(top_degc - inflow_degc, 1)
                )
        # The air above the water takes the top's temperature to the dry wall.
        side_degc = (
            top_degc + float(layers.side_areas_m2[:wet] @ (degc - top_degc)) / layers.areas_m2[1]
        )
        probed_degc = math.nan
        if ground is not None and ground.height_m is not None:
            probed_degc = float(np.interp(ground.height_m, layers.heights_m[:wet], degc))
        still_floor_k = self._stillness * (bottom_degc - self._surroundings_degc)
        top_m2, _, floor_m2 = layers.areas_m2
        # The floor and the surface lie beyond the end probes; go a little of the way.
        top_step_k, floor_step_k = top_degc - float(degc[-2:][0]), bottom_degc - float(degc[:2][-1])
        return Calorimetry(
            flat_kj / KJ_PER_KWH,
            _FILLING_CAUTION * self._kwh_m3k * profile.error_m3k,
            np.array([top_degc + top_step_k / 4, side_degc, bottom_degc + floor_step_k / 4]),
            self._air.fresh(readings) if self._air else math.nan,
            exchange,
            probed_degc,
            still_floor_k,
            (
                self._kwh_m3k * _COLD_LAYER_M * floor_m2 * still_floor_k,
                self._kwh_m3k * _END_ERROR_M * floor_m2 * floor_step_k,
                self._kwh_m3k * _END_ERROR_M * top_m2 * top_step_k,
                self._pooled_kwh,
            ),
        )

    def _describe(
        self, volumes_m3: Floats, degc: Floats, masses_kg: Floats, layers_kwh: Floats
    ) -> Result:
        heights_m, span_k = self._layers.heights_m[: len(degc)], self._operating_span_k
        fields: Result = {
            "top_degc": float(degc[-1]),
            "bottom_degc": float(degc[0]),
            "stratification_number": stratification_number(heights_m, degc, span_k),
            "exergy_kwh": float(masses_kg @ self._exergy_kj_kg(degc)) / KJ_PER_KWH,
        }
        if span_k > 0:
            fields["mix_number"] = mix_number(
                heights_m, volumes_m3, (degc - self._coldest_degc) / span_k
            )
        fields["thermocline_height_m"], fields["thermocline_thickness_m"] = thermocline_m(
            heights_m, degc
        )
        if (supply_degc := self._settings.supply_degc) is not None:
            fields["usable_kwh"] = float(
                layers_kwh @ np.clip((degc - supply_degc) / _SUPPLY_BAND_K + 1, 0, 1)
            )
        if self._water is not None:
            fields.update(inflow_kg=self._water.inflow_kg, outflow_kg=self._water.outflow_kg)
        return fields

    def findings(self, tick: Tick, result: Result) -> Iterable[Finding]:
        return self._watch.findings(tick.step_s, result) if self._watch else ()

    def advice(self) -> list[str]:
        extremes = {"reference": self._extremes.lowest_degc, "full": self._extremes.highest_degc}
        return [
            f"{key} = {np.round(degc[self._layers.layer_of], 1).tolist()}"
            for key, degc in extremes.items()
            if not np.isnan(degc).any()
        ]

    def restore(self, state: State) -> None:
        super().restore(state)
        self._set_limits()
