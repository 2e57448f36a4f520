"""Water that enters or leaves unmetered, seen as a change in the store's mass.

The mass is noisy, and noise must not add up to a flow. So a change against the last direction
counts only once it is larger than a band, which follows the noise.
"""

import math

from heatledger.state.stateful import Stateful, saved
from heatledger.stores.kinds.water.settings import BODY_KEYS

_LEAST_BAND = 8e-4  # of the mass
_BAND_IN_NOISES = 7.0
_NOISE_MEMORY_STEPS = (10, 200)  # at first, and at most
_SMOOTHING = 0.2  # the share of a small change that is followed in one step


class WaterBalance(Stateful):
    label = "the water balance"
    rests_on = BODY_KEYS

    _settled_kg: float = saved("counted_mass", math.nan)
    _smoothed_kg: float = saved("smoothed_mass", math.nan)
    _direction: float = saved("last_direction", 0.0)
    _recent_kg: list[float] = saved("last_masses")
    _noise_kg: float = saved("noise", 0.0)
    _noise_samples: int = saved("noise_sample_count", 0)

    def __init__(self) -> None:
        self._recent_kg = []

    def gained_kg(self, mass_kg: float) -> float:
        """In this step; negative for water that has left."""
        band_kg = max(_LEAST_BAND * mass_kg, _BAND_IN_NOISES * self._noise_kg)
        self._learn_noise(mass_kg, band_kg)
        if math.isnan(self._settled_kg):
            self._settled_kg = self._smoothed_kg = mass_kg
        jump_kg = mass_kg - self._smoothed_kg  # smoothed within the noise, and followed beyond it
        self._smoothed_kg += jump_kg * min(1.0, _SMOOTHING + abs(jump_kg) / band_kg)
        change_kg = self._smoothed_kg - self._settled_kg
        if abs(change_kg) <= band_kg and change_kg * self._direction <= 0:
            return 0.0
        self._settled_kg = self._smoothed_kg
        self._direction = math.copysign(1, change_kg)
        return change_kg

    def _learn_noise(self, mass_kg: float, band_kg: float) -> None:
        """From the second difference, which a steady change does not have."""
        self._recent_kg = [*self._recent_kg[-2:], mass_kg]
        if len(self._recent_kg) == 3:
            bend_kg = abs(self._recent_kg[0] - 2 * self._recent_kg[1] + mass_kg) / 2
            least, most = _NOISE_MEMORY_STEPS
            self._noise_samples = min(self._noise_samples + 1, most)
            memory = max(self._noise_samples, least)
            self._noise_kg += (min(bend_kg, band_kg) - self._noise_kg) / memory
