"""Brings readings into the form in which they are published and used."""

from collections.abc import Sequence

import numpy as np

from heatledger_drivers.readings import Readings
from heatledger_drivers.signals import Signal
from heatledger_drivers.units import pt100_degc


class Cleaner:
    def __init__(self, signals: Sequence[Signal]) -> None:
        self._pt100 = np.flatnonzero([signal.settings.unit == "ohm" for signal in signals])

    def __call__(self, readings: Readings) -> Readings:
        if not self._pt100.size:
            return readings
        values = readings.values.copy()
        values[self._pt100] = pt100_degc(values[self._pt100])
        return Readings.of(values, readings.quality)
