"""The three forms of heat meter. Positive is into the store."""

import math
from collections.abc import Mapping

import numpy as np

from heatledger.parts.flows import MEASURING_KEYS, Metered
from heatledger.parts.part import Part
from heatledger.parts.roles import Input
from heatledger.state.stateful import nested, saved
from heatledger.stores.metering.counter import Counter, PowerLimits
from heatledger.stores.metering.resolution import Resolution
from heatledger.stores.settings import MeterSettings
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import (
    MISSED,
    NOTHING,
    SECONDS_PER_HOUR,
    Amounts,
    Coverage,
    Trapezoid,
)
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Quality
from heatledger_drivers.signals import Signal

_PIPES = ("hot", "cold")
_COUNTER_POWER_WINDOW_S = 300.0  # long enough for a coarse counter to move
_SLOW_POLL_S = 60.0  # a counter that is polled more often fits into that window well enough
_POLLS_UNTIL_REST = 1.2  # a poll may come late


class Meter(Part):
    migrations = (lambda record: record | {"last_hot": math.nan},)

    _previous_row: list[float] = saved("last_row", may_be_unknown=True)
    _previous_hot_degc: float = saved("last_hot", math.nan)
    _trapezoid: Trapezoid = nested("rate")
    _counters: dict[str, Counter] = nested("counters")
    _resolution: Resolution = nested("resolution")
    # The net heat since this part began, now and at a few recent times. It gives a counter's power.
    _net_kwh: float = saved("net", 0.0)
    _marks_s: list[float] = saved("mark_times")
    _marks_kwh: list[float] = saved("mark_nets")

    def __init__(
        self,
        name: str,
        settings: MeterSettings,
        signals: Mapping[str, Signal],
        heat_capacity_kwh_k: float,
        is_recorded: bool,
    ) -> None:
        self.label = f"the reading of the meter {name}"
        self.rests_on = [f"source.meters.{name}", *(f"meters.{name}.{k}" for k in MEASURING_KEYS)]
        self.settings = settings
        self._inputs = {
            role.key: Input(signals[signal])
            for role in settings.roles()
            for signal in role.signals
            if signal
        }
        self._fluid = settings.properties()
        limits = PowerLimits.of(heat_capacity_kwh_k, settings.max_power_kw)
        self._most_power_kw = limits.most_kw
        # A live instrument gives present values, whatever the historian makes of them.
        self._covers = settings.covers if is_recorded else None
        self._has_counters = bool(settings.given("charged", "discharged"))
        names = (name for role in settings.roles() for name in role.signals if name)
        self._poll_s = 0.0 if is_recorded else max(signals[name].poll_s for name in names)
        self._previous_row = [math.nan, math.nan]
        self._trapezoid = Trapezoid()
        self._counters = {
            key: Counter(limits, self._rollover_kwh(key)) for key in ("charged", "discharged")
        }
        self._resolution = Resolution(len(self._inputs))
        self._marks_s = []
        self._marks_kwh = []

    def _rollover_kwh(self, key: str) -> float | None:
        source = self._inputs.get(key)
        if source is None or (rollover := self.settings.rollover or source.rollover) is None:
            return None
        return rollover * source.unit.factor

    def steps(self, block: Block) -> list[Metered]:
        qualities = np.max([source.qualities(block) for source in self._inputs.values()], axis=0)
        if self._has_counters:
            columns_kwh = [
                self._inputs[key].column(block) if key in self._inputs else 0 * block.steps_s
                for key in self._counters
            ]
            rows_kwh = np.column_stack(columns_kwh).tolist()
            return list(map(self._step_energy, block.ticks, rows_kwh, qualities.tolist()))
        source = self._inputs.get("flow") or self._inputs["power"]
        powers_kw, spreads_k, hot_degc = self._powers_kw(source, block)
        is_fresh = qualities < Quality.STALE.value
        qualities = np.where(
            np.isnan(powers_kw),
            np.where(is_fresh, Quality.BAD.value, qualities),
            np.where(is_fresh, qualities, source.qualities(block)),  # at rest no pipe matters
        )
        columns = (powers_kw.tolist(), spreads_k.tolist(), hot_degc.tolist(), qualities.tolist())
        return list(map(self._step_rate, block.ticks, *columns))

    @np.errstate(over="ignore", invalid="ignore")
    def _powers_kw(self, source: Input, block: Block) -> tuple[Floats, Floats, Floats]:
        """With the spread between its pipes, and the hot one's temperature."""
        rates = source.column(block)
        spreads_k = hot_degc = np.full(len(rates), np.nan)
        is_resting = np.abs(rates) <= self.settings.cutoff * source.unit.factor
        if "flow" in self._inputs:
            fluid = self._fluid
            degc = np.array([self._inputs[pipe].column(block) for pipe in _PIPES])
            degc[(degc < fluid.lowest_degc) | (degc > fluid.highest_degc)] = np.nan
            if source.unit.dimension == "volume flow":
                rates *= fluid.density_kg_m3(degc[_PIPES.index(self.settings.flow_at)])
            hot_kj_kg, cold_kj_kg = fluid.enthalpy_kj_kg(degc)
            rates *= hot_kj_kg - cold_kj_kg
            hot_degc = degc[0]
            spreads_k = degc[0] - degc[1]
        rates[~(np.abs(rates) <= self._most_power_kw)] = np.nan
        powers_kw = np.where(is_resting, 0.0, -rates if self.settings.invert else rates)
        return powers_kw, spreads_k, hot_degc

    def _covering_step(self, row: list[float]) -> list[float]:
        """Of this row and the one before, the one that describes the step between them."""
        previous = self._previous_row
        self._previous_row = row
        return previous if self._covers == "next" else row

    def _step_rate(
        self, tick: Tick, power_kw: float, spread_k: float, hot_degc: float, quality: int
    ) -> Metered:
        before_kw, before_k = self._previous_row
        before_degc = self._previous_hot_degc
        self._previous_hot_degc = hot_degc
        mean_kw, covering_k = self._covering_step([power_kw, spread_k])
        hours = tick.step_s / SECONDS_PER_HOUR
        if self._covers is not None:
            amounts = Amounts.signed(mean_kw * hours)
            if math.isnan(mean_kw) or tick.is_gap:
                amounts = MISSED if tick.step_s else NOTHING
            covering_degc = before_degc if self._covers == "next" else hot_degc
            return Metered(power_kw, amounts, quality, covering_k, hot_degc=covering_degc)
        amounts = self._trapezoid.step(tick, power_kw)
        # The power may have changed at any time in the step, or since the poll before.
        unseen_h = max(hours, self._poll_s / SECONDS_PER_HOUR)
        variance = ((power_kw - before_kw) * unseen_h) ** 2 / 12
        was_larger = abs(before_kw) > abs(power_kw)
        return Metered(
            power_kw,
            amounts,
            quality,
            spread_k=before_k if was_larger else spread_k,
            hot_degc=before_degc if was_larger else hot_degc,
            sampling_variance=0.0 if amounts.coverage or math.isnan(variance) else variance,
        )

    def _step_energy(self, tick: Tick, row_kwh: list[float], quality: int) -> Metered:
        amounts = self._count(tick, row_kwh) if self._covers is None else self._add(tick, row_kwh)
        self._net_kwh += amounts.net
        resolution_kwh = self._resolution.add(amounts)
        if self._poll_s > max(_SLOW_POLL_S, tick.step_s):
            power_kw = self._polled_power_kw(tick, amounts)
            # As much as one poll brings may have flowed since the last, and is not counted yet.
            rises_kwh = (own.largest_rise_kwh for own in self._counters.values())
            resolution_kwh = max(resolution_kwh, *rises_kwh)
        else:
            power_kw = self._recent_power_kw(tick, self._net_kwh, amounts)
        if amounts.coverage == Coverage.PENDING and quality < Quality.STALE:
            quality = Quality.BAD
        return Metered(power_kw, amounts, quality, resolution_kwh=resolution_kwh)

    def _count(self, tick: Tick, row_kwh: list[float]) -> Amounts:
        counted = zip(self._counters.values(), row_kwh, strict=True)
        (inward_kwh, first), (outward_kwh, second) = (own.step(tick, kwh) for own, kwh in counted)
        return Amounts(inward_kwh, outward_kwh, max(first, second))

    def _add(self, tick: Tick, row_kwh: list[float]) -> Amounts:
        """Rows that hold amounts. Across a gap they count, but rows may be missing there."""
        step_kwh = self._covering_step(row_kwh)
        if not tick.step_s:
            return NOTHING
        most_kwh = self._most_power_kw * tick.step_s / SECONDS_PER_HOUR
        # Some historians write the discharge with a minus sign.
        known_kwh = [abs(step_kwh[1]) if place else step_kwh[0] for place in (0, 1)]
        is_known = [abs(amount) <= most_kwh for amount in known_kwh]
        inward_kwh, outward_kwh = (
            a if ok else 0.0 for a, ok in zip(known_kwh, is_known, strict=True)
        )
        is_whole = all(is_known) and not tick.is_gap
        return Amounts(inward_kwh, outward_kwh, Coverage.COMPLETE if is_whole else Coverage.LOST)

    def _polled_power_kw(self, tick: Tick, amounts: Amounts) -> float:
        """The mean between the last polls. The marks are those, as far as they can be told."""
        marks_s = self._marks_s
        marks_kwh = self._marks_kwh
        if amounts.coverage == Coverage.PENDING:
            return math.nan
        if amounts.coverage == Coverage.LOST:
            del marks_s[:], marks_kwh[:]
        if not marks_s or amounts.inward or amounts.outward:
            marks_s.append(tick.run_s)
            marks_kwh.append(self._net_kwh)
        elif (still_s := tick.run_s - marks_s[-1]) > _POLLS_UNTIL_REST * self._poll_s:
            marks_s.append(tick.run_s - still_s % self._poll_s)
            marks_kwh.append(self._net_kwh)
        # Less half a poll, as polls may come a step early.
        least_s = max(_COUNTER_POWER_WINDOW_S, self._poll_s) - self._poll_s / 2
        while len(marks_s) > 2 and marks_s[-1] - marks_s[1] >= least_s:
            del marks_s[0], marks_kwh[0]
        if len(marks_s) < 2:
            return math.nan
        span_s = max(marks_s[-1] - marks_s[0], self._poll_s)
        return (marks_kwh[-1] - marks_kwh[0]) / span_s * SECONDS_PER_HOUR

    def _recent_power_kw(self, tick: Tick, net_kwh: float, amounts: Amounts) -> float:
        """The mean over the last few minutes, or over the last step where that is longer."""
        marks_s = self._marks_s
        marks_kwh = self._marks_kwh
        if amounts.coverage == Coverage.PENDING:
            return math.nan
        if amounts.coverage == Coverage.LOST or (
            marks_s and tick.run_s - marks_s[-1] > 2 * tick.max_gap_s
        ):
            del marks_s[:], marks_kwh[:]
        while len(marks_s) > 1 and tick.run_s - marks_s[1] >= _COUNTER_POWER_WINDOW_S:
            del marks_s[0], marks_kwh[0]
        power_kw = math.nan
        if marks_s:
            power_kw = (net_kwh - marks_kwh[0]) / (tick.run_s - marks_s[0]) * SECONDS_PER_HOUR
        if not marks_s or tick.run_s - marks_s[-1] >= _COUNTER_POWER_WINDOW_S / 10:
            marks_s.append(tick.run_s)
            marks_kwh.append(net_kwh)
        return power_kw
