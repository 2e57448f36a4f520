"""Water properties, from other sources than the daemon's."""

import numpy as np

from heatledger_sim.arrays import Floats

_DEGC = np.linspace(0, 150, 601)
# The integral of the specific heat in Bai et al., Renewable Energy 150 (2020).
_ENTHALPY_J_KG = 4209.1 * _DEGC - 1.328 / 2 * _DEGC**2 + 0.01432 / 3 * _DEGC**3
# Kell, J. Chem. Eng. Data 20 (1975).
_KELL = (-280.54253e-12, 105.56302e-9, -46.170461e-6, -7.9870401e-3, 16.945176, 999.83952)
_DENSITY_KG_M3 = np.polyval(_KELL, _DEGC) / (1 + 16.879850e-3 * _DEGC)


def density_kg_m3(degc: Floats | float) -> Floats:
    return np.asarray(np.interp(degc, _DEGC, _DENSITY_KG_M3))


def enthalpy_j_kg(degc: Floats | float) -> Floats:
    return np.asarray(np.interp(degc, _DEGC, _ENTHALPY_J_KG))


def temperature_degc(enthalpy: Floats | float) -> Floats:
    return np.asarray(np.interp(enthalpy, _ENTHALPY_J_KG, _DEGC))
