"""The engine that both `run` and `replay` feed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from heatledger.alarms.panel import AlarmPanel, Finding
from heatledger.engine.signal_records import SignalRecorder
from heatledger.records import Record
from heatledger.site.model import Site
from heatledger.stores.results import TOTAL, TOTAL_FIELDS, Result, sum_results
from heatledger.stores.store import Outcome, Store
from heatledger.streaming.block import Block
from heatledger.streaming.cleaning import Cleaner
from heatledger.streaming.state import State
from heatledger.streaming.timeline import Tick, Timeline
from heatledger_drivers.readings import Quality, Readings

_PROFILE_EVERY_S = 60.0


class Engine:
    def __init__(
        self, site: Site, *, row_spacing_s: float | None = None, with_signals: bool = True
    ) -> None:
        """`row_spacing_s` says that the readings are recorded, and roughly how far apart."""
        is_recorded = row_spacing_s is not None
        signals = list(site.signals.values())
        # A plant's own clock may run at any speed.
        live_step_s = math.inf if site.settings.clock else site.settings.interval_s
        self.timeline = Timeline(row_spacing_s or live_step_s, site.settings.max_gap_s)
        self._clean = Cleaner(signals)
        self._recorder = SignalRecorder(
            [s for s in signals if with_signals and (is_recorded or s.settings.device)],
            site.filters,
        )
        self._stores = {
            name: Store(settings, site.signals, site.settings.zone, is_recorded)
            for name, settings in site.stores.items()
        }
        self.fields = {name: store.fields for name, store in self._stores.items()}
        """The result fields of each store, and of their sum where there are several."""
        self._summed = [name for name, store in site.stores.items() if store.in_total]
        self._idle_kw = min((store.idle_kw for store in self._stores.values()), default=0.0)
        if len(self._summed) > 1:
            self.fields[TOTAL] = TOTAL_FIELDS
        self.tick = Tick(math.nan, 0.0, 0.0, 0.0)
        """The last."""
        self.cleaned: Readings
        """The rows of the last call."""
        self._is_interrupted = False
        self._site, self.alarms, self._profiles_due_s = site, AlarmPanel(), 0.0
        self._seq: dict[str, int] = {}
        self._retired_stores: State = {}

    def step(self, time_s: float, readings: Readings, step_s: float | None = None) -> list[Record]:
        one_row = Readings(readings.values[None], readings.quality[None])
        return self._work_on([self._advance(time_s, step_s)], one_row)[0]

    def steps(self, times_s: Sequence[float], readings: Readings) -> list[list[Record]]:
        """Like `step` for each row, and many times as fast."""
        return self._work_on([self._advance(time_s, None) for time_s in times_s], readings)

    def _advance(self, time_s: float, step_s: float | None) -> Tick:
        self.tick = self.timeline.advance(time_s, step_s, self._is_interrupted)
        self._is_interrupted = False
        return self.tick

    def _work_on(self, ticks: Sequence[Tick], readings: Readings) -> list[list[Record]]:
        self.cleaned = self._clean(readings)
        block = Block.of(ticks, self.cleaned)
        by_store = {name: store.steps(block) for name, store in self._stores.items()}
        return [
            self._records(tick, row, {name: own[row] for name, own in by_store.items()})
            for row, tick in enumerate(ticks)
        ]

    def _records(self, tick: Tick, row: int, outcomes: Mapping[str, Outcome]) -> list[Record]:
        results = {name: outcome.result for name, outcome in outcomes.items()}
        if TOTAL in self.fields:
            parts = [results[name] for name in self._summed]
            results[TOTAL] = {"seq": 0} | sum_results(parts, self._idle_kw)
        records = []
        for name, result in results.items():
            result["seq"] = self._seq[name] = self._seq.get(name, 0) + 1
            records.append(Record("stores", name, tick.time_s, result))
        if self._recorder.has_signals:
            records += self._recorder.step(tick, self.cleaned.row(row))
        if tick.run_s >= self._profiles_due_s:
            self._profiles_due_s = tick.run_s + _PROFILE_EVERY_S
            for name, outcome in outcomes.items():
                if outcome.profile is not None:
                    heights_m, degc = outcome.profile
                    fields = {"heights_m": heights_m.tolist(), "degc": degc.tolist()}
                    records.append(Record("profiles", name, tick.time_s, fields))
        findings = [
            (f"{rule}.{name}", is_wrong, message, delay_s)
            for name, outcome in outcomes.items()
            for rule, is_wrong, message, delay_s in outcome.findings
        ]
        findings += self._check_limits(row, results)
        return records + self.alarms.update(tick, findings, self._site.settings.mute)

    def _check_limits(self, row: int, results: Mapping[str, Result]) -> Iterator[Finding]:
        for name, limit in self._site.limits.items():
            if limit.signal is not None:
                index = self._site.signals[limit.signal].index
                is_fresh = self.cleaned.quality.item(row, index) < Quality.STALE
                value = self.cleaned.values.item(row, index) if is_fresh else math.nan
            else:
                store_name, _, field = str(limit.result).rpartition(".")
                value = results[store_name][field]
            yield limit.judge(name, value)

    @property
    def about(self) -> dict[str, dict[str, Any]]:
        return {name: store.about for name, store in self._stores.items()}

    def advice(self) -> dict[str, list[str]]:
        """Per store, lines for the site file from what has been learned."""
        return {name: store.advice() for name, store in self._stores.items()}

    def interrupt(self) -> None:
        """Say that the plant went unwatched between the last step and the next."""
        self._is_interrupted = True

    def skip_seq(self, count: int) -> None:
        self._seq = {name: seq + count for name, seq in self._seq.items()}

    def save_filters(self) -> State:
        """Apart from the rest, as it may be large. An older one than the rest's will do."""
        return self._recorder.save()

    def save(self) -> State:
        stores = {name: store.save() for name, store in self._stores.items()}
        return {
            "timeline": self.timeline.save(),
            "is_interrupted": self._is_interrupted,
            "alarms": self.alarms.save(),
            "profiles_due_s": self._profiles_due_s,
            "seq": dict(self._seq),
            "stores": self._retired_stores | stores,
        }

    def restore(self, state: State, filters: State | None) -> None:
        """The site may have changed since. A store that has left it keeps its totals in wait."""
        self.timeline.restore(state["timeline"])
        self._is_interrupted = state["is_interrupted"]
        self.alarms.restore(state["alarms"])
        self._profiles_due_s = 0.0 if self._is_interrupted else state["profiles_due_s"]
        self._seq = dict(state["seq"])
        self._recorder.restore(filters or {})
        for name, saved in state["stores"].items():
            if name in self._stores:
                self._stores[name].restore(saved)
            else:
                self._retired_stores[name] = saved
