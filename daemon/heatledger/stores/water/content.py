"""The heat in a water store: the sum over its layers."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from heatledger.alarms.panel import Finding
from heatledger.physics.fluids import KJ_PER_KWH
from heatledger.physics.stratification import mix_number, stratification_number, thermocline_m
from heatledger.stores.content import Content, ContentModel
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.water.calorimeter import Calorimeter, envelope_of
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.limits import LimitRows, Limits
from heatledger.stores.water.profile import ProfileReader, Profiles
from heatledger.stores.water.settings import WaterSettings
from heatledger.stores.water.watch import WaterWatch
from heatledger.streaming.block import Block
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Signal

_SUPPLY_BAND_K = 1.0  # over which a layer turns usable, so that the figure does not jump
_LAYOUT_KEYS = {
    "probes",
    "heights",
    "shape",
    "volumes",
    "level",
    "is_buried",
    "fluid",
    "glycol_fraction",
    "fills",
}


def _is_flowing(flows: Flows | None) -> bool:
    """Unless the meters say otherwise."""
    for meter in flows.by_meter if flows else ():
        if meter.power_kw != 0 or meter.amounts_kwh.inward or meter.amounts_kwh.outward:
            return True
    return flows is None


class WaterContent(ContentModel):
    saved = ("_reader", "_watch")
    merged = ("_limits", "_calorimeter")

    def __init__(self, settings: WaterSettings, signals: Mapping[str, Signal]) -> None:
        self._settings = settings
        self._fluid = fluid = settings.properties()
        self._layers = layers = Layers(settings)
        self._reader = ProfileReader(settings, layers, signals)
        self._limits = Limits(settings, layers, fluid)
        self._calorimeter = Calorimeter(settings, layers, fluid, signals)
        self._watch = WaterWatch(settings, layers.top_m) if settings.level else None
        self._exergy_kj_kg = fluid.exergy_polynomial(self._calorimeter.surroundings_degc)

        self.heat_capacity_kwh_k = self._calorimeter.heat_capacity_kwh_k
        self.envelope = envelope_of(settings, layers)
        self.layout = settings.model_dump_json(include=_LAYOUT_KEYS, exclude_defaults=True)
        self.reference = str(settings.reference)
        self.extra_fields = (
            "volume_m3",
            "level_m",
            *(("inflow_kg", "outflow_kg") if self._calorimeter.water else ()),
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

    @property
    def about(self) -> dict[str, Any]:
        return {"range_degc": self._limits.range_degc, "height_m": self._layers.top_m}

    def measure_block(self, block: Block, flows: Sequence[Flows | None]) -> Iterator[Content]:
        profiles = self._reader.read(block, np.array(list(map(_is_flowing, flows))))
        masses_kg = profiles.volumes_m3 * self._fluid.density_kg_m3(profiles.degc)
        enthalpy_kj_kg = self._fluid.enthalpy_kj_kg(profiles.degc)
        limits = self._limits.follow(profiles, masses_kg)
        layers_kwh = masses_kg * (enthalpy_kj_kg - limits.reference_kj_kg) / KJ_PER_KWH
        is_empty = profiles.volume_m3 == 0
        volumes_m3 = self._layers.volumes_m3 if self._settings.fills else profiles.volumes_m3
        capacities_kwh = (volumes_m3 * limits.full_kwh_m3).sum(axis=1)
        described = self._describe(profiles, limits, masses_kg, layers_kwh)
        rows = zip(
            np.where(is_empty, 0.0, layers_kwh.sum(axis=1)).tolist(),
            np.where(is_empty | (profiles.wet > 0), capacities_kwh, np.nan).tolist(),
            profiles.quality.tolist(),
            limits.shift_kwh.tolist(),
            profiles.wet.tolist(),
            np.array(list(described.values())).T.tolist(),
            self._calorimeter.steps(
                block, flows, profiles, masses_kg, enthalpy_kj_kg, limits.coldest_degc
            ),
            strict=True,
        )
        water = self._calorimeter.water
        for row, (energy_kwh, capacity_kwh, quality, shift_kwh, wet, own, seen) in enumerate(rows):
            extras: Result = dict(zip(described, own, strict=True))
            extras["probe_faults"], profile = profiles.faults[row], None
            if seen is not None:
                profile = self._layers.heights_m[:wet], profiles.degc[row, :wet]
                if water is not None:
                    extras["inflow_kg"], extras["outflow_kg"] = water.inflow_kg, water.outflow_kg
            yield Content(energy_kwh, capacity_kwh, quality, extras, seen, shift_kwh, profile)

    def _describe(
        self, profiles: Profiles, limits: LimitRows, masses_kg: Floats, layers_kwh: Floats
    ) -> dict[str, Floats]:
        heights_m, volumes_m3, degc = self._layers.heights_m, profiles.volumes_m3, profiles.degc
        span_k = np.where(limits.span_k > 0, limits.span_k, math.nan)
        hot_shares = (degc - limits.coldest_degc[:, None]) / span_k[:, None]
        columns = {
            "volume_m3": profiles.volume_m3,
            "level_m": profiles.level_m,
            "failed_probes": profiles.failed_probes,
            "top_degc": degc[:, -1],
            "bottom_degc": degc[:, 0],
            "stratification_number": stratification_number(heights_m, volumes_m3, degc, span_k),
            "mix_number": mix_number(heights_m, volumes_m3, hot_shares),
            "exergy_kwh": (masses_kg * self._exergy_kj_kg(degc)).sum(axis=1) / KJ_PER_KWH,
        }
        columns["thermocline_height_m"], columns["thermocline_thickness_m"] = thermocline_m(
            heights_m, degc
        )
        if (supply_degc := self._settings.supply_degc) is not None:
            usable_shares = np.clip((degc - supply_degc) / _SUPPLY_BAND_K + 1, 0, 1)
            columns["usable_kwh"] = (layers_kwh * usable_shares).sum(axis=1)
        return columns

    def findings(self, tick: Tick, result: Result) -> Iterable[Finding]:
        return self._watch.findings(tick.step_s, result) if self._watch else ()

    def advice(self) -> list[str]:
        return self._limits.advice()
