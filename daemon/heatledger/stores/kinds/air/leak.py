"""Tells the leak filter how much air has moved, and publishes its estimate and its alarm."""

from collections.abc import Sequence

from heatledger.alarms.panel import Finding
from heatledger.parts.flows import Flows
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import nested, saved
from heatledger.stores.kinds.air import fields
from heatledger.stores.kinds.air.leak_filter import LeakFilter
from heatledger.stores.kinds.air.settings import VESSEL_KEYS, AirSettings
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage, Trapezoid
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats

LEAK_ALARM = "leak"
_ALARM_PER_DAY = 0.002  # of a full vessel
_DELAY_S = 3 * 3600.0
_Moved = tuple[float, float] | None


class Leak(Part):
    label = "the leak estimate"
    fields = (fields.LEAK, fields.LEAK_ERROR)

    _filter: LeakFilter = nested("filter")
    _air_in: Trapezoid = nested("air_in")
    _air_out: Trapezoid = nested("air_out")
    _was_known: bool = saved("flows_were_known", False)
    """Whether the last step had both flows or, without flowmeters, was at rest."""

    def __init__(self, settings: AirSettings, full_kg: float, resting_kw: float) -> None:
        rest_keys = () if settings.air_in else settings.meter_layout().all_keys
        self.rests_on = (*VESSEL_KEYS, "air_in", "air_out", *rest_keys)
        self._full_kg = full_kg
        self._resting_kw = resting_kw
        self._filter = LeakFilter()
        self._air_in = Trapezoid()
        self._air_out = Trapezoid()

    def steps(
        self,
        sheet: Sheet,
        block: Block,
        masses_kg: Sequence[float],
        degc: Sequence[float],
        flows_kg_s: Sequence[Floats],
        meters: Sequence[Flows | None],
    ) -> None:
        """`flows_kg_s` has the flow in and the flow out, or neither."""
        if flows_kg_s:
            moved = map(self._metered, block.ticks, *(column.tolist() for column in flows_kg_s))
        else:
            moved = map(self._at_rest, block.ticks, meters)
        leaks = []
        errors = []
        for tick, mass_kg, own_degc, own in zip(block.ticks, masses_kg, degc, moved, strict=True):
            self._filter.step(tick.step_s, mass_kg / self._full_kg, own_degc, own)
            leaks.append(self._filter.per_day)
            errors.append(self._filter.error_per_day)
        sheet.show(fields.LEAK, [per_day * self._full_kg / 24 for per_day in leaks])
        sheet.show(fields.LEAK_ERROR, [per_day * self._full_kg / 24 for per_day in errors])
        sheet.findings.append(list(map(_finding, leaks, errors)))

    def _metered(self, tick: Tick, in_kg_s: float, out_kg_s: float) -> _Moved:
        inward = self._air_in.step(tick, in_kg_s * SECONDS_PER_HOUR)
        outward = self._air_out.step(tick, out_kg_s * SECONDS_PER_HOUR)
        coverages = (inward.coverage, outward.coverage)
        # What bridges a dropout is left out, as the filter has already taken that mass as it came.
        bridges = tick.step_s > 0 and not self._was_known
        self._was_known = Coverage.PENDING not in coverages
        if bridges or max(coverages) != Coverage.COMPLETE:
            return None
        return inward.net / self._full_kg, outward.net / self._full_kg

    def _at_rest(self, tick: Tick, flows: Flows | None) -> _Moved:
        was_resting = self._was_known
        self._was_known = flows is not None and all(
            abs(meter.power_kw) < self._resting_kw for meter in flows.by_meter
        )
        return (0.0, 0.0) if was_resting and self._was_known and not tick.is_gap else None


def _finding(per_day: float, error_per_day: float) -> Finding:
    if per_day - error_per_day > _ALARM_PER_DAY:
        message = (
            f"The vessel loses {per_day:.1%} of its air a day, which cooling does not explain. "
            f"Check valves, drains and seals."
        )
        return Finding(LEAK_ALARM, True, message, _DELAY_S)
    return Finding(LEAK_ALARM, False if per_day < _ALARM_PER_DAY else None, "", _DELAY_S)
