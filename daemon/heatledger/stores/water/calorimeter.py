"""A water store as the loss estimator sees it, with the heat that its probes may miss."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from heatledger.physics.fluids import KJ_PER_KWH, Fluid
from heatledger.stores.content import NO_EXCHANGE, Calorimetry, Envelope
from heatledger.stores.meters import Flows
from heatledger.stores.roles import AIR_DEGC, Input
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.profile import Profiles
from heatledger.stores.water.settings import WaterSettings
from heatledger.stores.water.water_balance import WaterBalance
from heatledger.streaming.block import Block
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Signal

_USUAL_SURROUNDINGS_DEGC = 15.0
# In still water the floor cools a thin layer, below the lowest probe. Any flow flushes it away.
_SETTLING_S, _FLUSHING_K = 36 * 3600.0, 0.5
_COLD_LAYER_M, _END_ERROR_M = 0.06, 0.15  # the likely size of what the probes miss
_FILLING_CAUTION = 3.0  # a filled-in probe errs with the state, which a filter could take for gain
# Without a level gauge it is not known where the water goes as it expands.
_UNGAUGED_ERROR = 0.01
# A string misjudges the size of a swing, and the more so the fewer heights it has.
_STRING_ERROR = 0.04


def envelope_of(settings: WaterSettings, layers: Layers) -> Envelope:
    is_buried, heights = settings.ground is not None, len(layers.heights_m)
    return Envelope(
        layers.areas_m2,
        (is_buried and settings.ambient is None, is_buried and settings.is_buried, is_buried),
        settings.ground,
        knows_air=settings.ambient is not None,
        top_w_m2k=settings.top_w_m2k,
        one_way_error=min(1 / heights, 0.2),
        ends_with_mean=min(1, 2 / heights),
        calorimeter_error=math.hypot(
            settings.volume_accuracy / 2,
            0 if settings.level else _UNGAUGED_ERROR,
            _STRING_ERROR / heights,
        ),
    )


class Calorimeter(Stateful):
    saved = ("water", "_flat_reference_degc", "_stillness", "_pooled_kwh")

    def __init__(
        self, settings: WaterSettings, layers: Layers, fluid: Fluid, signals: Mapping[str, Signal]
    ) -> None:
        self._layers, self._fluid, ground = layers, fluid, settings.ground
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
        self.water = WaterBalance(fluid) if settings.level and not settings.fills else None
        self._flat_reference_degc = math.nan
        self._stillness = self._pooled_kwh = 0.0

    def steps(
        self,
        block: Block,
        flows: Sequence[Flows | None],
        profiles: Profiles,
        masses_kg: Floats,
        enthalpy_kj_kg: Floats,
        coldest_degc: Floats,
    ) -> Iterator[Calorimetry | None]:
        layers, degc, count = self._layers, profiles.degc, len(flows)
        bottom_degc, top_degc, mass_kg = degc[:, 0], degc[:, -1], masses_kg.sum(axis=1)
        if math.isnan(self._flat_reference_degc) and not np.isnan(mass_kg).all():
            self._flat_reference_degc = coldest_degc[~np.isnan(mass_kg)].item(0)
        flat_kj_kg = enthalpy_kj_kg - self._fluid.enthalpy_kj_kg(self._flat_reference_degc)
        columns = (
            (masses_kg * flat_kj_kg).sum(axis=1) / KJ_PER_KWH,
            _FILLING_CAUTION * self._kwh_m3k * profiles.error_m3k,
            mass_kg,
            top_degc,
            degc @ layers.side_areas_m2 / layers.areas_m2[1],  # air takes the top's to the dry wall
            bottom_degc,
            top_degc - degc[np.arange(count), np.maximum(profiles.wet - 2, 0)],
            bottom_degc - degc[:, :2][:, -1],
            self._air.column(block) if self._air else np.full(count, np.nan),
            degc @ self._probed_shares,
        )
        for tick, own, row in zip(block.ticks, flows, np.array(columns).T.tolist(), strict=True):
            if own is not None:
                self._settle(tick.step_s, own)
            yield None if math.isnan(row[0]) else self._step(*row)

    def _settle(self, step_s: float, flows: Flows) -> None:
        moved_kwh = 0.0
        for meter in flows.by_meter:
            inward_kwh, outward_kwh, _ = meter.amounts_kwh
            moved_kwh = max(moved_kwh, abs(inward_kwh) + abs(outward_kwh))
        settling = step_s / _SETTLING_S
        flushing = moved_kwh / (_FLUSHING_K * self.heat_capacity_kwh_k)
        if rate := settling + flushing:
            self._stillness += (self._stillness - settling / rate) * math.expm1(-rate)
            self._pooled_kwh *= math.exp(-flushing - settling / 8)

    def _step(
        self,
        energy_kwh: float,
        error_kwh: float,
        mass_kg: float,
        top_degc: float,
        side_degc: float,
        bottom_degc: float,
        top_step_k: float,
        floor_step_k: float,
        air_degc: float,
        probed_degc: float,
    ) -> Calorimetry:
        """A step in K is that from the next probe to the end probe."""
        exchange = NO_EXCHANGE
        if self.water is not None:
            inflow_degc = bottom_degc if self._inflow_degc is None else self._inflow_degc
            exchange = self.water.step(
                mass_kg, self._flat_reference_degc, inflow_degc, bottom_degc, top_degc
            )
            if exchange.if_in_at_top_kwh:  # cold inflow pools on the floor too
                pooled_share = max(bottom_degc - inflow_degc, 0) / max(top_degc - inflow_degc, 1)
                self._pooled_kwh += exchange.if_in_at_top_kwh * pooled_share
        still_floor_k = self._stillness * (bottom_degc - self.surroundings_degc)
        top_m2, _, floor_m2 = self._layers.areas_m2
        blind_kwh = (
            self._kwh_m3k * _COLD_LAYER_M * floor_m2 * still_floor_k,
            self._kwh_m3k * _END_ERROR_M * floor_m2 * floor_step_k,
            self._kwh_m3k * _END_ERROR_M * top_m2 * top_step_k,
            self._pooled_kwh,
        )
        # The floor and the surface lie beyond the end probes; go a little of the way.
        surface_degc = (top_degc + top_step_k / 4, side_degc, bottom_degc + floor_step_k / 4)
        return Calorimetry(
            energy_kwh,
            error_kwh,
            surface_degc,
            air_degc,
            exchange,
            probed_degc,
            still_floor_k,
            blind_kwh,
        )
