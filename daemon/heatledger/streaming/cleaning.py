"""Brings readings into the form in which they are published and used."""

from collections.abc import Sequence

from heatledger_drivers.conversion import Calibration
from heatledger_drivers.readings import Readings
from heatledger_drivers.signals import Signal

LARGEST_READING = 1e15
"""In any unit. Nothing is computed from a larger value, so that no sum or square overflows."""


class Cleaner:
    def __init__(self, signals: Sequence[Signal]) -> None:
        self._calibrate = Calibration([signal.settings for signal in signals])

    def __call__(self, readings: Readings) -> Readings:
        if not self._calibrate.is_needed:
            return readings
        return Readings.of(self._calibrate(readings.values), readings.quality)
