"""The site file's keys for Modbus devices and their signals."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from heatledger_drivers.modbus.codec import ByteOrder, DataType, word_count
from heatledger_drivers.settings import SettingError, split_network_url
from heatledger_drivers.signals import DeviceSettings, SignalSettings

SCHEMES = ("modbus+tcp",)
Area = Literal["holding", "input", "coil", "discrete"]
AREAS: tuple[Area, ...] = ("holding", "input", "coil", "discrete")
BIT_AREAS = ("coil", "discrete")
Address = Annotated[int, Field(ge=0, le=0xFFFF)]


class ModbusDevice(DeviceSettings):
    unit_id: int = Field(1, ge=0, le=255)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        split_network_url(url, *SCHEMES)
        return url

    @property
    def host_and_port(self) -> tuple[str, int]:
        parts = split_network_url(self.url, *SCHEMES)
        return parts.hostname or "", parts.port or 502

    @property
    def endpoint(self) -> str:
        return "modbus {}:{}".format(*self.host_and_port)


class ModbusSignal(SignalSettings):
    holding: Address | None = None
    input: Address | None = None
    coil: Address | None = None
    discrete: Address | None = None
    type: DataType | None = None
    order: ByteOrder = "ABCD"
    bit: int | None = Field(None, ge=0)

    @property
    def area(self) -> Area:
        return next(area for area in AREAS if getattr(self, area) is not None)

    @property
    def address(self) -> int:
        return int(getattr(self, self.area))

    @property
    def data_type(self) -> DataType:
        return self.type or "uint16"

    @property
    def size(self) -> int:
        """How many addresses it takes."""
        return word_count(self.data_type)

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if len(self.given(*AREAS)) != 1:
            raise ValueError("give one address: holding, input, coil or discrete")
        if self.area in BIT_AREAS:
            for key in self.given("type", "bit"):
                raise SettingError(key, f"a {self.area} is a single bit; remove this key")
        if self.address + self.size > 0x10000:
            raise SettingError(self.area, "runs past the last address, 65535")
        if self.bit is not None and self.data_type.startswith("float"):
            raise SettingError("bit", "needs an integer type")
        if self.bit is not None and self.bit >= 16 * self.size:
            raise SettingError("bit", f"{self.data_type} has bits 0 to {16 * self.size - 1}")
        self._check_sentinels()
        return self

    def _check_sentinels(self) -> None:
        """A sentinel that the type cannot hold would let the fault through as a measurement."""
        if self.data_type.startswith("float"):
            return
        limits = np.iinfo(self.data_type)
        for sentinel in self.invalid:
            if not (float(limits.min) <= sentinel <= float(limits.max) and sentinel % 1 == 0):
                raise SettingError(
                    "invalid",
                    f"{self.data_type} never reads {sentinel:.15g}; give the raw whole number "
                    f"before scaling, {limits.min} to {limits.max}",
                )

    def _keys_along_range(self, count: int) -> list[dict[str, object]]:
        if self.address + count * self.size > 0x10000:
            raise SettingError(self.area, "the range runs past the last address, 65535")
        return [
            keys | {self.area: self.address + place * self.size}
            for place, keys in enumerate(super()._keys_along_range(count))
        ]
