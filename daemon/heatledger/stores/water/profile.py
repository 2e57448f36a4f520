"""The level, and the temperature of each layer under it, from instruments that may fail."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatledger.stores.roles import Input, Inputs
from heatledger.stores.water.filling import ProfileModel
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.probe_checks import FAULTS, ProbeChecks
from heatledger.stores.water.settings import WaterSettings
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Quality, Readings
from heatledger_drivers.signals import Signal

_LEVEL_MARGIN = 0.02  # of the height: a gauge's error at the very top or bottom
_LEAST_MEASURED_SHARE = 0.5  # of the layers under water; with fewer the energy would be a guess
_MOST_FAULTS_LISTED = 8


class Profile(NamedTuple):
    volume_m3: float
    volumes_m3: Floats
    degc: Floats | None
    """Per layer under water; None where too little is known."""
    quality: int
    error_m3k: float = 0.0
    """The standard error of Σ volume·temperature that filled-in probes cause."""
    failed_probes: int = 0
    faults: str = ""


class ProfileReader(Stateful):
    saved = ("level_m", "_checks", "_model")

    def __init__(
        self, settings: WaterSettings, layers: Layers, signals: Mapping[str, Signal]
    ) -> None:
        self._layers, self._names = layers, settings.probes
        self._probes = Inputs(settings.probes, signals)
        self._gauge = None if settings.level is None else Input(signals[settings.level])
        self.level_m = layers.top_m if self._gauge is None else math.nan
        self._checks = ProbeChecks(layers, settings.properties())
        self._model = ProfileModel(layers.probe_heights_m)
        self._probes_per_layer = np.bincount(layers.layer_of)

    def read(self, tick: Tick, readings: Readings, is_flowing: bool) -> Profile:
        layers, quality = self._layers, self._follow_level(readings)
        if math.isnan(self.level_m):
            return Profile(math.nan, np.empty(0), None, Quality.BAD)
        volume_m3 = layers.volume_m3(self.level_m)
        volumes_m3 = layers.wet_volumes_m3(self.level_m, volume_m3)
        if not volumes_m3.size:  # any water that is left lies below the lowest probe
            return Profile(volume_m3, volumes_m3, None, Quality.BAD if volume_m3 else quality)

        is_wet = layers.layer_of < len(volumes_m3)
        degc = np.where(is_wet, self._probes.values(readings), np.nan)
        faults = self._checks.faults(tick.step_s, degc, is_flowing)
        is_sound = faults == 0
        quality = max(
            quality, int(readings.quality[self._probes.indices].max(initial=0, where=is_sound))
        )
        if self._checks.is_frozen:
            quality = max(quality, Quality.STALE)
        failed = np.flatnonzero(is_wet & ~is_sound)
        if not failed.size:
            if quality == Quality.GOOD:  # a probe in the air learns as if it were at the top
                self._model.learn(
                    tick.run_s, np.where(is_wet, degc, degc[np.argmax(layers.layer_of * is_wet)])
                )
            return Profile(
                volume_m3, volumes_m3, layers.mean_per_layer(degc)[: len(volumes_m3)], quality
            )

        listed = ", ".join(
            f"{self._names[p]} {FAULTS[faults[p]]}" for p in failed[:_MOST_FAULTS_LISTED]
        )
        degc[failed] = np.nan
        measured_layers = np.count_nonzero(~np.isnan(layers.mean_per_layer(degc)))
        if measured_layers <= _LEAST_MEASURED_SHARE * len(volumes_m3):
            return Profile(volume_m3, volumes_m3, None, Quality.BAD, 0.0, len(failed), listed)
        missing = np.isnan(degc)
        filled_degc, doubt = self._model.fill(degc)
        shares_m3 = (
            np.append(volumes_m3, np.zeros(len(layers.heights_m) - len(volumes_m3)))
            / self._probes_per_layer
        )
        weights_m3 = shares_m3[layers.layer_of[missing]]
        return Profile(
            volume_m3,
            volumes_m3,
            layers.mean_per_layer(filled_degc)[: len(volumes_m3)],
            max(quality, Quality.ESTIMATED),
            math.sqrt(max(float(weights_m3 @ doubt @ weights_m3), 0)),
            len(failed),
            listed,
        )

    def _follow_level(self, readings: Readings) -> int:
        """Keep the last believable level, and return the quality of the one in use."""
        if self._gauge is None:
            return Quality.GOOD
        top_m, level_m = self._layers.top_m, self._gauge.fresh(readings)
        if -_LEVEL_MARGIN <= level_m / top_m <= 1 + _LEVEL_MARGIN:
            self.level_m = min(max(level_m, 0.0), top_m)
            return self._gauge.quality(readings)
        return (
            Quality.STALE if self._gauge.quality(readings) == Quality.STALE else Quality.ESTIMATED
        )
