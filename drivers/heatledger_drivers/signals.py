"""What every device and signal has, whatever its protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, WithJsonSchema, field_validator

from heatledger_drivers.errors import suggest
from heatledger_drivers.ranges import expand_to
from heatledger_drivers.readings import Floats
from heatledger_drivers.settings import Seconds, SettingError, Table
from heatledger_drivers.units import UNITS


def _known_unit(unit: str) -> str:
    if unit not in UNITS:
        raise ValueError(f"unknown unit {unit!r}; {suggest(unit, UNITS, len(UNITS))}")
    return unit


UnitName = Annotated[str, AfterValidator(_known_unit), WithJsonSchema({"enum": list(UNITS)})]


class DeviceSettings(Table):
    url: str
    poll_s: Seconds | None = Field(None, alias="poll")
    timeout_s: Seconds = Field(1.0, alias="timeout")

    @property
    def endpoint(self) -> str:
        """Devices with the same endpoint share a connection."""
        return self.url

    def check_secrets(self) -> None:
        """Raise SettingError if a secret cannot be read."""


class SignalSettings(Table):
    """On its own, a signal that exists only in recorded data."""

    device: str | None = None
    unit: UnitName = "1"
    column: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    invalid: list[float] = Field(default_factory=list)

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be 0, which would make every reading the same")
        return scale

    def as_recorded(self) -> "SignalSettings":
        """The same signal in a file that holds it already scaled."""
        scaled = [raw * self.scale + self.offset for raw in self.invalid]
        return SignalSettings(invalid=[*scaled, *(float(f"{value:.12g}") for value in scaled)])

    def spread(self, count: int) -> list[Self]:
        """The settings of each signal in a range of `count`."""
        return [self.model_copy(update=keys) for keys in self._keys_along_range(count)]

    def _keys_along_range(self, count: int) -> list[dict[str, object]]:
        if self.column is None:
            return [{} for _ in range(count)]
        return [{"column": column} for column in self._expand("column", count)]

    def _expand(self, key: str, count: int) -> list[str]:
        try:
            return expand_to(getattr(self, key), count)
        except ValueError as error:
            raise SettingError(key, str(error)) from None


@dataclass(frozen=True)
class Signal:
    name: str
    index: int
    """Its place in every array of readings."""
    settings: SignalSettings


class Scaling:
    """Raw numbers to values in each signal's unit. Sentinels are tested before scaling."""

    def __init__(self, signals: Sequence[SignalSettings]) -> None:
        self._scale = np.array([signal.scale for signal in signals])
        self._offset = np.array([signal.offset for signal in signals])
        self._sentinels = np.full((max(len(s.invalid) for s in signals), len(signals)), np.nan)
        for column, signal in enumerate(signals):
            self._sentinels[: len(signal.invalid), column] = signal.invalid
        # Devices send −999.9 as a float32, which is not the double written in the site file.
        with np.errstate(over="ignore"):
            as_float32 = self._sentinels.astype(np.float32)
        is_small_whole = (self._sentinels == np.round(self._sentinels)) & (
            np.abs(self._sentinels) <= 2.0**64
        )
        self._sentinels = np.vstack([self._sentinels, np.where(is_small_whole, np.nan, as_float32)])

    def __call__(self, raw: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = raw * self._scale + self._offset
        if self._sentinels.size:
            values[(raw == self._sentinels).any(axis=0)] = np.nan
        return values
