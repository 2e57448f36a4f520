"""A store's meters together: the first on each port leads, and the ports add up."""

import math
from collections.abc import Mapping, Sequence

from heatledger.parts.fields import TEXT, FieldGroup
from heatledger.parts.flows import Flows, Gain, Metered
from heatledger.parts.part import Guarded
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import Stateful, nested
from heatledger.stores.metering.meter import Meter
from heatledger.stores.metering.mode import Mode
from heatledger.stores.settings import StoreSettings
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import MISSED, Amounts, Coverage
from heatledger_drivers.readings import Quality
from heatledger_drivers.signals import Signal

FIELDS = FieldGroup("The meters")
POWER = FIELDS.value(
    "power_kw", "Power", "metered, positive into the store. While an air store delivers, that alone"
)
MODE = FIELDS.value("mode", "Mode", "`charging`, `discharging` or `idle`", TEXT)
_OF_EACH_METER = (
    FIELDS.value("<meter>_power_kw", "Power", "what this meter reads"),
    FIELDS.total("<meter>_charged_kwh", "Charged", "this meter's total"),
    FIELDS.total("<meter>_discharged_kwh", "Discharged", "this meter's total"),
)

_LEAST_DELIVERY_SHARE = 0.1  # of what it takes in at the same time
_FAILED = Metered(power_kw=math.nan, amounts_kwh=MISSED, quality=Quality.BAD)


def _add_ports(first: Flows, second: Flows) -> Flows:
    one, other = first.amounts_kwh, second.amounts_kwh
    coverages = (one.coverage, other.coverage)
    coverage = Coverage.PENDING if Coverage.PENDING in coverages else max(coverages)
    return Flows(
        by_meter=first.by_meter,
        power_kw=first.power_kw + second.power_kw,
        amounts_kwh=Amounts(one.inward + other.inward, one.outward + other.outward, coverage),
        has_lost_a_stretch=first.has_lost_a_stretch or second.has_lost_a_stretch,
        quality=max(first.quality, second.quality),
    )


class MeterSet(Stateful):
    migrations = (lambda record: record | {"mode": None},)

    _meters: dict[str, Guarded[Meter]] = nested("by_name")
    _mode: Mode = nested("mode")

    def __init__(
        self,
        settings: StoreSettings,
        signals: Mapping[str, Signal],
        heat_capacity_kwh_k: float,
        idle_kw: float,
        is_recorded: bool,
    ) -> None:
        def guarded(name: str) -> Guarded[Meter]:
            own = settings.meters[name]
            return Guarded(lambda: Meter(name, own, signals, heat_capacity_kwh_k, is_recorded))

        self._layout = settings.meter_layout()
        self._idle_kw = idle_kw
        self._takes_heat_to_deliver = settings.takes_heat_to_deliver
        self._mode = Mode(idle_kw, is_stated=settings.idle_power_kw is not None)
        self.modes: Sequence[str | float] = []
        """Of the last block."""
        self._meters = {name: guarded(name) for name in settings.meters}
        self._fields = {name: [f.of(name) for f in _OF_EACH_METER] for name in settings.meters}
        self.fields = [POWER, MODE, *(field for own in self._fields.values() for field in own)]

    def steps(self, sheet: Sheet, block: Block) -> list[Flows]:
        by_meter = [self._run_meter(sheet, block, name) for name in self._meters]
        flows = list(map(self._combine, zip(*by_meter, strict=True)))
        powers_kw = [own.power_kw for own in flows]
        if self._takes_heat_to_deliver:
            powers_kw = list(map(self._delivery_first_kw, flows))
        self.modes = self._mode.steps(block.ticks, powers_kw)
        sheet.show(POWER, powers_kw)
        sheet.show(MODE, self.modes)
        return flows

    def _delivery_first_kw(self, flows: Flows) -> float:
        """An air store may take more heat than it gives electricity, and still be emptying."""
        ports_kw = [flows.by_meter[leader].power_kw for leader in self._layout.leaders]
        delivered_kw = sum(min(power_kw, 0.0) for power_kw in ports_kw)
        least_kw = max(self._idle_kw, _LEAST_DELIVERY_SHARE * max(ports_kw))
        return delivered_kw if delivered_kw < -least_kw else flows.power_kw

    def _run_meter(self, sheet: Sheet, block: Block, name: str) -> list[Metered]:
        power, charged, discharged = self._fields[name]

        def read_and_book(meter: Meter) -> list[Metered]:
            steps = meter.steps(block)
            sheet.book(charged, [step.amounts_kwh.inward for step in steps])
            sheet.book(discharged, [step.amounts_kwh.outward for step in steps])
            sheet.show(power, [step.power_kw for step in steps])
            return steps

        return self._meters[name].run(sheet, read_and_book) or [_FAILED] * sheet.step_count

    def _combine(self, by_meter: Sequence[Metered]) -> Flows:
        together = None
        for leader, *others in self._layout.ports:
            power_kw, amounts, quality = by_meter[leader][:3]
            if quality and any(by_meter[other].quality < Quality.STALE for other in others):
                quality = Quality.ESTIMATED  # another meter stands in
            if amounts.coverage:
                quality = max(quality, Quality.ESTIMATED)
            flows = Flows(by_meter, power_kw, amounts, amounts.coverage == Coverage.LOST, quality)
            together = flows if together is None else _add_ports(together, flows)
        assert together is not None
        return together

    def first_totals_kwh(self, sheet: Sheet) -> dict[str, tuple[float, float]]:
        """By leading meter: its heat in and out, after the block's first step."""
        totals_kwh = {}
        for name in (self._layout.names[leader] for leader in self._layout.leaders):
            in_kwh, out_kwh = (sheet.running_total(field)[0] for field in self._fields[name][1:])
            totals_kwh[name] = (0.0, 0.0) if math.isnan(in_kwh + out_kwh) else (in_kwh, out_kwh)
        return totals_kwh

    def true_power_kw(self, flows: Flows, gains: Mapping[str, Gain]) -> float:
        """From the first working meter on each port, corrected by its gain."""
        total_kw = 0.0
        for port in self._layout.ports:
            for place in port:
                if not math.isnan(power_kw := flows.by_meter[place].power_kw):
                    break
            gain = gains.get(self._layout.names[place])
            total_kw += power_kw / gain.value if gain else power_kw
        return total_kw
