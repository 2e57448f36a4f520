"""Density and enthalpy of water and of glycol mixtures, as polynomials in temperature."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import polynomial

from heatledger.physics import Floats

Temperature = TypeVar("Temperature", float, Floats)
KJ_PER_KWH = 3600.0


def _horner(coefficients: tuple[float, ...], degc: Temperature) -> Temperature:
    scaled = degc / 100
    total = scaled * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * scaled
    return total + coefficients[0]


@dataclass(frozen=True)
class Fluid:
    """Coefficients are for rising powers of T / 100 °C."""

    density_coefficients: tuple[float, ...]
    enthalpy_coefficients: tuple[float, ...]
    lowest_degc: float
    highest_degc: float

    def density_kg_m3(self, degc: Temperature) -> Temperature:
        return _horner(self.density_coefficients, degc)

    def enthalpy_kj_kg(self, degc: Temperature) -> Temperature:
        return _horner(self.enthalpy_coefficients, degc)


WATER = Fluid(
    (
        999.847269,
        6.52055627,
        -87.2154418,
        81.282852,
        -73.8693485,
        45.4081199,
        -16.0050194,
        2.3842239,
    ),
    (
        0.0599129337,
        421.955692,
        -16.7404152,
        35.8296614,
        -44.0668449,
        32.7838185,
        -12.6405264,
        1.99265469,
    ),
    lowest_degc=-2.0,  # leaves room for a probe's error in ice water
    highest_degc=160.0,
)
"""Liquid water from 0 to 160 °C, at 1 atm or, above boiling, on the saturation line.

A least-squares fit to IAPWS-95 (Wagner and Pruß, 2002) as CoolProp evaluates it.
"""


def glycol_mixture(glycol: str, mass_fraction: float) -> Fluid:
    """Water with up to 60 % by mass of "propylene_glycol" or "ethylene_glycol".

    Valid from the freezing point to 100 °C. Melinder, Properties of Secondary Working Fluids for
    Indirect Systems (2010), through SecondaryCoolantProps. His correlations are cubic in
    temperature, so the cubic fits here reproduce them.
    """
    from scp import get_fluid

    mixture = get_fluid(glycol, concentration=mass_fraction)
    degc = np.linspace(mixture.t_min, mixture.t_max, 8)
    density = polynomial.polyfit(degc / 100, [mixture.density(t) for t in degc], 3)
    heat_kj_kgk = polynomial.polyfit(degc / 100, [mixture.specific_heat(t) / 1e3 for t in degc], 3)
    enthalpy = polynomial.polyint(heat_kj_kgk, scl=100)
    return Fluid(tuple(density.tolist()), tuple(enthalpy.tolist()), mixture.t_min, mixture.t_max)


def water_heat_kwh_m3(degc: Floats, reference_degc: Floats) -> Floats:
    """Heat in a cubic metre of water above a reference: ρ(T)·(h(T) − h(T_ref))."""
    above_kj_kg = WATER.enthalpy_kj_kg(degc) - WATER.enthalpy_kj_kg(reference_degc)
    return WATER.density_kg_m3(degc) * above_kj_kg / KJ_PER_KWH


_ZERO_DEGC_K = 273.15


def _entropy_coefficients() -> tuple[float, ...]:
    """ds = dh / T along the same line as the enthalpy."""
    scaled = np.linspace(0, WATER.highest_degc / 100, 40)
    slope = polynomial.polyval(scaled, polynomial.polyder(WATER.enthalpy_coefficients))
    fitted = polynomial.polyfit(scaled, slope / (100 * scaled + _ZERO_DEGC_K), 6)
    return tuple(polynomial.polyint(fitted).tolist())


_ENTROPY_COEFFICIENTS = _entropy_coefficients()


def water_exergy_kj_kg(degc: Floats, surroundings_degc: float) -> Floats:
    """The work that could be had: (h − h0) − T0·(s − s0), from 0 to 160 °C."""
    surroundings_k = surroundings_degc + _ZERO_DEGC_K
    free = tuple(
        h - surroundings_k * s
        for h, s in zip(WATER.enthalpy_coefficients, _ENTROPY_COEFFICIENTS, strict=True)
    )
    return _horner(free, degc) - _horner(free, surroundings_degc)
