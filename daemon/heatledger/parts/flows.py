"""What a store's meters tell the other parts. Positive is into the store."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from heatledger.streaming.integrators import Amounts

MEASURING_KEYS = (
    "flow", "hot", "cold", "flow_at", "fluid", "glycol_fraction", "power", "charged", "discharged",
    "cutoff", "invert",
)  # fmt: skip
"""The keys of a meter that change what it reads."""
METER_ORDER = "meter_order"
LEADING_METERS = "leading_meters"
LED_BY = "led_by"
"""These three follow from the meters' order and ports, and count as keys of the site file."""


class MeterLayout(NamedTuple):
    """A store's meters. Each is known by its place in `names`."""

    names: Sequence[str]
    accuracies: Sequence[float]
    ports: Sequence[Sequence[int]]
    """The meters that measure the same heat. The first leads."""
    nominal_flows: Sequence[float | None] = ()
    """Where stated: in kW/K, or in kW for a meter without pipe temperatures."""

    @property
    def leaders(self) -> list[int]:
        return [port[0] for port in self.ports]

    def keys_of(self, *meters: int) -> list[str]:
        """The keys that anything learned about these meters rests on."""
        return [
            f"meters.{self.names[meter]}.{key}"
            for meter in meters
            for key in (*MEASURING_KEYS, LED_BY)
        ]

    @property
    def leaders_keys(self) -> list[str]:
        return [LEADING_METERS, *self.keys_of(*self.leaders)]

    @property
    def all_keys(self) -> list[str]:
        return [METER_ORDER, *self.keys_of(*range(len(self.names)))]


class Metered(NamedTuple):
    """One meter at one step."""

    power_kw: float
    """NaN if unknown."""
    amounts_kwh: Amounts
    """Counted in this step."""
    quality: int
    spread_k: float = math.nan
    """Between its two pipes, over the step, if it has them."""
    sampling_variance: float = 0.0
    """In kWh², of amounts that come from spot samples."""
    resolution_kwh: float = 0.0
    """Of its counters together."""
    hot_degc: float = math.nan
    """In its hot pipe over the step, if it has one."""


class Flows(NamedTuple):
    """All the meters at one step."""

    by_meter: Sequence[Metered]
    power_kw: float
    amounts_kwh: Amounts
    """Of the leading meters. It is pending for as long as any of them is behind."""
    has_lost_a_stretch: bool
    quality: int


class Gain(NamedTuple):
    """What a meter reads, divided by the truth, with its 95 % interval."""

    value: float
    low: float
    high: float
    status: str


def mode_of(power_kw: float, idle_kw: float) -> str | float:
    if math.isnan(power_kw):
        return math.nan
    return "idle" if abs(power_kw) <= idle_kw else "charging" if power_kw > 0 else "discharging"
