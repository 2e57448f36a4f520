"""The temperatures between which a water store's energy is counted: given, or learned."""

import math
from typing import NamedTuple

import numpy as np

from heatledger.physics.fluids import KJ_PER_KWH, Fluid
from heatledger.state.resumption import Resumption
from heatledger.state.stateful import Stateful, nested
from heatledger.stores.kinds.water.extremes import ExtremeProfiles
from heatledger.stores.kinds.water.layers import Layers
from heatledger.stores.kinds.water.profile import Profiles
from heatledger.stores.kinds.water.settings import WaterSettings
from heatledger_drivers.readings import Floats

_USUAL_SPAN_K = 50.0


class LimitRows(NamedTuple):
    """A row for each step."""

    reference_kj_kg: Floats
    full_kwh_m3: Floats
    coldest_degc: Floats
    span_k: Floats
    shift_kwh: Floats
    """By how much a newly learned reference moves the energy."""


class Limits(Stateful):
    _extremes: ExtremeProfiles = nested("extremes")

    def __init__(self, settings: WaterSettings, layers: Layers, fluid: Fluid) -> None:
        self._settings = settings
        self._layers = layers
        self._fluid = fluid
        self._extremes = ExtremeProfiles(len(layers.heights_m))
        self._update()

    def _learned(self) -> dict[str, Floats]:
        return {"reference": self._extremes.lowest_degc, "full": self._extremes.highest_degc}

    def _update(self) -> None:
        reference_degc, full_degc = (
            learned
            if getattr(self._settings, key) == "learned"
            else self._layers.mean_per_layer(self._settings.per_probe(key))
            for key, learned in self._learned().items()
        )
        coldest_degc = reference_degc.min()
        self._present = (
            self._fluid.enthalpy_kj_kg(reference_degc),
            self._fluid.heat_kwh_m3(full_degc, reference_degc),
            coldest_degc,
            full_degc.max() - coldest_degc,
        )

    @property
    def range_degc(self) -> list[float]:
        coldest_degc, span_k = map(float, self._present[2:])
        return [coldest_degc, coldest_degc + (span_k if span_k > 0 else _USUAL_SPAN_K)]

    def follow(self, profiles: Profiles, masses_kg: Floats) -> LimitRows:
        count = len(masses_kg)
        columns = [np.asarray(part)[None].repeat(count, axis=0) for part in self._present]
        rows = LimitRows._make([*columns, np.zeros(count)])
        means_degc = (profiles.volumes_m3 * profiles.degc).sum(axis=1) / profiles.volume_m3
        is_learned = "learned" in (self._settings.reference, self._settings.full)
        is_first = math.isnan(self._extremes.lowest_degc[0])
        is_doubtful = profiles.quality.tolist()
        for row, mean_degc in enumerate(means_degc.tolist()):
            if math.isnan(mean_degc) or (is_doubtful[row] and not is_first):
                continue
            if self._extremes.add(profiles.degc[row], mean_degc) and is_learned:
                before_kj_kg = self._present[0]
                self._update()
                for column, part in zip(columns, self._present, strict=True):
                    column[row:] = part
                shift_kj = 0.0 if is_first else masses_kg[row] @ (before_kj_kg - self._present[0])
                rows.shift_kwh[row] = shift_kj / KJ_PER_KWH
            is_first = False
        return rows

    def advice(self) -> list[str]:
        return [
            f"{key} = {np.round(degc[self._layers.layer_of], 1).tolist()}"
            for key, degc in self._learned().items()
            if not np.isnan(degc).any()
        ]

    def restored(self, resumption: Resumption) -> None:
        self._update()
