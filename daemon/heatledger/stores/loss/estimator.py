"""Collects the steps into windows for the self-calibrating balance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatledger.stores.content import SURFACES, Calorimetry, Envelope
from heatledger.stores.loss.balance_filter import OPEN_GAIN_ERROR, BalanceFilter, Window
from heatledger.stores.loss.summary import Estimate, Summariser, Summary, Totals
from heatledger.stores.loss.wall import Wall, WallCourse
from heatledger.stores.meters import Flows
from heatledger.stores.settings import MeterSettings, places_by_port
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import State, Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats

_LONGEST_WINDOW_S = 6 * 3600.0
_WINDOW_SHARE_OF_AGE = 0.2  # short at first, so that a new installation soon has a figure
_CYCLE_K, _MOST_ONE_WAY_DOUBT = 30.0, 0.05


class Observed(NamedTuple):
    """One step."""

    tick: Tick
    age_s: float
    seen: Calorimetry | None
    flows: Flows
    is_continuous: bool
    """False over a gap that no counter bridges. The loss there does not count."""


@dataclass
class _OpenWindow(Stateful):
    net_kwh: list[float]
    gross_kwh: list[float]
    is_whole: list[bool]
    terms_kh: Floats
    exchange_kwh: list[float] = field(default_factory=lambda: [0.0] * 3)
    length_s: float = 0.0
    counted_s: float = 0.0
    energy_error_kwh: float = 0.0


class LossEstimator(Stateful):
    saved = ("_wall", "_filters", "_window", "_watched_s", "_surface_degc", "_still_floor_k")
    merged = ("_totals", "_summary")

    def __init__(
        self, envelope: Envelope, meters: Mapping[str, MeterSettings], heat_capacity_kwh_k: float
    ) -> None:
        self._envelope, self._kwh_k = envelope, heat_capacity_kwh_k
        self._wall = wall = Wall(envelope)
        self._ports = places_by_port(meters)
        self._leaders = leaders = [port[0] for port in self._ports]
        trusted_errors = [
            0.0 if place in leaders else OPEN_GAIN_ERROR for place in range(len(meters))
        ]
        self._totals = Totals(np.zeros(wall.terms_k.size), np.zeros(len(leaders)), np.zeros(3))
        # The trusting filter takes the leading meters at their word, until the open one can speak.
        self._filters = {
            name: BalanceFilter(
                self._ports,
                heat_capacity_kwh_k,
                wall.conductance_kw_k,
                wall.prior_mean,
                wall.prior_covariance,
                knows_inflow=envelope.ground is not None,
                gain_errors=errors,
                can_drift=name == "open",
                coarseness=envelope.one_way_error,
            )
            for name, errors, is_needed in (
                ("open", [OPEN_GAIN_ERROR] * len(meters), envelope.calibrates),
                ("trusting", trusted_errors, not self._can_calibrate()),
            )
            if is_needed
        }
        self._window = self._new_window([True] * len(meters))
        self._watched_s = math.nan
        self._surface_degc, self._still_floor_k = np.zeros(len(SURFACES)), 0.0
        self._summariser = Summariser(envelope, wall, meters, leaders, heat_capacity_kwh_k)
        self._summary, self.fields = Summary(), self._summariser.fields

    def _new_window(self, is_whole: list[bool]) -> _OpenWindow:
        count = len(is_whole)
        return _OpenWindow(
            [0.0] * count, [0.0] * count, is_whole, np.zeros(self._wall.terms_k.size)
        )

    def steps(self, steps: Sequence[Observed]) -> list[Estimate]:
        estimates: list[Estimate] = []
        while math.isnan(self._watched_s) and len(estimates) < len(steps):
            _, age_s, seen, *_ = steps[len(estimates)]
            estimates.append(Estimate({}) if seen is None else self._start(age_s, seen))
        if steps := steps[len(estimates) :]:
            estimates += self._go_on(steps)
        return estimates

    def _start(self, age_s: float, seen: Calorimetry) -> Estimate:
        self._watched_s, self._surface_degc = 0.0, np.array(seen.surface_degc)
        course = self._wall.start(age_s, self._surface_degc, seen.air_degc, seen.probed_wall_degc)
        for each in self._filters.values():
            doubt = self._wall.age_covariance(age_s, self._surface_degc)
            each.start(seen.energy_kwh, seen.blind_kwh, doubt)
        self._summarise()
        return self._summariser.estimates([self._summary], course, course.integrals_kh, [0.0])[0]

    def _go_on(self, steps: Sequence[Observed]) -> list[Estimate]:
        course = self._advance_wall(steps)
        is_counted = np.array([step.is_continuous for step in steps])
        since_kh = (course.integrals_kh * is_counted[:, None]).cumsum(axis=0)
        since_kh += self._window.terms_kh
        summaries, since_h = [], []
        for row, (tick, _, seen, flows, is_continuous) in enumerate(steps):
            self._collect(tick, seen, flows, is_continuous)
            if seen is not None and self._is_due(flows):
                self._window.terms_kh = since_kh[row].copy()
                since_kh[row:] -= self._window.terms_kh
                self._close_window(tick, seen, flows)
            summaries.append(self._summary)
            since_h.append(self._window.counted_s / SECONDS_PER_HOUR)
        self._window.terms_kh = since_kh[-1]
        estimates = self._summariser.estimates(summaries, course, since_kh, since_h)
        return [
            Estimate(summary.slow_fields) if step.seen is None else estimate
            for step, summary, estimate in zip(steps, summaries, estimates, strict=True)
        ]

    def _advance_wall(self, steps: Sequence[Observed]) -> WallCourse:
        """Unseen, the surfaces stay as they were."""
        rows, boundary = [], (*self._surface_degc.tolist(), self._still_floor_k)
        for tick, _, seen, _, _ in steps:
            if seen is None:
                rows.append((tick.step_s, math.nan, math.nan, *boundary))
            else:
                boundary = (*seen.surface_degc, seen.still_floor_k)
                rows.append((tick.step_s, seen.air_degc, seen.probed_wall_degc, *boundary))
        table = np.array(rows)
        (steps_s, air_degc, probed_degc), surface_degc = table.T[:3], table[:, 3:-1]
        self._surface_degc, self._still_floor_k = surface_degc[-1], boundary[-1]
        return self._wall.advance(steps_s, surface_degc, table[:, -1], air_degc, probed_degc)

    def _collect(
        self, tick: Tick, seen: Calorimetry | None, flows: Flows, is_continuous: bool
    ) -> None:
        window = self._window
        window.length_s += tick.step_s
        window.counted_s += tick.step_s * is_continuous
        for place, metered in enumerate(flows.by_meter):
            inward, outward, coverage = metered.amounts_kwh
            window.net_kwh[place] += inward - outward
            window.gross_kwh[place] += inward + outward
            if not is_continuous or coverage == Coverage.LOST:
                window.is_whole[place] = False
        if seen is not None:
            window.energy_error_kwh = seen.energy_error_kwh
            for place, amount_kwh in enumerate(seen.exchange):
                window.exchange_kwh[place] += amount_kwh

    def _is_due(self, flows: Flows) -> bool:
        """It waits a while for a meter that is behind."""
        due_s = min(_LONGEST_WINDOW_S, _WINDOW_SHARE_OF_AGE * self._watched_s)
        if (length_s := self._window.length_s + 1e-3) < due_s:
            return False
        is_behind = any(m.amounts_kwh.coverage == Coverage.PENDING for m in flows.by_meter)
        return not is_behind or length_s >= 2 * due_s

    def _close_window(self, tick: Tick, seen: Calorimetry, flows: Flows) -> None:
        window = self._window
        is_current = [m.amounts_kwh.coverage != Coverage.PENDING for m in flows.by_meter]
        before_kw, after_kw = 0.0, 0.0
        for port in self._ports:
            if metered := next((flows.by_meter[m] for m in port if is_current[m]), None):
                if metered.amounts_kwh.coverage == Coverage.COMPLETE and not tick.is_gap:
                    before_kw += metered.amounts_kwh.net * SECONDS_PER_HOUR / tick.step_s
                after_kw += 0.0 if math.isnan(metered.ahead_kw) else metered.ahead_kw
        closed = Window(
            window.counted_s / SECONDS_PER_HOUR,
            self._wall.basis @ window.terms_kh,
            self._wall.response_kwh_k(window.length_s) / self._kwh_k,
            window.net_kwh,
            window.gross_kwh,
            [whole and current for whole, current in zip(window.is_whole, is_current, strict=True)],
            window.exchange_kwh,
            seen.energy_kwh,
            seen.energy_error_kwh,
            (before_kw, after_kw),
            seen.blind_kwh,
        )
        for each in self._filters.values():
            each.update(closed, min(tick.step_s, tick.max_gap_s) / SECONDS_PER_HOUR)
        self._watched_s += window.length_s
        totals = self._totals
        totals.total_terms_kh += window.terms_kh
        totals.total_gross_kwh += sum(window.gross_kwh[leader] for leader in self._leaders)
        totals.total_nets_kwh += [window.net_kwh[leader] for leader in self._leaders]
        totals.total_exchange_kwh += window.exchange_kwh
        self._window = self._new_window(is_current)
        self._summarise()

    def _summarise(self) -> None:
        if "trusting" in self._filters and self._can_calibrate():
            del self._filters["trusting"]
        speaking = self._filters.get("trusting") or self._filters["open"]
        is_open = "trusting" not in self._filters
        self._summary = self._summariser.summarise(speaking, is_open, self._totals)

    def _can_calibrate(self) -> bool:
        """Until the store has been filled and emptied, gain and loss are hard to tell apart."""
        net_kwh = float(self._totals.total_nets_kwh.sum())
        cycles = (self._totals.total_gross_kwh - abs(net_kwh)) / 2 / (_CYCLE_K * self._kwh_k)
        one_way_doubt = self._envelope.one_way_error / (1 + cycles) ** 2
        return self._envelope.calibrates and one_way_doubt <= _MOST_ONE_WAY_DOUBT

    def restore(self, state: State) -> None:
        self._filters = {
            name: each for name, each in self._filters.items() if name in state["filters"]
        }
        super().restore(state)
