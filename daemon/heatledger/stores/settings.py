"""The site file's keys that all kinds of store share."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from heatledger.stores.fluid_settings import WithFluid
from heatledger.stores.loss.settings import LossSettings, PredictionSettings
from heatledger.stores.roles import Role, SignalNames
from heatledger_drivers.errors import suggest
from heatledger_drivers.settings import Positive, SettingError, Table

USUAL_CONDUCTIVITY_W_MK, USUAL_HEAT_CAPACITY_J_M3K = 2.5, 2.2e6
FIELD_NAME = r"\w[\w-]{0,63}"
TEMPERATURE = ("temperature",)
_FORMS = (("flow", "hot", "cold"), ("power",), ("charged", "discharged"))
_KEYS_OF_FORM = {
    "flow": {"flow_at", "fluid", "glycol_fraction", "cutoff", "invert"},
    "power": {"cutoff", "invert"},
    "charged": {"rollover"},
}


class MeterSettings(WithFluid):
    flow: str | None = None
    hot: str | None = None
    cold: str | None = None
    flow_at: Literal["hot", "cold"] = "cold"
    power: str | None = None
    charged: str | None = None
    discharged: str | None = None
    rollover: Positive | None = None
    cutoff: float = Field(0.0, ge=0)
    invert: bool = False
    max_power_kw: Positive | None = Field(None, alias="max_power")
    covers: Literal["next", "previous"] | None = None
    port: str = "main"
    accuracy: float = Field(0.05, gt=0, lt=1)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        forms = [form for form in _FORMS if self.given(*form)]
        if len(forms) != 1:
            raise ValueError(
                "give one form: flow, hot and cold; or power; or charged and discharged"
            )
        [form] = forms
        if form[0] == "flow":
            for key in set(form) - set(self.given(*form)):
                raise SettingError(key, "is missing; a flow meter needs flow, hot and cold")
            if self.hot == self.cold:
                raise SettingError("cold", "is the same signal as hot")
        if self.charged is not None and self.charged == self.discharged:
            raise SettingError("discharged", "is the same signal as charged")
        foreign = set.union(*_KEYS_OF_FORM.values()) - _KEYS_OF_FORM[form[0]]
        for key in foreign & self.model_fields_set:
            raise SettingError(key, f"does not apply to a meter with {' and '.join(form)}")
        return self

    def roles(self) -> Iterator[Role]:
        yield Role("flow", [self.flow], ("volume flow", "mass flow"))
        yield Role("hot", [self.hot], TEMPERATURE)
        yield Role("cold", [self.cold], TEMPERATURE)
        yield Role("power", [self.power], ("power",))
        yield Role("charged", [self.charged], ("energy",))
        yield Role("discharged", [self.discharged], ("energy",))


class GroundSettings(Table):
    temperature_degc: float = Field(alias="temperature", ge=-30, le=100)
    conductivity_w_mk: Positive | None = Field(None, alias="conductivity", le=20)
    heat_capacity_j_m3k: float | None = Field(None, alias="heat_capacity", ge=1e4, le=1e7)
    probes: SignalNames = Field(default_factory=list)
    depths_m: list[Annotated[float, Field(ge=0)]] = Field(default_factory=list, alias="depths")
    height_m: float | None = Field(None, alias="height")

    @property
    def assumed_conductivity_w_mk(self) -> float:
        return self.conductivity_w_mk or USUAL_CONDUCTIVITY_W_MK

    @property
    def assumed_heat_capacity_j_m3k(self) -> float:
        return self.heat_capacity_j_m3k or USUAL_HEAT_CAPACITY_J_M3K

    @model_validator(mode="after")
    def _check_depths(self) -> Self:
        if len(set(self.depths_m)) != len(self.probes) or len(self.depths_m) != len(self.probes):
            raise SettingError(
                "depths", f"needs {len(self.probes)} different depths, one per probe"
            )
        return self


def places_by_port(meters: Mapping[str, MeterSettings]) -> list[list[int]]:
    """The first of each port leads it."""
    ports: dict[str, list[int]] = {}
    for place, meter in enumerate(meters.values()):
        ports.setdefault(meter.port, []).append(place)
    return list(ports.values())


def _as_date(value: object) -> object:
    if isinstance(value, str):
        try:
            return date.fromisoformat(value)
        except ValueError:
            raise ValueError("must be a date, such as 2024-06-10") from None
    return value.date() if isinstance(value, datetime) else value


class StoreSettings(Table):
    kind: str
    meters: dict[str, MeterSettings] = Field(default_factory=dict)
    idle_power_kw: float | None = Field(None, alias="idle_power", ge=0)
    commissioned: Annotated[date, BeforeValidator(_as_date)] | None = None
    in_total: bool = True
    loss: LossSettings = Field(default_factory=LossSettings)
    prediction: PredictionSettings | None = None

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.loss.meter is not None and self.loss.meter not in self.meters:
            raise SettingError(
                "loss.meter", f"no such meter; {suggest(self.loss.meter, self.meters)}"
            )
        if self.prediction is not None and self.commissioned is None:
            raise SettingError("commissioned", "is missing; the predicted loss depends on the age")
        is_formula = self.prediction is not None and self.prediction.ages_s is None
        if is_formula and getattr(self, "ground", None) is None:
            raise SettingError(
                "ground", "is missing; the predicted loss counts from its temperature"
            )
        return self

    @model_validator(mode="after")
    def _check_meters(self) -> Self:
        has_one_port = len({meter.port for meter in self.meters.values()}) == 1
        for name, meter in self.meters.items():
            if not re.fullmatch(FIELD_NAME, name):
                raise SettingError(
                    "meters",
                    f"{name!r} becomes part of field names; use letters, digits, _ and - only",
                )
            if has_one_port and len(meter.given("charged", "discharged")) == 1:
                raise SettingError(
                    f"meters.{name}",
                    "counts one direction only, so the other would pass for loss; give both "
                    "charged and discharged, or the other direction as a meter on another port",
                )
        return self

    @property
    def has_loss_analysis(self) -> bool:
        """Whether its energy is measured apart from its meters."""
        return False

    def travelling_signals(self) -> list[str]:
        """Those that are expected to go offline."""
        return []

    def roles(self) -> Iterator[Role]:
        for name, meter in self.meters.items():
            for role in meter.roles():
                yield role._replace(key=f"meters.{name}.{role.key}")
