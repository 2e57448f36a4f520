"""The heat in a water store: the sum over its layers."""

import math
from collections.abc import Mapping

import numpy as np

from heatledger.physics.fluids import WATER, water_heat_kwh_m3
from heatledger.stores.content import Content
from heatledger.stores.roles import Input, Inputs
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.settings import WaterSettings
from heatledger.streaming.state import State
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Quality, Readings
from heatledger_drivers.signals import Signal

_WATER_KWH_M3K = 1.16
_LEVEL_MARGIN = 0.02  # of the height: a gauge's error at the very top or bottom
_LEAST_MEASURED_SHARE = 0.5  # of the layers under water; with fewer the energy would be a guess


class WaterContent:
    extra_fields: tuple[str, ...] = ("volume_m3",)

    def __init__(self, settings: WaterSettings, signals: Mapping[str, Signal]) -> None:
        self._layers = layers = Layers(settings)
        self._probes = Inputs(settings.probes, signals)
        self._probe_heights_m = settings.per_probe("heights")
        self._gauge = None if settings.level is None else Input(signals[settings.level])
        self._level_m = layers.top_m if self._gauge is None else math.nan
        self._reference_degc = layers.mean_per_layer(settings.per_probe("reference"))
        full_degc = layers.mean_per_layer(settings.per_probe("full"))
        self._full_kwh_m3 = water_heat_kwh_m3(full_degc, self._reference_degc)
        self.heat_capacity_kwh_k = _WATER_KWH_M3K * float(layers.wet_volumes_m3(layers.top_m).sum())
        self.definition = settings.model_dump_json(
            include={"probes", "heights", "shape", "volumes", "level", "reference"}
        )

    def measure(self, tick: Tick, readings: Readings) -> Content:
        quality = self._follow_level(readings)
        if math.isnan(self._level_m):
            return Content(math.nan, math.nan, Quality.BAD, {})
        volumes_m3 = self._layers.wet_volumes_m3(self._level_m)
        wet = len(volumes_m3)
        volume_m3 = float(self._layers.shape.volume_below_m3(np.array([self._level_m]))[0])
        extras = {"volume_m3": volume_m3}
        if not wet:  # any water that is left lies below the lowest probe
            nothing = math.nan if volume_m3 else 0.0
            return Content(nothing, nothing, Quality.BAD if volume_m3 else quality, extras)
        capacity_kwh = float(volumes_m3 @ self._full_kwh_m3[:wet])

        probes_degc = self._probes.values(readings)
        is_usable = (probes_degc >= WATER.lowest_degc) & (probes_degc <= WATER.highest_degc)
        probe_quality = np.where(
            is_usable, readings.quality[self._probes.indices], Quality.ESTIMATED
        )
        quality = max(quality, int(probe_quality[self._probe_heights_m <= self._level_m].max()))
        degc = self._layers.mean_per_layer(np.where(is_usable, probes_degc, np.nan))[:wet]
        is_measured = ~np.isnan(degc)
        if not is_measured.all():
            if is_measured.mean() <= _LEAST_MEASURED_SHARE:
                return Content(math.nan, capacity_kwh, Quality.BAD, extras)
            heights_m = self._layers.heights_m[:wet]
            degc = np.interp(heights_m, heights_m[is_measured], degc[is_measured])
        energy_kwh = float(volumes_m3 @ water_heat_kwh_m3(degc, self._reference_degc[:wet]))
        return Content(energy_kwh, capacity_kwh, quality, extras)

    def _follow_level(self, readings: Readings) -> int:
        """Keep the last believable level, and return the quality of the one in use."""
        if self._gauge is None:
            return Quality.GOOD
        top_m, level_m = self._layers.top_m, self._gauge.fresh(readings)
        if -_LEVEL_MARGIN <= level_m / top_m <= 1 + _LEVEL_MARGIN:
            self._level_m = min(max(level_m, 0.0), top_m)
            return self._gauge.quality(readings)
        return (
            Quality.STALE if self._gauge.quality(readings) == Quality.STALE else Quality.ESTIMATED
        )

    def save(self) -> State:
        return {"level_m": None if math.isnan(self._level_m) else self._level_m}

    def restore(self, state: State) -> None:
        self._level_m = math.nan if state["level_m"] is None else state["level_m"]
