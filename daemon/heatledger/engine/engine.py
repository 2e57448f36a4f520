"""The engine that both `run` and `replay` feed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from heatledger.alarms.panel import AlarmPanel, Finding
from heatledger.engine.signal_records import SignalRecorder
from heatledger.records import Record
from heatledger.site.model import Site
from heatledger.stores.results import TOTAL, TOTAL_FIELDS, Result, sum_results
from heatledger.stores.store import Store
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
        if len(self._summed) > 1:
            self.fields[TOTAL] = TOTAL_FIELDS
        self.tick = Tick(math.nan, 0.0, 0.0, 0.0)
        self.readings: Readings
        """Like `tick`, of the last step; cleaned."""
        self._is_interrupted = False
        self._site, self.alarms, self._profiles_due_s = site, AlarmPanel(), 0.0
        self._seq: dict[str, int] = {}
        self._retired_stores: State = {}

    def step(self, time_s: float, readings: Readings, step_s: float | None = None) -> list[Record]:
        tick = self.tick = self.timeline.advance(time_s, step_s, self._is_interrupted)
        self._is_interrupted = False
        readings = self.readings = self._clean(readings)
        results = {name: store.step(tick, readings) for name, store in self._stores.items()}
        if TOTAL in self.fields:
            idle_kw = min(store.idle_kw for store in self._stores.values())
            results[TOTAL] = sum_results([results[name] for name in self._summed], idle_kw)
        records = []
        for name, result in results.items():
            self._seq[name] = self._seq.get(name, 0) + 1
            records.append(Record("stores", name, time_s, {"seq": self._seq[name], **result}))
        records += self._recorder.step(tick, readings)
        if tick.run_s >= self._profiles_due_s:
            self._profiles_due_s = tick.run_s + _PROFILE_EVERY_S
            for name, store in self._stores.items():
                if store.profile is not None:
                    heights_m, degc = store.profile
                    records.append(
                        Record(
                            "profiles",
                            name,
                            time_s,
                            {"heights_m": heights_m.tolist(), "degc": degc.tolist()},
                        )
                    )
        return records + self.alarms.update(
            tick, self._findings(readings, results), self._site.settings.mute
        )

    def _findings(self, readings: Readings, results: Mapping[str, Result]) -> Iterator[Finding]:
        for store_name, store in self._stores.items():
            for name, is_wrong, message, delay_s in store.findings:
                yield Finding(f"{name}.{store_name}", is_wrong, message, delay_s)
        for name, limit in self._site.limits.items():
            if limit.signal is not None:
                index = self._site.signals[limit.signal].index
                value = (
                    float(readings.values[index])
                    if readings.quality[index] < Quality.STALE
                    else math.nan
                )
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
