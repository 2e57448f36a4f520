"""The site file's keys for a water store."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heatledger.loss.settings import GroundSettings
from heatledger.parts.roles import TEMPERATURE, Role, SignalNames
from heatledger.stores.fluid_settings import WithFluid
from heatledger.stores.kinds.water.shapes import Shape
from heatledger.stores.settings import StoreSettings
from heatledger_drivers.readings import Floats
from heatledger_drivers.settings import Positive, SettingError, Table, by_type
from heatledger_drivers.signals import Ends

STRING_KEYS = ("probes", "heights", "level")
"""The keys that say which probe is where, and which are under water."""
BODY_KEYS = (*STRING_KEYS, "shape", "volumes", "fluid", "glycol_fraction", "fills")
"""The keys that the mass and the heat of the water follow from."""
Profile = Annotated[
    float | list[float] | Literal["learned"], by_type(float, list[float], "learned")
]


class EvenHeights(Table):
    first: float
    step: float


class WaterSettings(StoreSettings, WithFluid):
    kind: Literal["water"]
    probes: SignalNames
    heights: Annotated[EvenHeights | list[float], by_type(EvenHeights, list[float])]
    shape: Shape | None = None
    volumes: list[Positive] | None = None
    level: str | None = None
    reference: Profile
    full: Profile | None = None
    ambient: str | None = None
    ground: GroundSettings | None = None
    volume_accuracy: float = Field(0.003, ge=0, lt=1)
    top_w_m2k: Positive | None = None
    level_range: Ends | None = None
    leak_limit: Positive = 0.01
    fills: bool = False
    is_buried: bool = Field(True, alias="buried")
    supply_degc: float | None = Field(None, alias="supply")
    inflow_degc: float | None = Field(None, alias="inflow_temperature")

    def per_probe(self, key: str) -> Floats:
        value = getattr(self, key)
        if isinstance(value, EvenHeights):
            return np.round(value.first + value.step * np.arange(len(self.probes), dtype=float), 9)
        return np.broadcast_to(np.array(value, dtype=float), len(self.probes))

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        if len(self.given("shape", "volumes")) != 1:
            raise SettingError("shape", "give either a shape, or volumes with one per probe")
        for key in ("heights", "volumes", "reference", "full"):
            value = getattr(self, key)
            if isinstance(value, list) and len(value) != len(self.probes):
                raise SettingError(
                    key,
                    f"has {len(value)} values for {len(self.probes)} probes; give one per probe",
                )
        heights_m = self.per_probe("heights")
        if heights_m.min() < 0:
            raise SettingError(
                "heights", f"{heights_m.min():g} m is below the floor; count up from it"
            )
        if self.shape is not None and heights_m.max() > self.shape.height:
            raise SettingError(
                "heights",
                f"{heights_m.max():g} m is above the shape's top, {self.shape.height:g} m",
            )
        fluid = self.properties()
        for key in self.given("reference", "full"):
            degc = np.array([]) if getattr(self, key) == "learned" else self.per_probe(key)
            if ((degc < fluid.lowest_degc) | (degc > fluid.highest_degc)).any():
                raise SettingError(
                    key,
                    f"must be within the fluid's range, {fluid.lowest_degc:g} to "
                    f"{fluid.highest_degc:g} °C",
                )
        if self.fills and (self.level is None or not isinstance(self.reference, float)):
            raise SettingError("fills", "needs a level, and one number as the reference")
        if self.full is not None and "learned" not in (self.full, self.reference):
            span_k = self.per_probe("full") - self.per_probe("reference")
            if span_k.min() < 0 or span_k.max() <= 0:
                raise SettingError("full", "must be above the reference")
        return self

    @property
    def has_water_balance(self) -> bool:
        """Whether a change in its mass is water that no meter saw."""
        return self.level is not None and not self.fills

    @property
    def has_loss_analysis(self) -> bool:
        return True

    def roles(self) -> Iterator[Role]:
        yield from super().roles()
        yield Role("probes", self.probes, TEMPERATURE)
        yield Role("level", [self.level], ("length",))
        yield Role("ambient", [self.ambient], TEMPERATURE, is_needed=False)
        if self.ground is not None:
            yield Role("ground.probes", self.ground.probes, TEMPERATURE, is_needed=False)
