"""The alarm for two meters on one port that differ by more than their accuracies allow."""

import functools
import math
from collections.abc import Mapping, Sequence

from heatledger.alarms.panel import Finding, beyond
from heatledger.parts.flows import Flows, Gain, MeterLayout
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.streaming.integrators import Coverage

METERS_DISAGREE_ALARM = "meters_disagree"
_DELAY_S = 3600.0
_CLEARED_SHARE = 0.8  # of what the accuracies allow
_MEMORY_K = 5.0  # meters are compared over as much heat as warms the store by this
_LEAST_COMPARED_SHARE = 0.1  # of that heat


@functools.lru_cache(maxsize=64)
def _disagreement(first: str, other: str, percent: int, blamed: str, error_percent: int) -> str:
    side = "high" if error_percent > 0 else "low"
    verdict = f" By the probes, {blamed} reads {abs(error_percent)} % {side}." if blamed else ""
    return (
        f"The meters {first} and {other} differ by {percent} %, more than their accuracies "
        f"allow.{verdict} Check the flowmeters' mounting and settings, and the temperature pairs."
    )


class _Pair(Stateful):
    """A port's leading meter and another, with the heat that each has lately counted."""

    _leader_kwh: float = saved("leader", 0.0)
    _other_kwh: float = saved("other", 0.0)

    def __init__(self, meters: MeterLayout, leader: int, other: int, memory_kwh: float) -> None:
        self._places = (leader, other)
        self._names = (meters.names[leader], meters.names[other])
        self._memory_kwh = memory_kwh
        self.label = "the comparison of {} and {}".format(*self._names)
        self.rests_on = meters.keys_of(leader, other)
        self.allowed_difference = meters.accuracies[leader] + meters.accuracies[other]

    def add(self, flows: Flows) -> float:
        """Returns their relative difference; NaN until they have counted enough."""
        leader, other = (flows.by_meter[place].amounts_kwh for place in self._places)
        if leader.coverage == other.coverage == Coverage.COMPLETE:
            leader_kwh = leader.inward + leader.outward
            other_kwh = other.inward + other.outward
            keep = math.exp(-max(leader_kwh, other_kwh, 0) / self._memory_kwh)
            self._leader_kwh = keep * self._leader_kwh + leader_kwh
            self._other_kwh = keep * self._other_kwh + other_kwh
        most_kwh = max(self._leader_kwh, self._other_kwh)
        if most_kwh < _LEAST_COMPARED_SHARE * self._memory_kwh:
            return math.nan
        return abs(self._leader_kwh - self._other_kwh) / most_kwh

    def describe(self, difference: float, gains: Mapping[str, Gain]) -> str:
        blamed = ""
        error = 0.0
        for name in self._names:
            gain = gains.get(name)
            if gain and gain.status == "calibrated" and abs(gain.value - 1) >= abs(error):
                blamed = name
                error = gain.value - 1
        return _disagreement(*self._names, round(100 * difference), blamed, round(100 * error))


class MeterComparison(Part):
    label = "the comparison of the meters"

    _pairs: dict[str, _Pair] = nested("by_other_meter")

    def __init__(self, meters: MeterLayout, heat_capacity_kwh_k: float) -> None:
        self._pairs = {
            meters.names[other]: _Pair(meters, leader, other, _MEMORY_K * heat_capacity_kwh_k)
            for leader, *others in meters.ports
            for other in others
        }

    def steps(
        self, sheet: Sheet, flows: Sequence[Flows], gains: Sequence[Mapping[str, Gain]]
    ) -> list[str]:
        """Returns how they disagree at each step, if they do."""
        findings = list(map(self._judge, flows, gains))
        sheet.findings.append(findings)
        return [finding.message for finding in findings]

    def _judge(self, flows: Flows, gains: Mapping[str, Gain]) -> Finding:
        worst = math.nan
        message = ""
        for pair in self._pairs.values():
            difference = pair.add(flows)
            times_allowed = difference / pair.allowed_difference
            if not (math.isnan(difference) or times_allowed <= worst):
                worst = times_allowed
                message = pair.describe(difference, gains) if worst > 1 else ""
        return Finding(METERS_DISAGREE_ALARM, beyond(worst, 1, _CLEARED_SHARE), message, _DELAY_S)
