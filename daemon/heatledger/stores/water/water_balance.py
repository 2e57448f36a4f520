"""Water that enters or leaves unmetered, seen as a change in the store's mass."""

import math

from heatledger.physics.fluids import KJ_PER_KWH, Fluid
from heatledger.stores.content import NO_EXCHANGE, Exchange
from heatledger.streaming.state import Stateful

_LEAST_BAND = 8e-4  # of the mass
_BAND_IN_NOISES = 7.0


class WaterBalance(Stateful):
    """A turn counts only once it is larger than the noise, so that noise does not add up."""

    saved = (
        "inflow_kg",
        "outflow_kg",
        "_settled_kg",
        "_direction",
        "_smoothed_kg",
        "_recent_kg",
        "_noise_kg",
        "_noise_samples",
    )

    def __init__(self, fluid: Fluid) -> None:
        self._fluid = fluid
        self.inflow_kg = self.outflow_kg = 0.0
        self._settled_kg = self._smoothed_kg = math.nan
        self._direction = 0.0
        self._recent_kg: list[float] = []
        self._noise_kg, self._noise_samples = 0.0, 0

    def step(
        self,
        mass_kg: float,
        reference_degc: float,
        inflow_degc: float,
        bottom_degc: float,
        top_degc: float,
    ) -> Exchange:
        band_kg = max(_LEAST_BAND * mass_kg, _BAND_IN_NOISES * self._noise_kg)
        self._recent_kg = [*self._recent_kg[-2:], mass_kg]
        if len(self._recent_kg) == 3:  # a steady change has no second difference
            bend_kg = abs(self._recent_kg[0] - 2 * self._recent_kg[1] + mass_kg) / 2
            self._noise_samples = min(self._noise_samples + 1, 200)
            self._noise_kg += (min(bend_kg, band_kg) - self._noise_kg) / max(
                self._noise_samples, 10
            )
        if math.isnan(self._settled_kg):
            self._settled_kg = self._smoothed_kg = mass_kg
        jump_kg = mass_kg - self._smoothed_kg  # smoothed within the noise, and followed beyond it
        self._smoothed_kg += jump_kg * min(1.0, 0.2 + abs(jump_kg) / band_kg)
        change_kg = self._smoothed_kg - self._settled_kg
        if abs(change_kg) <= band_kg and change_kg * self._direction <= 0:
            return NO_EXCHANGE
        self._settled_kg, self._direction = self._smoothed_kg, math.copysign(1, change_kg)
        usual_kj_kg = self._fluid.enthalpy_kj_kg(inflow_degc if change_kg > 0 else bottom_degc)
        usual_kwh = (
            change_kg * (usual_kj_kg - self._fluid.enthalpy_kj_kg(reference_degc)) / KJ_PER_KWH
        )
        at_top_kwh = change_kg * (self._fluid.enthalpy_kj_kg(top_degc) - usual_kj_kg) / KJ_PER_KWH
        if change_kg > 0:
            self.inflow_kg += change_kg
            return Exchange(usual_kwh, if_in_at_top_kwh=at_top_kwh)
        self.outflow_kg -= change_kg
        return Exchange(usual_kwh, if_out_at_top_kwh=at_top_kwh)
