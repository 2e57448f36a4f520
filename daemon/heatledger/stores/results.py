"""A store's result, and the sum over a site's stores."""

import math
from collections.abc import Sequence
from typing import Any

from heatledger_drivers.readings import QUALITY_NAMES

Result = dict[str, Any]
"""Field to number or word. NaN stands for unknown, also in the place of a word."""

TOTAL = "total"
CONTENT_FIELDS = ("energy_kwh", "capacity_kwh", "soc")
LEDGER_FIELDS = (
    "power_kw",
    "mode",
    "charged_kwh",
    "discharged_kwh",
    "loss_balance_kwh",
    "unmetered_kwh",
    "loss_kwh",
    "loss_kw",
    "efficiency",
)
INTERVAL_FIELDS = ("loss_low_kwh", "loss_high_kwh", "loss_low_kw", "loss_high_kw")
TOTAL_FIELDS = (*CONTENT_FIELDS, *LEDGER_FIELDS, *INTERVAL_FIELDS, "quality")


def state_of_charge(energy_kwh: float, capacity_kwh: float) -> float:
    if math.isnan(energy_kwh) or not capacity_kwh > 0:
        return math.nan
    return min(max(energy_kwh / capacity_kwh, 0.0), 1.0)


def efficiency(charged_kwh: float, loss_balance_kwh: float) -> float:
    """(discharged + metered change in energy) / charged."""
    return 1 - loss_balance_kwh / charged_kwh if charged_kwh > 0 else math.nan


def mode_of(power_kw: float, idle_kw: float) -> str | float:
    if math.isnan(power_kw):
        return math.nan
    return "idle" if abs(power_kw) <= idle_kw else "charging" if power_kw > 0 else "discharging"


def hours_left(result: Result, power_kw: float) -> Result:
    """At the present power and loss."""
    rising_kw = power_kw - (0.0 if math.isnan(result["loss_kw"]) else result["loss_kw"])
    if result["mode"] == "charging" and rising_kw > 0:
        return {
            "time_to_full_h": max(result["capacity_kwh"] - result["energy_kwh"], 0.0) / rising_kw
        }
    if result["mode"] == "discharging" and rising_kw < 0:
        return {"time_to_empty_h": max(result["energy_kwh"], 0.0) / -rising_kw}
    return {}


def sum_results(results: Sequence[Result], idle_kw: float) -> Result:
    """A sum is unknown where any store's part is: a partial sum would look like a whole one.

    The ends of the intervals are added too, which holds even if the stores' errors go together.
    """
    total: Result = {
        name: sum(result.get(name, math.nan) for result in results)
        if name.endswith(("_kwh", "_kw"))
        else None
        for name in TOTAL_FIELDS
    }
    total["soc"] = state_of_charge(total["energy_kwh"], total["capacity_kwh"])
    total["mode"] = mode_of(total["power_kw"], idle_kw)
    total["efficiency"] = efficiency(total["charged_kwh"], total["loss_balance_kwh"])
    total["quality"] = max((result["quality"] for result in results), key=QUALITY_NAMES.index)
    return total
