"""The weighted mean of probes in a solid, which have no order among them."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.stores.results import Result
from heatledger.stores.roles import Inputs
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Quality, Readings
from heatledger_drivers.signals import Signal

_RANGE_DEGC = (-60.0, 600.0)
_LEAST_JUMP_K, _BACK_WITHIN_K = 3.0, 3.0
_DISTRUST_S = 30 * 86400.0
_FILLING_ERROR_K = 2.0


class Probed(NamedTuple):
    degc: Floats
    """With failed probes filled in; all NaN where too few work."""
    mean_degc: float
    quality: int
    error_k: float
    fields: Result


class SlowProbes(Stateful):
    """A probe that fails, or jumps alone as after rain, moves on with the others."""

    saved = ("_degc", "_distrusted_s")
    fields = ("failed_probes", "probe_faults")

    def __init__(
        self,
        names: Sequence[str],
        signals: Mapping[str, Signal],
        weights: Floats,
        fastest_k_per_h: float,
    ) -> None:
        self._names, self._inputs = names, Inputs(names, signals)
        self._weights, self._fastest_k_per_h = weights / weights.sum(), fastest_k_per_h
        self._degc, self._distrusted_s = np.full(len(names), np.nan), np.zeros(len(names))

    def _are_plainly_sound(self, degc: list[float], changes_k: list[float]) -> bool:
        """The usual case, at a fraction of the cost of `read`'s rules."""
        return (
            not (math.isnan(sum(changes_k)) or any(self._distrusted_s.tolist()))
            and _RANGE_DEGC[0] < min(degc) <= max(degc) < _RANGE_DEGC[1]
            and max(changes_k) - min(changes_k) <= _LEAST_JUMP_K
        )

    def read(self, tick: Tick, readings: Readings) -> Probed:
        degc = self._inputs.values(readings)
        changes_k = degc - self._degc
        if self._are_plainly_sound(degc.tolist(), changes_k.tolist()):
            self._degc, quality = degc, max(readings.quality[self._inputs.indices].tolist())
            fields: Result = {"failed_probes": 0.0, "probe_faults": ""}
            return Probed(degc, float(self._weights @ degc), quality, 0.0, fields)
        is_read = (degc > _RANGE_DEGC[0]) & (degc < _RANGE_DEGC[1])
        is_comparable = is_read & ~np.isnan(changes_k)
        is_trusted = is_comparable & (self._distrusted_s == 0)
        common_k = statistics.median(changes_k[is_trusted].tolist() or [0.0])
        off_k = np.abs(changes_k - common_k)
        limit_k = _LEAST_JUMP_K + self._fastest_k_per_h * max(tick.step_s, 1) / SECONDS_PER_HOUR
        left_s = np.where(
            off_k < _BACK_WITHIN_K, 0.0, np.maximum(self._distrusted_s - tick.step_s, 0)
        )
        self._distrusted_s = np.where(
            is_trusted & (off_k > limit_k) & (is_trusted.sum() > 2), _DISTRUST_S, left_s
        )
        is_sound = is_read & (self._distrusted_s == 0)

        failed = np.flatnonzero(~is_sound)
        faults = ", ".join(
            f"{self._names[p]} {'jumped' if is_read[p] else 'missing'}" for p in failed[:8]
        )
        fields = {"failed_probes": float(len(failed)), "probe_faults": faults}
        sound_share = float(self._weights[is_sound].sum())
        if sound_share <= 0.5:
            self._degc[:] = np.nan
            return Probed(self._degc.copy(), math.nan, Quality.BAD, 0.0, fields)
        others_degc = float(self._weights[is_sound] @ degc[is_sound]) / sound_share
        self._degc = np.where(
            is_sound, degc, np.where(np.isnan(self._degc), others_degc, self._degc + common_k)
        )
        quality = max(
            int(readings.quality[self._inputs.indices][is_sound].max()),
            Quality.ESTIMATED * bool(failed.size),
        )
        return Probed(
            self._degc,
            float(self._weights @ self._degc),
            quality,
            _FILLING_ERROR_K * max(1 - sound_share, 0),
            fields,
        )
