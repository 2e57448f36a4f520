"""A store's meters together: the first on each port leads, and the ports add up."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatledger.stores.meter import Meter, Metered
from heatledger.stores.results import Result
from heatledger.stores.settings import MeterSettings, places_by_port
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import Amounts, Coverage
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Quality
from heatledger_drivers.signals import Signal


class Flows(NamedTuple):
    by_meter: Sequence[Metered]
    power_kw: float
    amounts_kwh: Amounts
    """Of the leading meters. It is pending for as long as any of them is behind."""
    has_lost_a_stretch: bool
    quality: int


def _add_ports(first: Flows, second: Flows) -> Flows:
    one, other = first.amounts_kwh, second.amounts_kwh
    coverages = (one.coverage, other.coverage)
    coverage = Coverage.PENDING if Coverage.PENDING in coverages else max(coverages)
    return Flows(
        first.by_meter,
        first.power_kw + second.power_kw,
        Amounts(one.inward + other.inward, one.outward + other.outward, coverage),
        first.has_lost_a_stretch or second.has_lost_a_stretch,
        max(first.quality, second.quality),
    )


class MeterSet(Stateful):
    saved = ("_meters",)

    def __init__(
        self,
        settings: Mapping[str, MeterSettings],
        signals: Mapping[str, Signal],
        most_power_kw: float,
        is_recorded: bool,
    ) -> None:
        self._meters = {
            name: Meter(meter, signals, most_power_kw, is_recorded)
            for name, meter in settings.items()
        }
        self._ports = places_by_port(settings)
        self._names = [
            (f"{name}_power_kw", f"{name}_charged_kwh", f"{name}_discharged_kwh")
            for name in settings
        ]
        self._gain_names = [f"{name}_gain" for name in settings]
        self.fields = tuple(name for names in self._names for name in names)

    def steps(self, block: Block) -> list[Flows]:
        by_step = zip(*[meter.steps(block) for meter in self._meters.values()], strict=True)
        return list(map(self._combine, by_step))

    def _combine(self, by_meter: Sequence[Metered]) -> Flows:
        together = None
        for port in self._ports:
            power_kw, amounts, quality = by_meter[port[0]][:3]
            if quality and any(by_meter[other].quality < Quality.STALE for other in port[1:]):
                quality = Quality.ESTIMATED  # another meter stands in
            if amounts.coverage:
                quality = max(quality, Quality.ESTIMATED)
            flows = Flows(by_meter, power_kw, amounts, amounts.coverage == Coverage.LOST, quality)
            together = flows if together is None else _add_ports(together, flows)
        assert together is not None
        return together

    def fill_in(self, flows: Flows, result: Result) -> None:
        """Each meter's own fields."""
        for metered, (power, charged, discharged) in zip(flows.by_meter, self._names, strict=True):
            result[power] = metered.power_kw
            result[charged], result[discharged] = metered.charged_kwh, metered.discharged_kwh

    def true_power_kw(self, flows: Flows, result: Result) -> float:
        """From the first working meter on each port, corrected by its gain."""
        total_kw = 0.0
        for port in self._ports:
            for place in port:
                if not math.isnan(power_kw := flows.by_meter[place].power_kw):
                    break
            gain = result.get(self._gain_names[place], math.nan)
            total_kw += power_kw / (1.0 if math.isnan(gain) else gain)
        return total_kw
