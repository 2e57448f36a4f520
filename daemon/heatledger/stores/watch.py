"""The alarms that every kind of store has."""

import math
from collections.abc import Iterator

from heatledger.alarms.panel import Finding, beyond
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.settings import StoreSettings
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick

_PROBE_DELAY_S, _METER_DELAY_S, _LOSS_DELAY_S = 600.0, 3600.0, 86400.0
_COMPARED_K = 5.0  # meters are compared over as much heat as warms the store by this
_LOSS_RAISED, _LOSS_CLEARED = 1.5, 1.25


class StoreWatch(Stateful):
    saved = ("_compared_kwh", "_recent_loss_kwh", "_recent_s")

    def __init__(
        self, settings: StoreSettings, heat_capacity_kwh_k: float, loss_memory_s: float
    ) -> None:
        self._names, self._meters = list(settings.meters), list(settings.meters.values())
        ports = [meter.port for meter in self._meters]
        self._pairs = [
            (ports.index(port), other)
            for other, port in enumerate(ports)
            if ports.index(port) != other
        ]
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
        for pair in self._pairs:
            first, other = (self._names[meter] for meter in pair)
            amounts = [flows.by_meter[meter].amounts_kwh for meter in pair]
            totals = self._compared_kwh.setdefault(f"{first} {other}", [0.0, 0.0])
            if all(amount.coverage == Coverage.COMPLETE for amount in amounts):
                gross_kwh = [amount.inward + amount.outward for amount in amounts]
                keep = math.exp(-max(*gross_kwh, 0) / self._memory_kwh)
                totals[:] = [keep * old + new for old, new in zip(totals, gross_kwh, strict=True)]
            if max(totals) < self._memory_kwh / 10:
                continue
            apart = 1 - min(totals) / max(totals)
            excess = apart / sum(self._meters[meter].accuracy for meter in pair)
            if not excess <= worst:
                worst = excess
                message = self._describe(first, other, apart, result) if excess > 1 else ""
        return Finding("meters_disagree", beyond(worst, 1, 0.8), message, _METER_DELAY_S)

    @staticmethod
    def _describe(first: str, other: str, apart: float, result: Result) -> str:
        known = [
            (abs(result[f"{n}_gain"] - 1), n)
            for n in (first, other)
            if result.get(f"{n}_gain_status") == "calibrated"
        ]
        verdict = ""
        if known:
            error, name = max(known)
            verdict = (
                f" By the probes, {name} reads {100 * error:.0f} % "
                f"{'high' if result[f'{name}_gain'] > 1 else 'low'}."
            )
        return (
            f"The meters {first} and {other} differ by {100 * apart:.0f} %, more than their "
            f"accuracies allow.{verdict} "
            "Check the flowmeters' mounting and settings, and the temperature pairs."
        )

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
