"""The alarms that every kind of store has."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

from heatledger.alarms.panel import Finding, beyond
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.settings import StoreSettings, places_by_port
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick

_PROBE_DELAY_S, _METER_DELAY_S, _LOSS_DELAY_S = 600.0, 3600.0, 86400.0
_COMPARED_K = 5.0  # meters are compared over as much heat as warms the store by this
_LOSS_RAISED, _LOSS_CLEARED = 1.5, 1.25


class _Pair(NamedTuple):
    """A port's leading meter and another, by their places."""

    first: int
    other: int
    allowed: float
    names: list[tuple[str, str, str]]
    """Of each meter, its gain and that gain's status."""


@functools.lru_cache(maxsize=64)
def _disagreement(first: str, other: str, percent: int, blamed: str, error_percent: int) -> str:
    side = "high" if error_percent > 0 else "low"
    verdict = f" By the probes, {blamed} reads {abs(error_percent)} % {side}." if blamed else ""
    return (
        f"The meters {first} and {other} differ by {percent} %, more than their accuracies "
        f"allow.{verdict} Check the flowmeters' mounting and settings, and the temperature pairs."
    )


def _describe(pair: _Pair, apart: float, result: Result) -> str:
    blamed, error = "", 0.0
    for name, gain, status in pair.names:
        if result.get(status) == "calibrated" and abs(result[gain] - 1) >= abs(error):
            blamed, error = name, result[gain] - 1
    (first, _, _), (other, _, _) = pair.names
    return _disagreement(first, other, round(100 * apart), blamed, round(100 * error))


class StoreWatch(Stateful):
    saved = ("_compared_kwh", "_recent_loss_kwh", "_recent_s")

    def __init__(
        self, settings: StoreSettings, heat_capacity_kwh_k: float, loss_memory_s: float
    ) -> None:
        names, meters = list(settings.meters), list(settings.meters.values())
        self._pairs = {
            f"{names[first]} {names[other]}": _Pair(
                first,
                other,
                meters[first].accuracy + meters[other].accuracy,
                [(names[m], f"{names[m]}_gain", f"{names[m]}_gain_status") for m in (first, other)],
            )
            for first, *others in places_by_port(settings.meters)
            for other in others
        }
        self._memory_kwh, self._loss_memory_s = _COMPARED_K * heat_capacity_kwh_k, loss_memory_s
        self._compared_kwh: dict[str, list[float]] = {}
        self._recent_loss_kwh, self._recent_s = [0.0, 0.0], 0.0

    def findings(self, tick: Tick, flows: Flows | None, result: Result) -> Iterator[Finding]:
        if "failed_probes" in result:
            is_wrong = beyond(result["failed_probes"], 0.5, 0.5)
            message = (
                f"Probes are left out: {result['probe_faults']}. Check their wiring and their "
                f"input module."
                if is_wrong
                else ""
            )
            yield Finding("probe_failed", is_wrong, message, _PROBE_DELAY_S)
        if flows is not None and self._pairs:
            yield self._compare_meters(flows, result)
        if flows is not None and "loss_predicted_kw" in result:
            yield self._compare_loss(tick, result)

    def _compare_meters(self, flows: Flows, result: Result) -> Finding:
        worst, message = math.nan, ""
        for key, pair in self._pairs.items():
            first, other = (
                flows.by_meter[pair.first].amounts_kwh,
                flows.by_meter[pair.other].amounts_kwh,
            )
            first_kwh, other_kwh = self._compared_kwh.get(key, (0.0, 0.0))
            if first.coverage == other.coverage == Coverage.COMPLETE:
                gross_kwh = first.inward + first.outward, other.inward + other.outward
                keep = math.exp(-max(*gross_kwh, 0) / self._memory_kwh)
                first_kwh, other_kwh = (
                    keep * first_kwh + gross_kwh[0],
                    keep * other_kwh + gross_kwh[1],
                )
                self._compared_kwh[key] = [first_kwh, other_kwh]
            if (most_kwh := max(first_kwh, other_kwh)) < self._memory_kwh / 10:
                continue
            apart = abs(first_kwh - other_kwh) / most_kwh
            if not apart / pair.allowed <= worst:
                worst = apart / pair.allowed
                message = _describe(pair, apart, result) if worst > 1 else ""
        return Finding("meters_disagree", beyond(worst, 1, 0.8), message, _METER_DELAY_S)

    def _compare_loss(self, tick: Tick, result: Result) -> Finding:
        """Over a long time, as a store loses much more while it is charged than after."""
        rates_kw = result["loss_kw"], result["loss_predicted_kw"]
        if not (tick.is_gap or math.isnan(sum(rates_kw))):
            keep, hours = (
                math.exp(-tick.step_s / self._loss_memory_s),
                tick.step_s / SECONDS_PER_HOUR,
            )
            self._recent_loss_kwh = [
                keep * old + hours * kw
                for old, kw in zip(self._recent_loss_kwh, rates_kw, strict=True)
            ]
            self._recent_s += tick.step_s
        found_kwh, predicted_kwh = self._recent_loss_kwh
        ratio = (
            found_kwh / predicted_kwh
            if predicted_kwh > 0 and self._recent_s > self._loss_memory_s / 2
            else math.nan
        )
        return Finding(
            "loss_high",
            beyond(ratio, _LOSS_RAISED, _LOSS_CLEARED),
            f"The loss has lately been {ratio:.1f} times the prediction. Check for wet "
            f"insulation, moving groundwater and unmetered flow.",
            _LOSS_DELAY_S,
        )
