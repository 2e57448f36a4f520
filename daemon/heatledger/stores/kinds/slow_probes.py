"""The weighted mean of probes in a solid or a gas, which have no order among them.

A probe that fails, or that jumps alone as after rain, is left out. Its place is filled with its
last value, moved on by the median change of the others.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.parts.roles import Inputs
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.stores.kinds.jumps import DeadZeros, Jumps
from heatledger.stores.kinds.probe_faults import list_faults
from heatledger.streaming.block import Block, Mask
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger_drivers.readings import Floats, Qualities, Quality
from heatledger_drivers.signals import Signal

_LOWEST_DEGC = -60.0
_HIGHEST_DEGC = 600.0
_LEAST_JUMP_K = 3.0
_BACK_WITHIN_K = 3.0
_DISTRUST_S = 30 * 86400.0
_FILLING_ERROR_K = 2.0
_LEAST_SOUND_SHARE = 0.5


class Probed(NamedTuple):
    """One step."""

    degc: Floats
    """With failed probes filled in; all NaN where too few work."""
    mean_degc: float
    quality: int
    error_k: float = 0.0
    """The standard error that filling in adds to the mean."""
    failed_count: float = 0.0
    faults: str = ""


class SlowProbes(Stateful):
    label = "the checks of the probes"
    rests_on = ("probes",)
    migrations = (lambda record: record | {"zeros": None, "jumps": None},)

    _zeros: DeadZeros = nested("zeros")
    _jumps: Jumps = nested("jumps")
    _degc: Floats = saved("temperatures", may_be_unknown=True)
    _distrusted_s: Floats = saved("distrusted_for")

    def __init__(
        self,
        names: Sequence[str],
        signals: Mapping[str, Signal],
        weights: Floats,
        fastest_k_per_h: float,
        together_k_per_h: float,
    ) -> None:
        """How fast one probe can move apart from the others, and how fast all can move."""
        self._zeros = DeadZeros(len(names))
        self._jumps = Jumps(weights, _LEAST_JUMP_K, together_k_per_h / SECONDS_PER_HOUR)
        self._names = names
        self._inputs = Inputs(names, signals)
        self._weights = weights / weights.sum()
        self._fastest_k_per_h = fastest_k_per_h
        self._degc = np.full(len(names), np.nan)
        self._distrusted_s = np.zeros(len(names))

    def steps(self, block: Block) -> list[Probed]:
        degc = self._inputs.values(block.readings)
        qualities = block.readings.quality.take(self._inputs.indices, -1)
        degc[self._zeros.find(degc)] = np.nan
        is_fresh = (
            (qualities < Quality.STALE.value) & (degc > _LOWEST_DEGC) & (degc < _HIGHEST_DEGC)
        )
        has_jumped, is_doubted = self._jumps.judge(block.steps_s, np.where(is_fresh, degc, np.nan))
        degc[has_jumped] = np.nan
        qualities = np.maximum(qualities, is_doubted[:, None] * np.uint8(Quality.ESTIMATED))
        return list(map(self._step, block.steps_s.tolist(), degc, qualities, has_jumped))

    def _step(self, step_s: float, degc: Floats, qualities: Qualities, has_jumped: Mask) -> Probed:
        changes_k = degc - self._degc
        if self._are_plainly_sound(degc.tolist(), changes_k.tolist()):
            self._degc = degc
            return Probed(degc, float(self._weights @ degc), max(qualities.tolist()))
        is_read = (degc > _LOWEST_DEGC) & (degc < _HIGHEST_DEGC)
        common_k = self._judge_jumps(step_s, changes_k, is_read)
        is_sound = is_read & (self._distrusted_s == 0)
        failed = np.flatnonzero(~is_sound).tolist()
        faults = list_faults(
            (self._names[p], "jumped" if is_read[p] or has_jumped[p] else "missing") for p in failed
        )
        sound_share = float(self._weights[is_sound].sum())
        if sound_share <= _LEAST_SOUND_SHARE:
            self._degc = np.full(len(degc), np.nan)
            return Probed(self._degc, math.nan, Quality.BAD, 0.0, float(len(failed)), faults)
        others_degc = float(self._weights[is_sound] @ degc[is_sound]) / sound_share
        filled_degc = np.where(np.isnan(self._degc), others_degc, self._degc + common_k)
        self._degc = np.where(is_sound, degc, filled_degc)
        return Probed(
            degc=self._degc,
            mean_degc=float(self._weights @ self._degc),
            quality=max(int(qualities[is_sound].max()), Quality.ESTIMATED * bool(failed)),
            error_k=_FILLING_ERROR_K * max(1 - sound_share, 0),
            failed_count=float(len(failed)),
            faults=faults,
        )

    def _are_plainly_sound(self, degc: list[float], changes_k: list[float]) -> bool:
        """The usual case, at a fraction of the cost of the full rules."""
        return (
            not (math.isnan(sum(changes_k)) or any(self._distrusted_s.tolist()))
            and _LOWEST_DEGC < min(degc) <= max(degc) < _HIGHEST_DEGC
            and max(changes_k) - min(changes_k) <= _LEAST_JUMP_K
        )

    def _judge_jumps(self, step_s: float, changes_k: Floats, is_read: Mask) -> float:
        """Updates which probes are distrusted, and returns the change common to the others."""
        is_trusted = is_read & ~np.isnan(changes_k) & (self._distrusted_s == 0)
        common_k: float = statistics.median(changes_k[is_trusted].tolist() or [0.0])
        off_k = np.abs(changes_k - common_k)
        limit_k = _LEAST_JUMP_K + self._fastest_k_per_h * max(step_s, 1) / SECONDS_PER_HOUR
        has_jumped = is_trusted & (off_k > limit_k) & (is_trusted.sum() > 2)
        if has_jumped.any():  # one that joins the others was wrong before
            others_degc = self._degc[is_trusted & ~has_jumped]
            low_degc, high_degc = others_degc.min(initial=np.inf), others_degc.max(initial=-np.inf)
            was_out_k, is_out_k = (
                np.maximum(low_degc - degc, degc - high_degc)
                for degc in (self._degc, self._degc + changes_k - common_k)
            )
            has_jumped &= ~((was_out_k > _LEAST_JUMP_K) & (is_out_k <= _BACK_WITHIN_K / 3))
        left_s = np.where(off_k < _BACK_WITHIN_K, 0.0, np.maximum(self._distrusted_s - step_s, 0))
        self._distrusted_s = np.where(has_jumped, _DISTRUST_S, left_s)
        return common_k
