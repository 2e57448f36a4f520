"""Units that a signal may declare, and their conversion to one base unit per dimension."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """base = value·factor + offset. Bases: °C, m³/s, kg/s, m, m³, kg, bar absolute, kW, kWh, s."""

    dimension: str
    factor: float = 1.0
    offset: float = 0.0


UNITS = {
    "degC": Unit("temperature"),
    "K": Unit("temperature", 1, -273.15),
    "degF": Unit("temperature", 5 / 9, -32 * 5 / 9),
    "ohm": Unit("temperature"),  # turned into °C by pt100_degc before anything else sees it
    "m3/s": Unit("volume flow"),
    "m3/h": Unit("volume flow", 1 / 3600),
    "l/s": Unit("volume flow", 1e-3),
    "l/min": Unit("volume flow", 1e-3 / 60),
    "l/h": Unit("volume flow", 1e-3 / 3600),
    "kg/s": Unit("mass flow"),
    "kg/h": Unit("mass flow", 1 / 3600),
    "t/h": Unit("mass flow", 1000 / 3600),
    "m": Unit("length"),
    "cm": Unit("length", 1e-2),
    "mm": Unit("length", 1e-3),
    "m3": Unit("volume"),
    "l": Unit("volume", 1e-3),
    "kg": Unit("mass"),
    "m/s": Unit("velocity"),
    "bar": Unit("pressure"),
    "barg": Unit("pressure", 1, 1.01325),
    "Pa": Unit("pressure", 1e-5),
    "kPa": Unit("pressure", 1e-2),
    "MPa": Unit("pressure", 10),
    "W": Unit("power", 1e-3),
    "kW": Unit("power"),
    "MW": Unit("power", 1e3),
    "Wh": Unit("energy", 1e-3),
    "kWh": Unit("energy"),
    "MWh": Unit("energy", 1e3),
    "MJ": Unit("energy", 1 / 3.6),
    "GJ": Unit("energy", 1000 / 3.6),
    "s": Unit("time"),
    "%": Unit("plain number", 1e-2),
    "1": Unit("plain number"),
}

# Generous limits, in base units, of what an instrument at a heat store can show.
_PLAUSIBLE = {
    "temperature": (-60, 600),
    "volume flow": (-20, 20),
    "mass flow": (-2e4, 2e4),
    "length": (-5, 500),
    "velocity": (-50, 50),
    "pressure": (0, 1500),
    "power": (-2e6, 2e6),
}


def is_plausible(value: float, unit_name: str) -> bool:
    """Words in the wrong order mostly give something huge, or tiny but not zero."""
    unit = UNITS[unit_name]
    low, high = _PLAUSIBLE.get(unit.dimension, (-1e12, 1e12))
    return low <= value * unit.factor + unit.offset <= high and not 0 < abs(value) < 1e-6
