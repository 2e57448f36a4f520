"""The margins of a loss that is the plain balance.

The balance leaves out every span that a meter missed. The loss of that time is bounded by the
largest power of the last weeks, and is added in full.
"""

import math

import numpy as np

from heatledger.loss.bounds.basis import Basis, EnergyErrors, LossTraits, Margins, believed_hours
from heatledger.loss.bounds.meter_sums import MeterSums, net_and_gross_kwh
from heatledger.loss.bounds.spans import Spans
from heatledger.loss.plain import MEMORY_S
from heatledger.parts.flows import Flows
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats

_PEAK_MEMORY_H = 30 * 24.0
_GAINED = (
    "The store has lately gained more energy than the meters brought. Check for a meter that reads "
    "zero or has the wrong sign, and for an input without a meter."
)


class BalanceMargins(Stateful):
    _spans: Spans = nested("spans")
    _loss_kwh: float = saved("loss", 0.0)
    _open_h: float = saved("open_hours", 0.0)
    _peak_kw: float = saved("peak_power", 0.0)
    _missed_kwh: float = saved("most_missed", 0.0)
    # With the fading memory of the present loss.
    _recent_table: Floats = saved("recent_meters")
    _recent_bias_changes_kwh: Floats = saved("recent_bias_changes")
    _recent_h: float = saved("recent_hours", 0.0)

    def __init__(self, sums: MeterSums, traits: LossTraits) -> None:
        self._sums = sums
        self._traits = traits
        self._spans = Spans(sums, traits.bias_count)
        self._recent_table = sums.empty()
        self._recent_bias_changes_kwh = np.zeros(traits.bias_count)

    def step(
        self,
        tick: Tick,
        flows: Flows,
        basis: Basis,
        *,
        loss_kwh: float,
        loss_kw: float,
        is_whole: bool | None,
    ) -> Margins:
        """`is_whole` says whether the span that ends here counts; None if none ends."""
        hours = believed_hours(tick)
        self._spans.open_table += self._sums.of_step(flows, hours)
        self._loss_kwh += loss_kwh
        self._open_h += hours
        if not math.isnan(power_kw := self._sums.largest_power_kw(flows)):
            self._peak_kw = max(self._peak_kw * math.exp(-hours / _PEAK_MEMORY_H), power_kw)

        resolution_kwh = self._sums.resolution_kwh(flows)
        present_kw = math.nan
        is_impossible = False
        if is_whole is not None and basis.errors is not None:
            if is_whole and self._spans.has_begun:
                self._remember(tick, basis.errors)
            if self._recent_h:
                recent_kwh = loss_kw * self._recent_h
                margin_kwh = self._recent_margin_kwh(basis.errors, recent_kwh, resolution_kwh)
                present_kw = margin_kwh / self._recent_h
                least_kwh = self._traits.least_loss_kwh
                is_impossible = least_kwh is not None and recent_kwh + margin_kwh < least_kwh
            if is_impossible or not is_whole:
                self._missed_kwh += self._peak_kw * self._open_h
            self._spans.close(basis.errors, is_whole)
            self._open_h = 0.0

        meters_kwh = self._meters_kwh(self._spans.closed_table, self._loss_kwh, resolution_kwh)
        missed_kwh = self._missed_kwh + self._peak_kw * self._open_h
        energy_kwh = self._spans.energy_margin_kwh
        return Margins(
            total_kwh=math.hypot(meters_kwh, energy_kwh) + missed_kwh,
            present_kw=present_kw,
            causes_kwh=(meters_kwh, missed_kwh, energy_kwh),
            is_total_positive=self._traits.least_loss_kwh is not None,
            misfit=_GAINED if is_impossible else "",
        )

    def _remember(self, tick: Tick, errors: EnergyErrors) -> None:
        keep = math.exp(-tick.step_s / MEMORY_S)
        changes_kwh = self._spans.open_bias_changes_kwh(errors)
        self._recent_table = keep * self._recent_table + self._spans.open_table
        self._recent_bias_changes_kwh = keep * self._recent_bias_changes_kwh + changes_kwh
        self._recent_h = keep * self._recent_h + self._open_h

    def _recent_margin_kwh(
        self, errors: EnergyErrors, loss_kwh: float, resolution_kwh: float
    ) -> float:
        return math.hypot(
            self._meters_kwh(self._recent_table, loss_kwh, resolution_kwh),
            *self._recent_bias_changes_kwh.tolist(),
            errors.noise_kwh,
            self._spans.noise_kwh,
        )

    def _meters_kwh(self, table: Floats, loss_kwh: float, resolution_kwh: float) -> float:
        margin_kwh = math.hypot(self._sums.margin_kwh(table), resolution_kwh)
        if not self._traits.follows_meters:
            return margin_kwh
        # The model keeps an error of the meter as it keeps heat, and loses the same share of both.
        net_kwh, _ = net_and_gross_kwh(table)
        lost_share = abs(loss_kwh / net_kwh) if abs(loss_kwh) < abs(net_kwh) else 1.0
        return max(lost_share * margin_kwh, self._sums.worst_accuracy * abs(loss_kwh))
