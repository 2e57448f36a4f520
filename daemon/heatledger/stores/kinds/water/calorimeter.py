"""A water store as the loss estimator sees it, with the heat that its probes may miss."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import NO_EXCHANGE, BlindSpots, Calorimetry, Envelope, Exchange
from heatledger.loss.settings import GROUND_KEYS
from heatledger.parts.flows import Flows
from heatledger.parts.roles import AIR_DEGC, Input
from heatledger.physics.fluids import KJ_PER_KWH, Fluid
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.stores.kinds.water.layers import Layers
from heatledger.stores.kinds.water.profile import Profiles
from heatledger.stores.kinds.water.settings import BODY_KEYS, WaterSettings
from heatledger.stores.kinds.water.water_balance import WaterBalance
from heatledger.streaming.block import Block
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Signal

_BOUNDARY_KEYS = (*GROUND_KEYS, "buried", "ambient", "top_w_m2k", "inflow_temperature")
_USUAL_SURROUNDINGS_DEGC = 15.0
# In still water the floor cools a thin layer, below the lowest probe. Any flow flushes it away.
_SETTLING_S = 36 * 3600.0
_FLUSHING_K = 0.5  # of the store's mean
_POOL_LIFE_IN_SETTLINGS = 8.0
# The likely thickness of what the probes miss.
_COLD_LAYER_M = 0.06
_END_ERROR_M = 0.15
_BEYOND_END_PROBE = 0.25  # of the last step between probes: how far the floor or surface goes on
_FILLING_CAUTION = 3.0  # a filled-in probe errs with the state, which a filter could take for gain
# Without a level gauge it is not known where the water goes as it expands.
_UNGAUGED_ERROR = 0.01
# A string misjudges the size of a swing, and the more so the fewer heights it has.
_STRING_ERROR = 0.04
_MOST_ONE_WAY_ERROR = 0.2


def envelope_of(settings: WaterSettings, layers: Layers) -> Envelope:
    has_ground = settings.ground is not None
    heights = len(layers.heights_m)
    return Envelope(
        areas_m2=layers.areas_m2,
        is_buried=(
            has_ground and settings.ambient is None,
            has_ground and settings.is_buried,
            has_ground,
        ),
        ground=settings.ground,
        knows_air=settings.ambient is not None,
        calorimeter_error=math.hypot(
            settings.volume_accuracy / 2,
            0 if settings.level else _UNGAUGED_ERROR,
            _STRING_ERROR / heights,
        ),
        rests_on=(*BODY_KEYS, *_BOUNDARY_KEYS),
        top_w_m2k=settings.top_w_m2k,
        one_way_error=min(1 / heights, _MOST_ONE_WAY_ERROR),
        ends_with_mean=min(1, 2 / heights),
    )


class _Body(NamedTuple):
    """The water at one step."""

    energy_kwh: float
    error_kwh: float
    mass_kg: float
    top_degc: float
    side_degc: float
    bottom_degc: float
    top_step_k: float
    floor_step_k: float
    """From the next probe to the end probe."""
    air_degc: float
    probed_degc: float


class Calorimeter(Stateful):
    _water: WaterBalance | None = nested("water_balance")
    _flat_reference_degc: float = saved("flat_reference", math.nan)
    _stillness: float = saved("settled_share", 0.0)
    _pooled_kwh: float = saved("pooled_inflow", 0.0)

    def __init__(
        self, settings: WaterSettings, layers: Layers, fluid: Fluid, signals: Mapping[str, Signal]
    ) -> None:
        self._layers = layers
        self._fluid = fluid
        ground = settings.ground
        self._kwh_m3k = fluid.heat_kwh_m3(fluid.lowest_degc + 1, fluid.lowest_degc)
        self.heat_capacity_kwh_k = self._kwh_m3k * float(layers.volumes_m3.sum())
        self.surroundings_degc = ground.temperature_degc if ground else _USUAL_SURROUNDINGS_DEGC
        self._air = Input(signals[settings.ambient], AIR_DEGC) if settings.ambient else None
        self._inflow_degc = settings.inflow_degc
        if self._inflow_degc is None and ground is not None:
            self._inflow_degc = max(ground.temperature_degc, 0.0)
        self._probed_shares = np.full(len(layers.heights_m), np.nan)
        """Of each layer, in the temperature where the rock probes are."""
        if ground is not None and ground.height_m is not None:
            for place, row in enumerate(np.eye(len(layers.heights_m))):
                self._probed_shares[place] = np.interp(ground.height_m, layers.heights_m, row)
        self._water = WaterBalance() if settings.has_water_balance else None

    def steps(
        self,
        block: Block,
        flows: Sequence[Flows | None],
        profiles: Profiles,
        masses_kg: Floats,
        enthalpy_kj_kg: Floats,
        coldest_degc: Floats,
    ) -> tuple[list[Calorimetry | None], list[float | None]]:
        """Also returns the unmetered water that each step has gained, in kg, where it is known."""
        is_known = ~np.isnan(masses_kg[:, 0])
        if math.isnan(self._flat_reference_degc) and is_known.any():
            self._flat_reference_degc = coldest_degc[is_known].item(0)
        seen: list[Calorimetry | None] = []
        gained_kg: list[float | None] = []
        bodies = self._bodies(block, profiles, masses_kg, enthalpy_kj_kg)
        for tick, own, body in zip(block.ticks, flows, bodies, strict=True):
            if own is not None:
                self._settle(tick.step_s, own)
            is_seen = not math.isnan(body.energy_kwh)
            gained_kg.append(
                self._water.gained_kg(body.mass_kg) if is_seen and self._water else None
            )
            seen.append(self._calorimetry(body, gained_kg[-1]) if is_seen else None)
        return seen, gained_kg

    def _bodies(
        self, block: Block, profiles: Profiles, masses_kg: Floats, enthalpy_kj_kg: Floats
    ) -> list[_Body]:
        degc = profiles.degc
        _, side_m2, _ = self._layers.areas_m2
        flat_kj_kg = enthalpy_kj_kg - self._fluid.enthalpy_kj_kg(self._flat_reference_degc)
        below_top_degc = degc[np.arange(len(degc)), np.maximum(profiles.wet - 2, 0)]
        columns = {
            "energy_kwh": (masses_kg * flat_kj_kg).sum(axis=1) / KJ_PER_KWH,
            "error_kwh": _FILLING_CAUTION * self._kwh_m3k * profiles.error_m3k,
            "mass_kg": masses_kg.sum(axis=1),
            "top_degc": degc[:, -1],
            # The air above the water takes the top's temperature to the dry wall.
            "side_degc": degc @ self._layers.side_areas_m2 / side_m2,
            "bottom_degc": degc[:, 0],
            "top_step_k": degc[:, -1] - below_top_degc,
            "floor_step_k": degc[:, 0] - degc[:, :2][:, -1],
            "air_degc": self._air.column(block) if self._air else np.full(len(degc), np.nan),
            "probed_degc": degc @ self._probed_shares,
        }
        return list(map(_Body, *(columns[name].tolist() for name in _Body._fields)))

    def _settle(self, step_s: float, flows: Flows) -> None:
        moved_kwh = 0.0
        for meter in flows.by_meter:
            inward_kwh, outward_kwh, _ = meter.amounts_kwh
            moved_kwh = max(moved_kwh, abs(inward_kwh) + abs(outward_kwh))
        settling = step_s / _SETTLING_S
        flushing = moved_kwh / (_FLUSHING_K * self.heat_capacity_kwh_k)
        if rate := settling + flushing:
            self._stillness += (self._stillness - settling / rate) * math.expm1(-rate)
            self._pooled_kwh *= math.exp(-flushing - settling / _POOL_LIFE_IN_SETTLINGS)

    def _calorimetry(self, body: _Body, gained_kg: float | None) -> Calorimetry:
        exchange = self._exchange(body, gained_kg) if gained_kg else NO_EXCHANGE
        still_floor_k = self._stillness * (body.bottom_degc - self.surroundings_degc)
        top_m2, _, floor_m2 = self._layers.areas_m2
        return Calorimetry(
            energy_kwh=body.energy_kwh,
            energy_error_kwh=body.error_kwh,
            surface_degc=(
                body.top_degc + _BEYOND_END_PROBE * body.top_step_k,
                body.side_degc,
                body.bottom_degc + _BEYOND_END_PROBE * body.floor_step_k,
            ),
            air_degc=body.air_degc,
            exchange=exchange,
            probed_wall_degc=body.probed_degc,
            still_floor_k=still_floor_k,
            blind_spots=BlindSpots(
                cold_layer_kwh=self._kwh_m3k * _COLD_LAYER_M * floor_m2 * still_floor_k,
                below_lowest_kwh=self._kwh_m3k * _END_ERROR_M * floor_m2 * body.floor_step_k,
                above_highest_kwh=self._kwh_m3k * _END_ERROR_M * top_m2 * body.top_step_k,
                pooled_inflow_kwh=self._pooled_kwh,
            ),
        )

    def _exchange(self, body: _Body, gained_kg: float) -> Exchange:
        """The heat of that water. Cold inflow also pools on the floor."""
        enthalpy_kj_kg = self._fluid.enthalpy_kj_kg
        inflow_degc = body.bottom_degc if self._inflow_degc is None else self._inflow_degc
        usual_kj_kg = enthalpy_kj_kg(inflow_degc if gained_kg > 0 else body.bottom_degc)
        usual_kwh = (
            gained_kg * (usual_kj_kg - enthalpy_kj_kg(self._flat_reference_degc)) / KJ_PER_KWH
        )
        at_top_kwh = gained_kg * (enthalpy_kj_kg(body.top_degc) - usual_kj_kg) / KJ_PER_KWH
        if gained_kg < 0:
            return Exchange(usual_kwh, if_out_at_top_kwh=at_top_kwh)
        colder_k = max(body.bottom_degc - inflow_degc, 0)
        self._pooled_kwh += at_top_kwh * colder_k / max(body.top_degc - inflow_degc, 1)
        return Exchange(usual_kwh, if_in_at_top_kwh=at_top_kwh)
