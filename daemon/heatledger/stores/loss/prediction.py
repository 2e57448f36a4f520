"""The loss that the designer predicted, for the store's age and temperatures."""

import math

import numpy as np

from heatledger.stores.loss.settings import PredictionSettings
from heatledger.streaming.integrators import SECONDS_PER_HOUR

_YEAR_S = 365.25 * 86400
_YOUNGEST_S = 86400.0  # the rate is infinite at age 0


def _sunk_share(settings: PredictionSettings, age_s: float) -> float:
    """It grows as √t, like the heat in a half-space, and levels off at 1."""
    return -math.expm1(-math.sqrt(max(age_s, 0) / settings.time_constant_s))


def predicted_kw(
    settings: PredictionSettings, ages_s: tuple[float, float], bottom_k: float, span_k: float
) -> float:
    """The mean between two ages, with the bottom above the ground and the top above that."""
    if settings.ages_s is not None and settings.loss_kw is not None:
        return float(np.interp(sum(ages_s) / 2, settings.ages_s, settings.loss_kw))
    lasting_kw = ((settings.bottom_w_k or 0) * bottom_k + (settings.span_w_k or 0) * span_k) / 1000
    sunk_kwh = 1000 * (
        (settings.sunk_bottom_mwh_k or 0) * bottom_k + (settings.sunk_span_mwh_k or 0) * span_k
    )
    early_s, late_s = ages_s
    share = _sunk_share(settings, late_s) - _sunk_share(settings, early_s)
    return lasting_kw + sunk_kwh * share * SECONDS_PER_HOUR / (late_s - early_s)


def ageing_factor(settings: PredictionSettings | None, age_s: float, is_buried: bool) -> float:
    """How the part of the loss that fades compares with that at one year of age."""
    if math.isnan(age_s) or not is_buried:
        return 1.0
    age_s = max(age_s, _YOUNGEST_S)
    if settings is None:
        return math.sqrt(_YEAR_S / age_s)
    if settings.ages_s is not None and settings.loss_kw is not None:
        now_kw, at_one_year_kw = np.interp(
            [age_s, _YEAR_S], settings.ages_s, settings.loss_kw
        ).tolist()
        return float(now_kw / at_one_year_kw) if at_one_year_kw > 0 else 1.0
    return (
        math.sqrt(_YEAR_S / age_s)
        * (1 - _sunk_share(settings, age_s))
        / (1 - _sunk_share(settings, _YEAR_S))
    )
