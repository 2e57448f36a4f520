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
from heatledger.streaming.block import Block, Mask, held
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats, Indices, Quality
from heatledger_drivers.signals import Signal

_LEVEL_MARGIN = 0.02  # of the height: a gauge's error at the very top or bottom
_LEAST_MEASURED_SHARE = 0.5  # of the layers under water; with fewer the energy would be a guess
_MOST_FAULTS_LISTED = 8
_GOOD, _ESTIMATED, _STALE, _BAD = map(int, Quality)


class Profiles(NamedTuple):
    """A row for each step."""

    level_m: Floats
    volume_m3: Floats
    volumes_m3: Floats
    wet: Indices
    """How many layers are under water. The others have no volume, and the top's temperature."""
    degc: Floats
    """All NaN where too little is known."""
    quality: Indices
    error_m3k: Floats
    """The standard error of Σ volume·temperature that filled-in probes cause."""
    failed_probes: Floats
    faults: list[str]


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

    def read(self, block: Block, is_flowing: Mask) -> Profiles:
        layers, (level_m, quality) = self._layers, self._follow_level(block)
        volume_m3, volumes_m3, wet = layers.under_water(level_m)
        is_wet = layers.layer_of < wet[:, None]
        degc = np.where(is_wet, self._probes.values(block.readings), np.nan)
        faults, judged = np.ones(degc.shape, np.intp), wet.nonzero()[0]
        faults[judged], is_frozen = self._checks.judge(
            block.steps_s[judged], degc[judged], is_flowing[judged]
        )
        is_sound = faults == 0
        read_quality = block.readings.quality.take(self._probes.indices, -1) * is_sound
        quality = np.maximum(quality, read_quality.max(axis=1))
        quality[judged] = np.maximum(quality[judged], _STALE * is_frozen)

        degc, is_failed = np.where(is_sound, degc, np.nan), is_wet & ~is_sound
        failed, rows = is_failed.sum(axis=1), np.arange(len(wet))
        measured = np.count_nonzero(~np.isnan(layers.mean_per_layer(degc)), axis=1)
        is_known = measured > _LEAST_MEASURED_SHARE * wet
        quality = np.where(is_known, np.maximum(quality, _ESTIMATED * (failed > 0)), quality)
        # Any water that lies below the lowest probe is unknown too.
        quality[~is_known & (volume_m3 != 0)] = _BAD
        # A probe in the air learns as if it were at the top.
        lessons = np.where(
            is_wet, degc, degc[rows, (layers.layer_of * is_wet).argmax(axis=1), None]
        )
        error_m3k, listed = np.zeros(len(wet)), [""] * len(wet)
        is_lesson = (is_known & (quality == _GOOD)).tolist()
        for row, has_failed in enumerate(failed.tolist()):
            if is_lesson[row]:
                self._model.learn(block.ticks[row].run_s, lessons[row])
            elif has_failed:
                listed[row] = self._list(faults[row], is_failed[row])
                if is_known[row]:
                    error_m3k[row] = self._fill(degc[row], volumes_m3[row])

        degc = layers.mean_per_layer(degc)
        degc = np.where(np.arange(degc.shape[1]) < wet[:, None], degc, degc[rows, wet - 1, None])
        degc[~is_known] = np.nan
        return Profiles(
            level_m, volume_m3, volumes_m3, wet, degc, quality, error_m3k, failed * 1.0, listed
        )

    def _list(self, faults: Indices, is_failed: Mask) -> str:
        probes = is_failed.nonzero()[0][:_MOST_FAULTS_LISTED].tolist()
        return ", ".join([f"{self._names[probe]} {FAULTS[faults[probe]]}" for probe in probes])

    def _fill(self, degc: Floats, volumes_m3: Floats) -> float:
        """In place. Returns the error that it causes."""
        weights_m3 = (volumes_m3 / self._probes_per_layer)[self._layers.layer_of[np.isnan(degc)]]
        degc[:], doubt = self._model.fill(degc)
        return math.sqrt(max(float(weights_m3 @ doubt @ weights_m3), 0))

    def _follow_level(self, block: Block) -> tuple[Floats, Indices]:
        """The last believable level at each step, and its quality."""
        if self._gauge is None:
            return np.full(len(block.ticks), self.level_m), np.zeros(len(block.ticks), np.intp)
        top_m, read_m = self._layers.top_m, self._gauge.column(block)
        is_believable = (read_m >= -_LEVEL_MARGIN * top_m) & (read_m <= (1 + _LEVEL_MARGIN) * top_m)
        level_m = held(is_believable, np.minimum(np.maximum(read_m, 0.0), top_m), self.level_m)
        self.level_m, quality = level_m.item(-1), self._gauge.qualities(block).astype(np.intp)
        return level_m, np.where(is_believable | (quality == _STALE), quality, _ESTIMATED)
