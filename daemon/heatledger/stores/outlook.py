"""The time until a store is full or empty."""

import math
from collections.abc import Sequence

from heatledger.parts.fields import FieldGroup
from heatledger.parts.sheet import Sheet
from heatledger.stores.content import Content

FIELDS = FieldGroup("The outlook, with meters")
_TO_FULL = FIELDS.value("time_to_full_h", "Time to full", "at the present power and loss")
_TO_EMPTY = FIELDS.value("time_to_empty_h", "Time to empty", "likewise")


def publish_outlook(
    sheet: Sheet,
    contents: Sequence[Content],
    modes: Sequence[str | float],
    true_powers_kw: Sequence[float],
    losses_kw: Sequence[float],
) -> None:
    hours = map(_hours_left, contents, modes, true_powers_kw, losses_kw)
    to_full_h, to_empty_h = zip(*hours, strict=True)
    sheet.show(_TO_FULL, to_full_h)
    sheet.show(_TO_EMPTY, to_empty_h)


def _hours_left(
    content: Content, mode: str | float, power_kw: float, loss_kw: float
) -> tuple[float, float]:
    rising_kw = power_kw - (0.0 if math.isnan(loss_kw) else loss_kw)
    if mode == "charging" and rising_kw > 0:
        return max(content.capacity_kwh - content.energy_kwh, 0.0) / rising_kw, math.nan
    if mode == "discharging" and rising_kw < 0:
        return math.nan, max(content.energy_kwh, 0.0) / -rising_kw
    return math.nan, math.nan
