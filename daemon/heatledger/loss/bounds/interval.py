"""Publishes the interval and the status.

The margin is booked like a total. So when this part starts again, the margin of the loss so far
stays, and the new one is added to it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatledger.loss import fields
from heatledger.loss.bounds.balanced import BalanceMargins
from heatledger.loss.bounds.basis import Basis, LossTraits, Margins, believed_hours
from heatledger.loss.bounds.corrected import CorrectedMargins
from heatledger.loss.bounds.meter_sums import MeterSums
from heatledger.loss.bounds.verdict import judge
from heatledger.parts.flows import Flows, MeterLayout
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import nested, saved
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.timeline import Tick

_MISFIT_MEMORY_H = 14 * 24.0
_WATCHED = fields.UNPUBLISHED.total("loss_watched_h", "", "the time that the margin covers")


class LossStep(NamedTuple):
    tick: Tick
    flows: Flows
    basis: Basis
    balance_kwh: float | None
    """The ledger's loss in this step; None where the energy is unknown."""
    is_whole: bool | None
    """Whether the ledger's span that ends here counts; None if none ends."""
    loss_kw: float
    disagreement: str
    """Of two meters on one port."""

    @property
    def loss_kwh(self) -> float:
        modelled = self.basis.modelled
        return modelled.loss_kwh if modelled else self.balance_kwh or 0.0


class LossInterval(Part):
    label = "the interval of the loss"
    fields = (
        *fields.INTERVAL_FIELDS,
        fields.STATUS,
        fields.DOUBT,
        fields.METER_ERROR,
        fields.UNEXPLAINED,
    )

    _sums: MeterSums = nested("meters")
    _margins: BalanceMargins | CorrectedMargins = nested("margins")
    _booked_kwh: float = saved("booked_margin", 0.0)
    _misfit: str = saved("misfit", "")
    _misfit_h: float = saved("misfit_time_left", 0.0)

    def __init__(self, meters: MeterLayout, traits: LossTraits, rests_on: Sequence[str]) -> None:
        self.rests_on = (*rests_on, *traits.rests_on)
        self._traits = traits
        self._sums = MeterSums(meters)
        if traits.guess is None:
            self._margins = BalanceMargins(self._sums, traits)
        else:
            self._margins = CorrectedMargins(self._sums, traits.bias_count, traits.guess)

    def steps(
        self,
        sheet: Sheet,
        steps: Sequence[LossStep],
        first_totals_kwh: Mapping[str, tuple[float, float]],
    ) -> None:
        """The totals are each leading meter's heat in and out, after the first step."""
        losses_kwh = [_or_zero(total) for total in sheet.running_total(fields.LOSS)]
        all_margins = list(map(self._step, steps))
        covered_kwh = [step.loss_kwh for step in steps]
        widenings_kwh = list(map(self._widening_kwh, all_margins))
        hours = [believed_hours(step.tick) for step in steps]
        earlier_kwh = losses_kwh[0] - covered_kwh[0]
        if earlier_kwh and math.isnan(sheet.running_total(fields.MARGIN)[0]):
            covered_kwh[0] += earlier_kwh
            widenings_kwh[0] += self._earlier_margin_kwh(earlier_kwh, steps[0], first_totals_kwh)
            hours[0] = steps[0].tick.run_s / SECONDS_PER_HOUR

        rows = []
        for step, margins, loss_kwh, own_kwh, margin_kwh, watched_h in zip(
            steps,
            all_margins,
            losses_kwh,
            sheet.book(fields.COVERED_LOSS, covered_kwh),
            sheet.book(fields.MARGIN, widenings_kwh),
            sheet.book(_WATCHED, hours),
            strict=True,
        ):
            margin_kwh += abs(loss_kwh - own_kwh)
            misfit = self._recent_misfit(step.tick, margins.misfit)
            verdict = judge(
                self._traits,
                margins,
                loss_kwh=loss_kwh,
                margin_kwh=margin_kwh,
                watched_h=watched_h,
                contradiction=step.disagreement or misfit or step.basis.doubt,
            )
            shown_kwh = math.nan if step.balance_kwh is None else loss_kwh
            total_ends_kwh = _ends(shown_kwh, margin_kwh, margins.is_total_positive)
            is_positive = step.basis.modelled is not None and step.basis.modelled.excess_k > 0
            present_ends_kw = _ends(step.loss_kw, margins.present_kw, is_positive)
            rows.append((*total_ends_kwh, *present_ends_kw, *verdict))
        shown = (*fields.INTERVAL_FIELDS, fields.STATUS, fields.DOUBT)
        for field, column in zip(shown, zip(*rows, strict=True), strict=True):
            sheet.show(field, column)
        sheet.book(fields.METER_ERROR, [0.0] * sheet.step_count)  # they are taken at their word

    def _step(self, step: LossStep) -> Margins:
        if isinstance(self._margins, CorrectedMargins):
            return self._margins.step(step.tick, step.flows, step.basis, step.loss_kw)
        return self._margins.step(
            step.tick,
            step.flows,
            step.basis,
            loss_kwh=step.loss_kwh,
            loss_kw=step.loss_kw,
            is_whole=step.is_whole,
        )

    def _widening_kwh(self, margins: Margins) -> float:
        before_kwh = self._booked_kwh
        self._booked_kwh = margins.total_kwh
        return margins.total_kwh - before_kwh

    def _recent_misfit(self, tick: Tick, misfit: str) -> str:
        self._misfit_h = max(self._misfit_h - believed_hours(tick), 0.0)
        if misfit:
            self._misfit = misfit
            self._misfit_h = _MISFIT_MEMORY_H
        return self._misfit if self._misfit_h else ""

    def _earlier_margin_kwh(
        self, loss_kwh: float, step: LossStep, totals_kwh: Mapping[str, tuple[float, float]]
    ) -> float:
        """For a loss from a release that kept no margin. Only its totals are left to go by."""
        traits = self._traits
        if traits.unchecked_error:
            return traits.unchecked_error * abs(loss_kwh)
        meters_kwh = self._sums.margin_of_totals_kwh(totals_kwh)
        biases_kwh = step.basis.errors.biases_kwh if step.basis.errors else ()
        if traits.follows_meters:  # no more of the meters' error is lost than of their heat
            net_kwh = abs(sum(in_kwh - out_kwh for in_kwh, out_kwh in totals_kwh.values()))
            meters_kwh *= min(abs(loss_kwh) / net_kwh, 1.0) if net_kwh else 1.0
        return math.hypot(meters_kwh, *biases_kwh, traits.largest_bias_kwh)


def _or_zero(total: float) -> float:
    return 0.0 if math.isnan(total) else total


def _ends(value: float, margin: float, is_positive: bool) -> tuple[float, float]:
    low = value - margin
    return (0.0 if is_positive and low < 0 <= value else low), value + margin
