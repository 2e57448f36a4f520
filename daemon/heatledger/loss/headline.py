"""Publishes `loss_kwh`, `loss_kw` and their intervals, from the estimator or a chosen method.

`loss_kwh` adds up the increments of whichever of them is chosen at the time, so no edit moves it.
The estimator's own total and margin are kept beside it. Where an edit has left `loss_kwh` apart
from that total, the interval is wider by the difference.
"""

import math
from collections.abc import Sequence

from heatledger.loss import fields
from heatledger.loss.calorimetry import Step
from heatledger.loss.estimator.estimator import Estimate
from heatledger.loss.status import DOUBTFUL, LEARNING
from heatledger.loss.study.methods_part import ChosenMethod
from heatledger.parts.sheet import Sheet

_NO_READING = "The probes have given no reading yet."


def publish_status(
    sheet: Sheet, estimates: Sequence[Estimate | None], doubts: Sequence[str]
) -> None:
    """A doubt from outside the estimator comes before its own verdict."""
    verdicts = [
        (DOUBTFUL, doubt) if doubt else own.verdict[:2] if own else (LEARNING, _NO_READING)
        for own, doubt in zip(estimates, doubts, strict=True)
    ]
    for field, column in zip(
        (fields.STATUS, fields.DOUBT), zip(*verdicts, strict=True), strict=True
    ):
        sheet.show(field, column)


def publish_loss(
    sheet: Sheet,
    steps: Sequence[Step],
    estimates: Sequence[Estimate | None],
    method: ChosenMethod | None,
) -> Sequence[float]:
    """Returns the present loss in kW. The intervals belong to the estimator alone."""
    estimated_kwh = sheet.book(
        fields.COVERED_LOSS, [own and own.revised_loss_kwh for own in estimates]
    )
    margins_kwh = sheet.book(fields.MARGIN, [own and own.margin_kwh for own in estimates])
    if steps[0].flows is not None:
        sheet.book(fields.METER_ERROR, [own and own.meter_error_kwh for own in estimates])
    if method is not None:
        sheet.book_at(fields.LOSS, method.rows, method.increments_kwh)
        sheet.show(fields.PRESENT_LOSS, method.rates_kw)
        return method.rates_kw

    sheet.book(fields.LOSS, [own and own.loss_kwh for own in estimates])
    sheet.withhold(fields.LOSS, [step.seen is None for step in steps])
    rows = []
    for step, own, total_kwh, own_total_kwh, margin_kwh in zip(
        steps, estimates, sheet.running_total(fields.LOSS), estimated_kwh, margins_kwh, strict=True
    ):
        margin_kwh += abs(total_kwh - own_total_kwh) if step.seen else math.nan
        loss_kw, margin_kw = (own.loss_kw, own.margin_kw) if own and step.seen else (math.nan,) * 2
        total_ends_kwh = (total_kwh - margin_kwh, total_kwh + margin_kwh)
        rows.append((loss_kw, *total_ends_kwh, loss_kw - margin_kw, loss_kw + margin_kw))
    columns = list(zip(*rows, strict=True))
    for field, column in zip((fields.PRESENT_LOSS, *fields.INTERVAL_FIELDS), columns, strict=True):
        sheet.show(field, column)
    return columns[0]
