"""Finds spikes and drift, by the rule that warm water lies on top of cold.

A passing thermocline keeps every probe between its neighbours, so it does not look like a fault.
"""

from typing import NamedTuple

import numpy as np

from heatledger.state.stateful import Stateful, saved
from heatledger.stores.kinds.water.layers import Layers
from heatledger.streaming.block import Mask, delayed, held
from heatledger_drivers.readings import Floats

_SPIKE_K = 2.0
_SPIKE_READINGS = 3  # a small jump that lasts longer is believed
_DRIFT_K = 1.0
_END_DRIFT_K = 4.0  # a lid and a floor really do cool or warm the water beside them
_DRIFT_S = 86400.0
_DISTRUST_S = 30 * 86400.0
_CALM_K = 1.0  # between the layers below and above


class OddCourse(NamedTuple):
    """The state after each row."""

    accepted_degc: Floats
    is_spike: Mask
    odd_s: Floats
    distrusted_s: Floats


class _Placing(NamedTuple):
    """Where each reading lies against the layers beside it."""

    degc: Floats
    below: Floats
    above: Floats
    is_end: Mask
    outside_k: Floats


class OddProbes(Stateful):
    _accepted_degc: Floats = saved("accepted", may_be_unknown=True)
    _odd_readings: Floats = saved("spike_counts")
    _odd_s: Floats = saved("out_of_order_for")
    distrusted_s: Floats = saved("distrusted_for")

    def __init__(self, layers: Layers) -> None:
        self._layers = layers
        self._accepted_degc = np.full(len(layers.layer_of), np.nan)
        self._odd_readings, self._odd_s, self.distrusted_s = np.zeros((3, len(layers.layer_of)))

    def run_ahead(
        self,
        steps_s: Floats,
        is_flowing: Mask,
        degc: Floats,
        beside: tuple[Floats, Floats],
        is_stuck: Mask,
    ) -> OddCourse:
        """Changes no state. It holds up to and including the first spike or change of trust."""
        below, above = beside
        is_end = np.isnan(below) != np.isnan(above)
        outside_k = np.where(
            is_end,
            np.fmax(below - degc, degc - above),  # it may be as far as it likes on its own side
            np.fmax(degc - np.fmax(below, above), np.fmin(below, above) - degc),
        )
        placing = _Placing(degc, below, above, is_end, outside_k)
        accepted_degc = delayed(degc, self._accepted_degc)
        is_spike = self._find_spikes(placing, accepted_degc, is_flowing)
        return OddCourse(
            np.where(is_spike, accepted_degc, degc),
            is_spike,
            *self._follow_drift(placing, steps_s, is_spike, is_stuck),
        )

    def _find_spikes(self, placing: _Placing, accepted_degc: Floats, is_flowing: Mask) -> Mask:
        degc, below, above, is_end, outside_k = placing
        jump_k = np.abs(degc - accepted_degc)
        is_spike: Mask = (outside_k > _SPIKE_K) & (jump_k > _SPIKE_K)
        is_spike |= is_end & ~is_flowing[:, None] & (jump_k > 2 * _SPIKE_K)
        if is_spike.any():
            was_below, was_above = self._layers.neighbours(accepted_degc)
            beside_jump_k = np.fmax(np.abs(below - was_below), np.abs(above - was_above))
            is_spike &= ~(jump_k <= 2 * beside_jump_k)
            is_spike[0] &= (self._odd_readings < _SPIKE_READINGS) | (outside_k[0] > _END_DRIFT_K)
        return is_spike

    def _follow_drift(
        self, placing: _Placing, steps_s: Floats, is_spike: Mask, is_stuck: Mask
    ) -> tuple[Floats, Floats]:
        """For how long each probe has been out of order, and for how long it stays distrusted."""
        degc, below, above, is_end, outside_k = placing
        is_odd = outside_k > np.where(is_end, _END_DRIFT_K, _DRIFT_K)
        if not (is_odd.any() or self.distrusted_s.any()):
            return (never_s := np.zeros(degc.shape)), never_s
        # Two probes in the wrong order are both outside; blame the one further from its place.
        misfit_k = np.abs(degc - np.where(is_end, np.fmax(below, above), (below + above) / 2))
        worst_beside_k = np.fmax(*self._layers.neighbours(np.where(is_odd, misfit_k, 0.0)))
        is_odd &= ~(worst_beside_k > misfit_k) & ~is_spike
        counted_s = np.minimum(steps_s, _DRIFT_S / 3).cumsum()[:, None]
        odd_s = counted_s - held(~is_odd, counted_s, -self._odd_s)

        # On a gradient a drift does not show, so the probe stays out until calm water clears it.
        is_calm = is_end | (np.abs(above - below) < _CALM_K)
        is_cleared = (is_calm & (misfit_k < _DRIFT_K / 2)) | is_stuck
        now_s = steps_s.cumsum()[:, None]
        until_s = held((odd_s >= _DRIFT_S) & ~is_cleared, now_s + _DISTRUST_S, self.distrusted_s)
        return odd_s, np.where(is_cleared, 0.0, np.maximum(until_s - now_s, 0))

    def commit(self, course: OddCourse, row: int) -> None:
        """Takes on the state after that row."""
        self._odd_readings = ((0 if row else self._odd_readings) + 1.0) * course.is_spike[row]
        self._accepted_degc = course.accepted_degc[row]
        self._odd_s = course.odd_s[row]
        self.distrusted_s = course.distrusted_s[row]
