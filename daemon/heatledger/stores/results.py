"""The fields that every store has, and their sum over a site's stores."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from heatledger.loss.fields import INTERVAL_FIELDS, LOSS, LOSS_HIGH, PRESENT_LOSS, STATUS
from heatledger.loss.status import STATUSES
from heatledger.parts.flows import mode_of
from heatledger.stores.condition import QUALITY
from heatledger.stores.content import CAPACITY, ENERGY, SOC, state_of_charge
from heatledger.stores.ledger import (
    BALANCE_LOSS,
    CHARGED,
    DISCHARGED,
    UNMETERED,
)
from heatledger.stores.metering.meters import MODE, POWER
from heatledger.stores.performance import EFFICIENCY, EFFICIENCY_FIELDS, efficiency_of
from heatledger.stores.settings import StoreSettings
from heatledger_drivers.readings import QUALITY_NAMES

Result = dict[str, Any]
"""Field to number or word. NaN stands for unknown, also in the place of a word."""
Columns = Mapping[str, Sequence[Any]]
"""Field to a value for each step."""

TOTAL = "total"
COMMON_FIELDS = (
    ENERGY, CAPACITY, SOC, POWER, MODE, CHARGED, DISCHARGED, BALANCE_LOSS, UNMETERED, LOSS,
    PRESENT_LOSS, EFFICIENCY,
)  # fmt: skip
TOTAL_FIELDS = (*COMMON_FIELDS, *INTERVAL_FIELDS, *EFFICIENCY_FIELDS[1:], STATUS, QUALITY)


def summed_stores(stores: Mapping[str, StoreSettings]) -> list[str]:
    """Those in the site's sum, if it has one. Cold is never added to heat."""
    chosen = {name: store for name, store in stores.items() if store.in_total}
    if len(chosen) < 2:
        return []
    return [name for name, store in chosen.items() if not store.stores_cold] or list(chosen)


def sum_columns(stores: Sequence[Columns], idle_kw: float) -> Columns:
    """A sum is unknown where any store's part is: a partial sum would look like a whole one.

    The ends of the intervals are added too, which holds even if the stores' errors go together.
    """
    qualities = list(zip(*(store[QUALITY.name] for store in stores), strict=True))
    unknown = [math.nan] * len(qualities)
    total: dict[str, Sequence[Any]] = {}
    for field in TOTAL_FIELDS:
        parts = zip(*(store.get(field.name, unknown) for store in stores), strict=True)
        total[field.name] = list(map(sum, parts)) if field.unit in ("kWh", "kW") else unknown
    total[SOC.name] = list(map(state_of_charge, total[ENERGY.name], total[CAPACITY.name]))
    modes = zip(*(store[MODE.name] for store in stores), strict=True)
    total[MODE.name] = [
        "idle" if set(own) == {"idle"} else mode_of(power_kw, idle_kw)
        for power_kw, own in zip(total[POWER.name], modes, strict=True)
    ]
    efficiencies = [
        efficiency_of(charged_kwh, loss_kwh, high_kwh - loss_kwh)
        if any(share == share for share in shares)
        else (math.nan,) * 3
        for charged_kwh, loss_kwh, high_kwh, *shares in zip(
            *(total[field.name] for field in (CHARGED, LOSS, LOSS_HIGH)),
            *(store[EFFICIENCY.name] for store in stores),
            strict=True,
        )
    ]
    for field, column in zip(EFFICIENCY_FIELDS, zip(*efficiencies, strict=True), strict=True):
        total[field.name] = column
    total[QUALITY.name] = [max(row, key=QUALITY_NAMES.index) for row in qualities]
    statuses = zip(*(store.get(STATUS.name, unknown) for store in stores), strict=True)
    total[STATUS.name] = [
        max(row, key=STATUSES.index) if all(own in STATUSES for own in row) else math.nan
        for row in statuses
    ]
    return total
