"""One store of any kind: its content, its meters, its ledger and its loss."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from heatledger.alarms.panel import Finding
from heatledger.stores.content import Content
from heatledger.stores.ledger import Ledger
from heatledger.stores.loss.analysis import LossAnalysis
from heatledger.stores.loss.cycles import Cycles
from heatledger.stores.loss.plain import PlainLoss
from heatledger.stores.meters import Flows, MeterSet
from heatledger.stores.registry import STORE_KINDS
from heatledger.stores.results import (
    CONTENT_FIELDS,
    LEDGER_FIELDS,
    Result,
    efficiency,
    hours_left,
    mode_of,
    state_of_charge,
)
from heatledger.stores.settings import StoreSettings
from heatledger.stores.watch import StoreWatch
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import Coverage
from heatledger.streaming.state import State, Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import QUALITY_NAMES, Floats
from heatledger_drivers.signals import Signal

_IDLE_K_PER_H = 0.002
_IMPOSSIBLE_K_PER_H = 1200.0
_LEAST_CYCLE_K = 5.0
_LOSS_TOTALS = ("loss_kwh", "loss_low_kwh", "loss_high_kwh")


class Outcome(NamedTuple):
    """Of one step."""

    result: Result
    findings: list[Finding]
    profile: tuple[Floats, Floats] | None


class Store(Stateful):
    saved = (
        "_content",
        "_meters",
        "_ledger",
        "_watch",
        "_plain_loss",
        "_gaps_total_s",
        "_loss",
        "_cycles",
        "_definition",
        "_earlier_loss_kwh",
        "_last_loss_kwh",
    )

    def __init__(
        self,
        settings: StoreSettings,
        signals: Mapping[str, Signal],
        zone: tzinfo,
        is_recorded: bool,
    ) -> None:
        self._content = content = STORE_KINDS[settings.kind].create(settings, signals)
        scale_kwh_k = content.heat_capacity_kwh_k
        idle_kw = settings.idle_power_kw
        self.idle_kw = _IDLE_K_PER_H * scale_kwh_k if idle_kw is None else idle_kw
        commissioned_s = math.nan
        if settings.commissioned is not None:
            commissioned_s = datetime.combine(
                settings.commissioned, datetime.min.time(), zone
            ).timestamp()
        self._meters = self._cycles = self._loss = None
        if settings.meters:
            self._meters = MeterSet(
                settings.meters, signals, _IMPOSSIBLE_K_PER_H * scale_kwh_k, is_recorded
            )
            self._cycles = Cycles(_LEAST_CYCLE_K * scale_kwh_k)
        if content.envelope is not None:
            self._loss = LossAnalysis(settings, content, self.idle_kw, commissioned_s, signals)
        self._plain_loss = PlainLoss() if content.envelope is None else None
        self._kind, self._watch = (
            settings.kind,
            StoreWatch(settings, scale_kwh_k, content.loss_memory_s),
        )
        self._ledger, self._gaps_total_s = Ledger(), 0.0
        self._definition = {
            "layout": content.layout,
            "reference": content.reference,
            "meters": [[name, meter.port] for name, meter in settings.meters.items()],
            "loss": settings.model_dump_json(
                include={"ground", "ambient", "commissioned"}, exclude_defaults=True
            ),
        }
        # The loss and its interval: from before the estimator last began anew, and the latest.
        self._earlier_loss_kwh, self._last_loss_kwh = [0.0] * 3, [0.0] * 3
        parts = (self._meters, self._cycles, self._loss)
        self.fields = tuple(
            dict.fromkeys(
                (
                    *CONTENT_FIELDS,
                    *LEDGER_FIELDS,
                    *(("time_to_full_h", "time_to_empty_h") if settings.meters else ()),
                    *content.extra_fields,
                    *(alias for alias, _ in content.aliases if settings.meters),
                    *(name for part in parts if part is not None for name in part.fields),
                    "gap_s",
                    "gaps_total_s",
                    "quality",
                )
            )
        )
        self._unknown: Result = dict.fromkeys(("seq", *self.fields), math.nan)
        """With the first place kept for the engine's number."""

    def steps(self, block: Block) -> list[Outcome]:
        """Each part goes through all the steps before the next part begins."""
        flows: Sequence[Flows | None] = (
            self._meters.steps(block) if self._meters else [None] * len(block.ticks)
        )
        contents, results, findings = [], [], []
        for tick, content in zip(
            block.ticks, self._content.measure_block(block, flows), strict=True
        ):
            result = self._unknown.copy()
            result["energy_kwh"], result["capacity_kwh"] = content.energy_kwh, content.capacity_kwh
            result["soc"] = state_of_charge(content.energy_kwh, content.capacity_kwh)
            result.update(content.extras)
            contents.append(content)
            results.append(result)
            findings.append(list(self._content.findings(tick, result)))
        if self._loss is not None:
            self._loss.steps(block, contents, flows, results)
        return list(map(self._finish, block.ticks, contents, flows, results, findings))

    def _finish(
        self,
        tick: Tick,
        content: Content,
        flows: Flows | None,
        result: Result,
        findings: list[Finding],
    ) -> Outcome:
        if self._loss is not None:
            self._carry_loss_on(result)
        if flows is not None:
            self._book(tick, content, flows, result)
        result["gap_s"] = tick.step_s if tick.is_gap else 0.0
        result["gaps_total_s"] = self._gaps_total_s = self._gaps_total_s + result["gap_s"]
        result["quality"] = QUALITY_NAMES[max(content.quality, flows.quality if flows else 0)]
        findings = [*self._watch.findings(tick, flows, result), *findings]
        return Outcome(result, findings, content.profile)

    def _carry_loss_on(self, result: Result) -> None:
        if math.isnan(result["loss_kwh"]):
            return
        for place, name in enumerate(_LOSS_TOTALS):
            if math.isnan(result[name]):  # a method without an interval
                self._last_loss_kwh[place] = result["loss_kwh"]
            else:
                self._last_loss_kwh[place] = result[name] = (
                    result[name] + self._earlier_loss_kwh[place]
                )

    def _book(self, tick: Tick, content: Content, flows: Flows, result: Result) -> None:
        ledger = self._ledger
        ledger.span_is_broken |= flows.has_lost_a_stretch
        ledger.shift_reference(content.reference_shift_kwh)
        loss_kwh, unmetered_kwh = ledger.step(content.energy_kwh, flows.amounts_kwh)
        result["power_kw"], result["mode"] = flows.power_kw, mode_of(flows.power_kw, self.idle_kw)
        result["charged_kwh"], result["discharged_kwh"] = ledger.charged_kwh, ledger.discharged_kwh
        result["loss_balance_kwh"], result["unmetered_kwh"] = loss_kwh, unmetered_kwh
        result["efficiency"] = efficiency(ledger.charged_kwh, loss_kwh)
        if self._plain_loss is not None and "loss_kwh" not in content.extras:
            is_metered = flows.amounts_kwh.coverage == Coverage.COMPLETE
            result.update(
                loss_kwh=loss_kwh,
                loss_kw=self._plain_loss.rate_kw(tick.step_s, loss_kwh, is_metered),
            )
        assert self._meters is not None
        self._meters.fill_in(flows, result)
        result.update(hours_left(result, self._meters.true_power_kw(flows, result)))
        if self._cycles is not None and not math.isnan(content.energy_kwh):
            totals_kwh = [ledger.charged_kwh, ledger.discharged_kwh]
            for name in ("to_rock_kwh", "from_rock_kwh"):
                totals_kwh.append(0.0 if math.isnan(total := result.get(name, 0.0)) else total)
            self._cycles.add(content.energy_kwh, totals_kwh)
            result.update(self._cycles.result)
            for alias, name in self._content.aliases:
                result[alias] = result[name]

    @property
    def about(self) -> dict[str, Any]:
        return {"kind": self._kind, **self._content.about}

    def advice(self) -> list[str]:
        return self._content.advice()

    def restore(self, state: State) -> None:
        """Totals always carry on. What was learned is kept as far as the new settings allow."""
        changed = {
            key for key, value in self._definition.items() if state["definition"].get(key) != value
        }
        usable = {key: value for key, value in state.items() if key != "definition"}
        if "layout" in changed:
            usable["content"] = None
        if changed - {"reference"}:
            usable["loss"], usable["earlier_loss_kwh"] = None, state["last_loss_kwh"]
        super().restore(usable)
        self._ledger.span_is_broken |= bool(
            changed - {"loss"}
        )  # a new reference or shape is no loss
