"""A stratified column of water, as cells of equal mass that the flow pushes up and down."""

import numpy as np
from scipy.optimize import isotonic_regression

from heatledger_sim import water
from heatledger_sim.plant import Floats


class WaterColumn:
    def __init__(self, area_m2: float, level_m: float, profile_degc: Floats) -> None:
        self._area_m2 = area_m2
        self._enthalpy_j_kg = water.enthalpy_j_kg(profile_degc)
        self.mass_kg = float(area_m2 * level_m / np.mean(1 / water.density_kg_m3(profile_degc)))
        self._shares = np.linspace(0, 1, len(profile_degc) + 1)
        self._update()

    def _update(self) -> None:
        self.degc = water.temperature_degc(self._enthalpy_j_kg)
        cell_m = self.mass_kg / len(self.degc) / water.density_kg_m3(self.degc) / self._area_m2
        self.edges_m = np.concatenate([[0.0], np.cumsum(cell_m)])

    @property
    def level_m(self) -> float:
        return float(self.edges_m[-1])

    def degc_at(self, heights_m: Floats) -> Floats:
        return np.interp(heights_m, (self.edges_m[1:] + self.edges_m[:-1]) / 2, self.degc)

    def heat_j(self, reference_degc: float) -> float:
        return self.mass_kg * float(
            self._enthalpy_j_kg.mean() - water.enthalpy_j_kg(reference_degc)
        )

    def outlet_degc(self, down_kg: float) -> float:
        """The mean of the water that would leave at the bottom (or, if negative, the top)."""
        cells = abs(down_kg) / self.mass_kg * len(self.degc)
        from_outlet = self._enthalpy_j_kg if down_kg > 0 else self._enthalpy_j_kg[::-1]
        shares = np.clip(cells - np.arange(int(cells) + 1), 0, 1)
        return float(water.temperature_degc(shares @ from_outlet[: len(shares)] / cells))

    def exchange(self, down_kg: float, inlet_degc: float) -> None:
        """Push water in at the top (or, if negative, the bottom), and as much out."""
        self._remap(down_kg, self.mass_kg + down_kg, float(water.enthalpy_j_kg(inlet_degc)))

    def add_at_bottom(self, mass_kg: float, degc: float) -> None:
        """A negative mass is pumped out, at the temperature that it has."""
        self._remap(-mass_kg, self.mass_kg, float(water.enthalpy_j_kg(degc)))

    def _remap(self, from_kg: float, to_kg: float, outside_j_kg: float) -> None:
        """Keep the stretch between two masses, counted from the floor. Energy is conserved."""
        cells = len(self._enthalpy_j_kg)
        below_j = np.concatenate([[0.0], np.cumsum(self._enthalpy_j_kg)]) * self.mass_kg / cells
        edges_kg = from_kg + (to_kg - from_kg) * self._shares
        outside_kg = edges_kg - np.clip(edges_kg, 0, self.mass_kg)
        below_j = (
            np.interp(edges_kg, self.mass_kg * self._shares, below_j) + outside_kg * outside_j_kg
        )
        self.mass_kg = to_kg - from_kg
        self._enthalpy_j_kg = np.diff(below_j) * cells / self.mass_kg

    def settle(self, lost_j: Floats, diffusivity_m2_s: float, step_s: float) -> None:
        """Take heat from each cell, conduct between them, and mix wherever cold lies on warm."""
        enthalpy = self._enthalpy_j_kg - lost_j * len(lost_j) / self.mass_kg
        fourier = diffusivity_m2_s * step_s / (self.level_m / len(enthalpy)) ** 2
        downward = min(fourier, 0.4) * np.diff(enthalpy)
        enthalpy[:-1] += downward
        enthalpy[1:] -= downward
        self._enthalpy_j_kg = isotonic_regression(enthalpy).x
        self._update()
