"""Finds probes that cannot be right, by the rule that warm water lies on top of cold.

A passing thermocline keeps every probe between its neighbours, and in a calm store no neighbour
moves, so neither looks like a fault.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heatledger.physics.fluids import Fluid
from heatledger.stores.water.layers import Layers
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

FAULTS = ("", "missing", "out of range", "spike", "stuck", "drifting")
_SOUND, _MISSING, _OUT_OF_RANGE, _SPIKE, _STUCK, _DRIFTING = range(len(FAULTS))

_SPIKE_K = 2.0
_DRIFT_K, _END_DRIFT_K = 1.0, 4.0  # a lid and a floor really do cool or warm the water beside them
_DRIFT_S, _DISTRUST_S = 86400.0, 30 * 86400.0
_SPIKE_READINGS = 3
_STUCK_READINGS, _STUCK_K, _STUCK_QUANTA = 6, 0.3, 3.5
_CALM_K = 1.0
_FROZEN_READINGS, _FROZEN_S = 12, 3600.0


class ProbeChecks(Stateful):
    saved = (
        "_raw_degc",
        "_accepted_degc",
        "_repeats",
        "_beside_then_degc",
        "_quantum_k",
        "_is_stuck",
        "_odd_readings",
        "_odd_s",
        "_distrusted_s",
        "_liveliness",
        "_frozen_s",
    )

    def __init__(self, layers: Layers, fluid: Fluid) -> None:
        self._layers, self._fluid = layers, fluid
        count = len(layers.layer_of)
        self._raw_degc, self._accepted_degc = np.full((2, count), np.nan)
        self._beside_then_degc = np.full((2, count), np.nan)
        """The layers below and above, when the probe last changed."""
        self._quantum_k = math.inf
        self._repeats, self._is_stuck, self._odd_readings, self._odd_s, self._distrusted_s = (
            np.zeros((5, count))
        )
        self._liveliness = self._frozen_s = 0.0
        self._beside = np.array([layers.layer_of, layers.layer_of + 2])
        self._padded_degc = np.full(len(layers.heights_m) + 2, np.nan)

    @property
    def is_frozen(self) -> bool:
        """A lively string has stood still while heat flowed, as behind a hung gateway."""
        return (
            self._frozen_s >= _FROZEN_S
            and self._liveliness > 0.5
            and self._repeats.min() >= _FROZEN_READINGS
        )

    def faults(self, step_s: float, degc: Floats, is_flowing: bool) -> NDArray[np.intp]:
        """An index into FAULTS per probe. `degc` is NaN for a probe that is bad or in the air."""
        faults = np.isnan(degc).astype(np.intp)
        faults[(degc < self._fluid.lowest_degc) | (degc > self._fluid.highest_degc)] = _OUT_OF_RANGE
        degc = np.where(faults, np.nan, degc)
        beside = self._neighbours(np.where(self._is_stuck + self._distrusted_s, np.nan, degc))
        self._find_stuck(step_s, degc, beside, is_flowing)
        is_suspect = (np.abs(degc - self._accepted_degc) > _SPIKE_K).any()
        if (
            is_suspect
            or self._odd_s.any()
            or self._distrusted_s.any()
            or (beside[0] - degc > _DRIFT_K).any()
        ):
            self._find_out_of_order(step_s, degc, beside, is_flowing, faults)
        faults[(self._is_stuck > 0) & (faults != _MISSING)] = _STUCK
        self._accepted_degc = np.where(faults == _SPIKE, self._accepted_degc, degc)
        return faults

    def _neighbours(self, degc: Floats) -> Floats:
        """Per probe, the nearest measured layer below and above it; NaN beyond the ends."""
        layer_degc = self._layers.mean_per_layer(degc)
        padded = self._padded_degc
        padded[1:-1] = layer_degc
        if not np.isnan(layer_degc).any():
            return padded[self._beside]
        places = np.arange(len(padded))
        below = np.maximum.accumulate(np.where(np.isnan(padded), 0, places))
        above = np.minimum.accumulate(np.where(np.isnan(padded), places[-1], places)[::-1])[::-1]
        return np.array([padded[below[self._beside[0]]], padded[above[self._beside[1]]]])

    def _find_stuck(self, step_s: float, degc: Floats, beside: Floats, is_flowing: bool) -> None:
        moved_k = np.abs(degc - self._raw_degc)
        is_same = moved_k == 0
        self._raw_degc = degc
        self._repeats = (self._repeats + 1) * is_same
        self._is_stuck *= is_same
        self._beside_then_degc = np.where(is_same, self._beside_then_degc, beside)
        moves_k = moved_k[moved_k > 1e-9]
        if moves_k.size:
            self._quantum_k = min(self._quantum_k, float(moves_k.min()))
            self._liveliness += 0.02 * (moves_k.size / len(degc) - self._liveliness)
            self._frozen_s = 0.0
        else:
            self._frozen_s += step_s * is_flowing
        if self._repeats.max() < _STUCK_READINGS:
            return
        limit_k = max(_STUCK_K, _STUCK_QUANTA * min(self._quantum_k, 1.0))
        below_k, above_k = beside - self._beside_then_degc
        have_both_moved = (np.minimum(below_k, above_k) > limit_k) | (
            np.maximum(below_k, above_k) < -limit_k
        )
        is_overtaken = ((below_k > limit_k) & (beside[0] > degc + limit_k)) | (
            (above_k < -limit_k) & (beside[1] < degc - limit_k)
        )
        # An end probe cannot stay the same for long while its neighbour moves well away from it.
        is_left_behind = np.isnan(beside).any(axis=0) & (
            np.fmax(np.abs(below_k), np.abs(above_k)) > _SPIKE_K
        )
        is_left_behind &= (
            (self._liveliness > 0.75)
            & (self._quantum_k > 1e-4)
            & (self._repeats >= 4 * _STUCK_READINGS)
        )
        is_stuck = (self._repeats >= _STUCK_READINGS) & (
            have_both_moved | is_overtaken | is_left_behind
        )
        self._is_stuck = np.maximum(self._is_stuck, is_stuck)

    def _find_out_of_order(
        self,
        step_s: float,
        degc: Floats,
        beside: Floats,
        is_flowing: bool,
        faults: NDArray[np.intp],
    ) -> None:
        below, above = beside
        is_end = np.isnan(below) != np.isnan(above)
        outside_k = np.fmax(degc - np.fmax(below, above), np.fmin(below, above) - degc)
        # An end probe may be as far as it likes on its own side.
        outside_k = np.where(is_end, np.fmax(below - degc, degc - above), outside_k)

        jump_k = np.abs(degc - self._accepted_degc)
        beside_jump_k = np.fmax(*np.abs(beside - self._neighbours(self._accepted_degc)))
        is_alone = jump_k > np.maximum(_SPIKE_K, 2 * np.nan_to_num(beside_jump_k))
        is_unexplained = (outside_k > _SPIKE_K) | (
            is_end & (not is_flowing) & (jump_k > 2 * _SPIKE_K)
        )
        is_spike = (
            is_alone
            & is_unexplained
            & ((self._odd_readings < _SPIKE_READINGS) | (outside_k > _END_DRIFT_K))
        )
        self._odd_readings = (self._odd_readings + 1) * is_spike
        faults[is_spike] = _SPIKE

        # Two probes in the wrong order are both outside; blame the one further from its place.
        is_odd = outside_k > np.where(is_end, _END_DRIFT_K, _DRIFT_K)
        misfit_k = np.abs(degc - np.where(is_end, np.fmax(below, above), (below + above) / 2))
        worst_beside_k = np.fmax(*self._neighbours(np.where(is_odd, misfit_k, 0.0)))
        is_odd &= ~(worst_beside_k > misfit_k) & ~is_spike
        self._odd_s = (self._odd_s + min(step_s, _DRIFT_S / 3)) * is_odd
        is_calm = is_end | (np.abs(above - below) < _CALM_K)
        has_recovered = is_calm & (misfit_k < _DRIFT_K / 2)
        # On a gradient a drift does not show, so the probe stays out until calm water clears it.
        left_s = np.where(self._odd_s >= _DRIFT_S, _DISTRUST_S, self._distrusted_s - step_s)
        self._distrusted_s = np.where(
            has_recovered | (self._is_stuck > 0), 0.0, np.maximum(left_s, 0)
        )
        faults[(self._distrusted_s > 0) & (faults == _SOUND)] = _DRIFTING
