"""A water store as the loss estimator sees it, with the heat that its probes may miss."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import (
    NO_EXCHANGE,
    BlindSpots,
    Calorimetry,
    Envelope,
    Exchange,
    Reading,
)
from heatledger.loss.settings import GROUND_KEYS
from heatledger.parts.flows import Flows
from heatledger.parts.roles import AIR_DEGC, Input
from heatledger.physics.fluids import KJ_PER_KWH, Fluid
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.stores.kinds.water.end_layers import EndLayers
from heatledger.stores.kinds.water.layers import Layers
from heatledger.stores.kinds.water.limits import LimitRows
from heatledger.stores.kinds.water.profile import Profiles
from heatledger.stores.kinds.water.settings import BODY_KEYS, STORES_COLD, WaterSettings
from heatledger.stores.kinds.water.water_balance import WaterBalance
from heatledger.streaming.block import Block
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Signal

_BOUNDARY_KEYS = (*GROUND_KEYS, "buried", "ambient", "top_w_m2k", "inflow_temperature")
_USUAL_SURROUNDINGS_DEGC = 15.0
# The likely thickness of what the probes miss.
_COLD_LAYER_M = 0.01
_END_ERROR_M = 0.15
_BEYOND_END_PROBE = 0.25  # of the last step between probes: how far the floor or surface goes on
_FILLING_CAUTION = 3.0  # a filled-in probe errs with the state, which a filter could take for gain
# Without a level gauge it is not known where the water goes as it expands.
_UNGAUGED_ERROR = 0.01
# A string misjudges the size of a swing, and the more so the fewer heights it has.
_STRING_ERROR = 0.04
_DIFFUSIVITY_M2_H = 1.7e-7 * 3600  # of water, with a little for the shell
_NEAREST_PROBE_M = 0.02
_NEARLY_EMPTY_SHARE = 0.2  # of a tank that is charged by filling
_WEATHER_K = 20.0  # how far the air may be from the surroundings' usual temperature
_RENEWAL_AT_REST = 0.003
_LEAST_HEIGHTS_TO_SHOW_FLOW = 3
_FINE_RESOLUTION_K = 0.125
_STILL_NOISE_K = 0.2  # what noise alone may move one probe by
_HIGH_KW_M2K = 0.001  # for how fast one layer may cool
_USUAL_SPAN_K = 40.0


def envelope_of(settings: WaterSettings, layers: Layers) -> Envelope:
    has_ground = settings.ground is not None
    heights = len(layers.heights_m)
    # Filling stirs a tank, so that no layer hides below its lowest probe.
    unseen_m = max(0 if settings.fills else layers.heights_m.item(0), _NEAREST_PROBE_M)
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
        rests_on=(*BODY_KEYS, *_BOUNDARY_KEYS, STORES_COLD),
        sign=settings.sign,
        top_w_m2k=settings.top_w_m2k,
        coarseness=1 / heights,
        smoothing_h=(layers.top_m / heights / (2 * math.pi)) ** 2 / _DIFFUSIVITY_M2_H,
        end_conduction_h=unseen_m**2 / 6 / _DIFFUSIVITY_M2_H,
        renewal_at_rest=_RENEWAL_AT_REST,
        wetted_share=_NEARLY_EMPTY_SHARE if settings.fills else 1.0,
        shows_flow=heights >= _LEAST_HEIGHTS_TO_SHOW_FLOW and not settings.fills,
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
    coldest_degc: float
    span_k: float
    resolution_k: float
    profile_degc: list[float]


class Calorimeter(Stateful):
    _water: WaterBalance | None = nested("water_balance")
    _flat_reference_degc: float = saved("flat_reference", math.nan)
    _ends: EndLayers = nested("end_layers")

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
        self._envelope = envelope_of(settings, layers)
        ends_kwh_k = (self._kwh_m3k * layers.volumes_m3[[-1, 0]] / 2).tolist()
        self._ends = EndLayers(
            self.heat_capacity_kwh_k, ends_kwh_k, self._envelope.end_conduction_h, settings.sign
        )
        # In still water, how fast one probe may move: by conduction per kelvin within the store,
        # and by cooling per kelvin over the surroundings.
        spacing_m = layers.top_m / len(layers.heights_m)
        self._conduction_per_h = 2 * _DIFFUSIVITY_M2_H / spacing_m**2
        self._cooling_per_h = _HIGH_KW_M2K / (self._kwh_m3k * spacing_m)

    def steps(
        self,
        block: Block,
        flows: Sequence[Flows | None],
        profiles: Profiles,
        masses_kg: Floats,
        enthalpy_kj_kg: Floats,
        limits: LimitRows,
    ) -> tuple[list[Calorimetry | None], list[float | None]]:
        """Also returns the unmetered water that each step has gained, in kg, where it is known."""
        is_known = ~np.isnan(masses_kg[:, 0])
        if math.isnan(self._flat_reference_degc) and is_known.any():
            self._flat_reference_degc = limits.coldest_degc[is_known].item(0)
        seen: list[Calorimetry | None] = []
        gained_kg: list[float | None] = []
        bodies = self._bodies(block, profiles, masses_kg, enthalpy_kj_kg, limits)
        rows = zip(block.ticks, flows, bodies, profiles.is_doubted.tolist(), strict=True)
        for tick, own, body, is_doubted in rows:
            if own is not None:
                shortfalls_k = (
                    body.coldest_degc + body.span_k - body.top_degc,
                    body.bottom_degc - body.coldest_degc,
                )
                self._ends.step(tick.step_s, own, body.span_k, shortfalls_k)
            is_seen = not (math.isnan(body.energy_kwh) or is_doubted)
            gained_kg.append(
                self._water.gained_kg(body.mass_kg) if is_seen and self._water else None
            )
            seen.append(self._calorimetry(body, gained_kg[-1]) if is_seen else None)
        return seen, gained_kg

    def _bodies(
        self,
        block: Block,
        profiles: Profiles,
        masses_kg: Floats,
        enthalpy_kj_kg: Floats,
        limits: LimitRows,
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
            "coldest_degc": limits.coldest_degc,
            "span_k": np.where(limits.span_k > 0, limits.span_k, _USUAL_SPAN_K),
            "resolution_k": profiles.resolution_k,
            "profile_degc": degc,
        }
        return list(map(_Body, *(columns[name].tolist() for name in _Body._fields)))

    def _calorimetry(self, body: _Body, gained_kg: float | None) -> Calorimetry:
        exchange = self._exchange(body, gained_kg) if gained_kg else NO_EXCHANGE
        still_floor_k = self._ends.settled_share * (body.bottom_degc - self.surroundings_degc)
        # Undithered by noise, probes in water of one temperature all hold back the same.
        coarse_share = min(max(body.resolution_k / _FINE_RESOLUTION_K - 1, 0), 1)
        resolution_kwh = coarse_share * body.resolution_k / 2 * self.heat_capacity_kwh_k
        inside_k = abs(body.top_degc - body.bottom_degc)
        excess_k = abs(body.top_degc - self.surroundings_degc) + _WEATHER_K
        blind_spots = self._blind_spots(body, still_floor_k)
        if self._envelope.sign < 0:
            exchange = Exchange._make(-kwh for kwh in exchange)
            blind_spots = BlindSpots._make(-kwh for kwh in blind_spots)
        reading = Reading(
            energy_kwh=self._envelope.sign * body.energy_kwh,
            energy_error_kwh=body.error_kwh,
            span_k=body.span_k,
            resolution_kwh=resolution_kwh,
            still_k=_STILL_NOISE_K + body.resolution_k,
            still_k_per_h=self._conduction_per_h * inside_k + self._cooling_per_h * excess_k,
            blind_spots=blind_spots,
            profile_degc=body.profile_degc if self._envelope.shows_flow else (),
        )
        return Calorimetry(
            reading=reading,
            surface_degc=(
                body.top_degc + _BEYOND_END_PROBE * body.top_step_k,
                body.side_degc,
                body.bottom_degc + _BEYOND_END_PROBE * body.floor_step_k,
            ),
            air_degc=body.air_degc,
            exchange=exchange,
            probed_wall_degc=body.probed_degc,
            still_floor_k=still_floor_k,
        )

    def _blind_spots(self, body: _Body, still_floor_k: float) -> BlindSpots:
        top_m2, _, floor_m2 = self._layers.areas_m2
        is_floor_buried = self._envelope.ground is not None
        return BlindSpots(
            cold_layer_kwh=self._kwh_m3k
            * _COLD_LAYER_M
            * floor_m2
            * still_floor_k
            * is_floor_buried,
            below_lowest_kwh=self._kwh_m3k * _END_ERROR_M * floor_m2 * body.floor_step_k,
            above_highest_kwh=self._kwh_m3k * _END_ERROR_M * top_m2 * body.top_step_k,
            pooled_inflow_kwh=self._ends.pooled_kwh,
            fresh_top_kwh=self._ends.fresh_kwh[0],
            fresh_floor_kwh=self._ends.fresh_kwh[1],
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
        self._ends.pooled_kwh += at_top_kwh * colder_k / max(body.top_degc - inflow_degc, 1)
        return Exchange(usual_kwh, if_in_at_top_kwh=at_top_kwh)
