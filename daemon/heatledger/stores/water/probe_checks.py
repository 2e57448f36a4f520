"""Gives each reading of a probe string its fault, if it has one.

A probe is judged against the trusted probes beside it, so each verdict can change the next. Many
rows are judged at once as if none did, and the work is kept up to the first verdict that does.
"""

import numpy as np

from heatledger.physics.fluids import Fluid
from heatledger.stores.water.layers import Layers
from heatledger.stores.water.odd_probes import OddProbes
from heatledger.stores.water.stuck_probes import StuckProbes
from heatledger.streaming.block import Mask
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats, Indices

FAULTS = ("", "missing", "out of range", "spike", "stuck", "drifting")
_SOUND, _MISSING, _OUT_OF_RANGE, _SPIKE, _STUCK, _DRIFTING = range(len(FAULTS))
_LEAST_ROWS_AHEAD = 16


class ProbeChecks(Stateful):
    merged = ("_stuck", "_odd")

    def __init__(self, layers: Layers, fluid: Fluid) -> None:
        self._layers, self._fluid = layers, fluid
        self._stuck, self._odd = StuckProbes.new(len(layers.layer_of)), OddProbes(layers)

    def judge(self, steps_s: Floats, degc: Floats, is_flowing: Mask) -> tuple[Indices, Mask]:
        """Per row, an index into FAULTS for each probe, and whether the whole string is frozen.

        `degc` is NaN for a probe that is bad or in the air.
        """
        faults, is_frozen = np.isnan(degc).astype(np.intp), np.zeros(len(degc), bool)
        faults[(degc < self._fluid.lowest_degc) | (degc > self._fluid.highest_degc)] = _OUT_OF_RANGE
        degc = np.where(faults, np.nan, degc)
        first, ahead = 0, len(degc)
        while first < len(degc):
            rows = slice(first, first + ahead)
            count = self._advance(
                steps_s[rows], degc[rows], is_flowing[rows], faults[rows], is_frozen[rows]
            )
            first, ahead = first + count, 2 * count + _LEAST_ROWS_AHEAD
        return faults, is_frozen

    def _advance(
        self, steps_s: Floats, degc: Floats, is_flowing: Mask, faults: Indices, is_frozen: Mask
    ) -> int:
        """Fills in `faults` and `is_frozen` for as many rows as it returns."""
        was_stuck, was_distrusted = self._stuck.is_stuck > 0, self._odd.distrusted_s > 0
        beside = self._layers.neighbours(np.where(was_stuck | was_distrusted, np.nan, degc))
        stuck = self._stuck.foresee(steps_s * is_flowing, degc, *beside)
        odd = self._odd.foresee(steps_s, is_flowing, degc, beside, stuck.is_stuck)
        is_distrusted = odd.distrusted_s > 0
        is_news = odd.is_spike | (stuck.is_stuck != was_stuck) | (is_distrusted != was_distrusted)
        is_news[-1] = True
        count = int(is_news.any(axis=1).argmax()) + 1
        self._stuck.go_to(stuck, count - 1)
        self._odd.go_to(odd, count - 1)

        faults, is_frozen[:count] = faults[:count], stuck.is_frozen[:count]
        faults[odd.is_spike[:count]] = _SPIKE
        faults[is_distrusted[:count] & (faults == _SOUND)] = _DRIFTING
        faults[stuck.is_stuck[:count]] = _STUCK
        return count
