"""The site file's keys for heat loss."""

import itertools
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from heatledger_drivers.settings import Seconds, SecondsOrAuto, SettingError, Table

StudyMethod = Literal[
    "gradient_second", "gradient_first", "energy_difference", "steady_losses", "combined"
]
STUDY_METHODS: tuple[str, ...] = get_args(StudyMethod)
_FORMULA_KEYS = ("bottom_w_k", "span_w_k", "sunk_bottom_mwh_k", "sunk_span_mwh_k")


class LossSettings(Table):
    method: Literal["calibrated", StudyMethod] = "calibrated"
    meter: str | None = None
    rock_returns: bool = True
    all_scenarios: bool = False
    window_s: SecondsOrAuto = Field("auto", alias="window")
    warm_up_s: Seconds = Field(3500 * 3600.0, alias="warm_up")


class PredictionSettings(Table):
    bottom_w_k: float | None = Field(None, ge=0)
    span_w_k: float | None = Field(None, ge=0)
    sunk_bottom_mwh_k: float | None = Field(None, ge=0)
    sunk_span_mwh_k: float | None = Field(None, ge=0)
    time_constant_s: Seconds = Field(2900 * 86400.0, alias="time_constant")
    ages_s: list[Seconds] | None = Field(None, alias="ages", min_length=1)
    loss_kw: list[float] | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        is_table = bool(self.given("ages_s", "loss_kw"))
        if is_table == bool(self.given(*_FORMULA_KEYS)):
            raise ValueError(f"give ages and loss_kw; or some of {', '.join(_FORMULA_KEYS)}")
        if is_table and len(self.ages_s or ()) != len(self.loss_kw or ()):
            raise SettingError("loss_kw", "needs one value per age")
        if any(early >= late for early, late in itertools.pairwise(self.ages_s or ())):
            raise SettingError("ages", "must rise")
        return self
