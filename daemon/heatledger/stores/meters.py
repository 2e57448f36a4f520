"""A store's meters together: the first on each port leads, and the ports add up."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatledger.stores.meter import Meter, Metered
from heatledger.stores.results import Result
from heatledger.stores.settings import MeterSettings
from heatledger.streaming.integrators import Amounts, Coverage
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Quality, Readings
from heatledger_drivers.signals import Signal


class Flows(NamedTuple):
    by_meter: Sequence[Metered]
    power_kw: float
    amounts_kwh: Amounts
    """Of the leading meters. It is pending for as long as any of them is behind."""
    has_lost_a_stretch: bool
    quality: int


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
        self._ports: dict[str, list[int]] = {}
        for place, meter in enumerate(settings.values()):
            self._ports.setdefault(meter.port, []).append(place)
        self._names = [
            (f"{name}_power_kw", f"{name}_charged_kwh", f"{name}_discharged_kwh")
            for name in settings
        ]
        self._gain_names = [f"{name}_gain" for name in settings]
        self.fields = tuple(name for names in self._names for name in names)

    def step(self, tick: Tick, readings: Readings, result: Result) -> Flows:
        """Also fills in each meter's own fields."""
        by_meter = []
        for meter, (power, charged, discharged) in zip(
            self._meters.values(), self._names, strict=True
        ):
            by_meter.append(meter.step(tick, readings))
            result[power] = by_meter[-1].power_kw
            result[charged], result[discharged] = meter.charged_kwh, meter.discharged_kwh

        power_kw = inward_kwh = outward_kwh = 0.0
        coverages, quality = set(), int(Quality.GOOD)
        for first, *others in self._ports.values():
            leader = by_meter[first]
            power_kw += leader.power_kw
            inward_kwh += leader.amounts_kwh.inward
            outward_kwh += leader.amounts_kwh.outward
            coverages.add(leader.amounts_kwh.coverage)
            has_stand_in = any(by_meter[other].quality < Quality.STALE for other in others)
            quality = max(
                quality, min(leader.quality, Quality.ESTIMATED) if has_stand_in else leader.quality
            )
        coverage = Coverage.PENDING if Coverage.PENDING in coverages else max(coverages)
        if coverage != Coverage.COMPLETE:
            quality = max(quality, Quality.ESTIMATED)
        amounts = Amounts(inward_kwh, outward_kwh, coverage)
        return Flows(by_meter, power_kw, amounts, Coverage.LOST in coverages, quality)

    def true_power_kw(self, flows: Flows, result: Result) -> float:
        """From the first working meter on each port, corrected by its gain."""
        total_kw = 0.0
        for port in self._ports.values():
            place = next((p for p in port if not math.isnan(flows.by_meter[p].power_kw)), port[0])
            gain = result.get(self._gain_names[place], math.nan)
            total_kw += flows.by_meter[place].power_kw / (1.0 if math.isnan(gain) else gain)
        return total_kw
