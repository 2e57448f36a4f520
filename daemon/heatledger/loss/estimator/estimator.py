"""The loss estimator: it runs the terms and the balance over a block of steps.

`windows` cuts the steps into windows of a few hours. At the end of each, `balance` updates the
`bank` of filters from the shares of the `terms`, and `summary` takes the figures from the bank.
Between those ends, the terms that are losses carry the total on.

The estimator knows its loss as a sum since it began, which each window revises. It hands on the
changes of that sum, so the store's total outlasts it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import MeteredStore, Step
from heatledger.loss.estimator.balance import BalanceFilter
from heatledger.loss.estimator.bank import place_states
from heatledger.loss.estimator.status import Verdict, judge
from heatledger.loss.estimator.summary import Losses, Summary, losses_after, summarise
from heatledger.loss.estimator.term import Term
from heatledger.loss.estimator.terms.meter_errors import MeterErrors
from heatledger.loss.estimator.terms.registry import TERMS
from heatledger.loss.estimator.windows import Window, Windows
from heatledger.parts.figures import Differencer
from heatledger.parts.flows import Gain
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.resumption import Resumption
from heatledger.state.stateful import nested
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger_drivers.readings import Floats


class Estimate(NamedTuple):
    """One step. A margin is half of a 95 % interval."""

    loss_kwh: float
    """The change in the total. An edit of the site file makes none."""
    revised_loss_kwh: float
    """The same, with any revision that an edit has led to."""
    margin_kwh: float
    """The change in the total's margin."""
    loss_kw: float
    margin_kw: float
    ground_kw: float
    ground_kwh: float
    """The change in the part of the total that has gone into the ground."""
    probed_flux_w_m2: float
    gains: Mapping[str, Gain]
    meter_error_kwh: float
    """The change in the total."""
    verdict: Verdict


class LossEstimator(Part):
    label = "the loss estimator"

    _terms_by_name: dict[str, Term] = nested("terms")
    _windows: Windows = nested("windows")
    _balance: BalanceFilter = nested("balance")
    _loss: Differencer = nested("loss")
    _revised_loss: Differencer = nested("revised_loss")
    _margin: Differencer = nested("margin")
    _meter_error: Differencer = nested("meter_error")
    _ground: Differencer = nested("ground")

    def __init__(self, store: MeteredStore) -> None:
        self._store = store
        self.rests_on = store.estimator_keys
        self._terms = [term_type(store) for term_type in TERMS]
        self._terms_by_name = {term.name: term for term in self._terms}
        self.fields = [field for term in self._terms for field in term.fields]
        place_states(self._terms)
        self._windows = Windows(store.meters)
        [meter_errors] = (term for term in self._terms if isinstance(term, MeterErrors))
        self._balance = BalanceFilter(store, self._terms, meter_errors)
        self._loss = Differencer()
        self._revised_loss = Differencer()
        self._margin = Differencer()
        self._meter_error = Differencer()
        self._ground = Differencer()
        self._summary: Summary

    def interrupt(self) -> None:
        """Says that the next energy cannot be compared with the last."""
        self._windows.interrupt()

    def steps(self, sheet: Sheet, steps: Sequence[Step]) -> list[Estimate | None]:
        """None until the probes have given a first reading."""
        waited = 0
        is_starting = math.isnan(self._windows.watched_s)
        if is_starting:
            waited = next((row for row, step in enumerate(steps) if step.seen), len(steps))
            if waited == len(steps):
                return [None] * waited
            self._start(steps[waited])
            steps = [_as_instant(steps[waited]), *steps[waited + 1 :]]
        summaries, losses, meter_errors_kwh = self._follow(steps, is_starting)
        news = [
            (waited + row, summary)
            for row, summary in enumerate(summaries)
            if row == 0 or summary is not summaries[row - 1]
        ]
        for place, term in enumerate(self._terms):
            term.publish(sheet, [(row, summary.figures[place]) for row, summary in news])
        totals_kwh = losses.total_kwh.tolist()
        estimates = map(
            Estimate,
            self._loss.increments(totals_kwh),
            self._revised_loss.increments(totals_kwh),
            self._margin.increments(losses.total_margin_kwh.tolist()),
            losses.present_kw.tolist(),
            losses.present_margin_kw.tolist(),
            losses.ground_kw.tolist(),
            self._ground.increments([summary.ground_kwh for summary in summaries]),
            losses.probed_flux_w_m2.tolist(),
            [summary.gains for summary in summaries],
            self._meter_error.increments(meter_errors_kwh),
            self._verdicts(summaries),
        )
        return [*[None] * waited, *estimates]

    def _verdicts(self, summaries: Sequence[Summary]) -> list[Verdict]:
        verdicts: list[Verdict] = []
        for row, summary in enumerate(summaries):
            is_new = not row or summary is not summaries[row - 1]
            verdicts.append(judge(self._store, summary) if is_new else verdicts[-1])
        return verdicts

    def _start(self, first: Step) -> None:
        assert first.seen is not None
        self._windows.start(first.seen.reading)
        self._balance.start(first.seen.reading, [term.start(first) for term in self._terms])
        self._summarise()

    def _follow(
        self, steps: Sequence[Step], is_starting: bool
    ) -> tuple[list[Summary], Losses, list[float]]:
        """Returns the summary that holds at each step, the losses, and the meters' error."""
        courses = {term: course for term in self._terms if (course := term.follow(steps))}
        # At each step, each term's amounts since the last window was closed.
        since = {
            term: course.amounts.cumsum(axis=0) + term.open_amounts
            for term, course in courses.items()
        }
        summaries = []
        for row, step in enumerate(steps):
            window = None if is_starting and row == 0 else self._windows.add(step)
            if window is not None:
                for term, amounts in since.items():
                    if row:
                        term.open_amounts = amounts[row - 1].copy()
                    amounts[row:] -= term.open_amounts
                self._close(window)
            summaries.append(self._summary)
        for term, amounts in since.items():
            term.open_amounts = amounts[-1]
        loss_terms = [term for term in courses if term.is_loss]
        losses = losses_after(
            summaries,
            courses=[courses[term] for term in loss_terms],
            since_kwh=[term.loss_kwh(since[term]) for term in loss_terms],
            scale_error=self._store.envelope.calorimeter_error,
        )
        return summaries, losses, self._meter_errors_kwh(summaries, since)

    def _close(self, window: Window) -> None:
        for term in self._terms:
            term.begin_window(window)
        self._balance.add(window)
        for term in self._terms:
            term.closed_amounts += term.open_amounts
        self._summarise()

    def _summarise(self) -> None:
        watched_h = self._windows.watched_s / SECONDS_PER_HOUR
        self._summary = summarise(self._terms, self._balance, watched_h)

    def _meter_errors_kwh(
        self, summaries: Sequence[Summary], since: Mapping[Term, Floats]
    ) -> list[float]:
        errors_kwh = np.array([summary.meter_error_kwh for summary in summaries])
        for place, term in enumerate(self._terms):
            if summaries[0].meter_error_per_amount[place] is not None:
                per_amount = np.array([own.meter_error_per_amount[place] for own in summaries])
                errors_kwh += (since[term] * per_amount).sum(axis=1)
        return list(errors_kwh.tolist())

    def restored(self, resumption: Resumption) -> None:
        if math.isnan(self._windows.watched_s):
            return
        self._summarise()
        # Another accuracy, or another second meter, revises the estimate. No total may follow that.
        if resumption.edited_keys or math.isnan(self._loss.booked):
            since_kwh = [term.loss_kwh(term.open_amounts) for term in self._terms if term.is_loss]
            carried_on_kwh = float(np.hstack(since_kwh) @ self._summary.coefficients)
            self._loss.booked = self._summary.loss_kwh + carried_on_kwh
            self._ground.booked = self._summary.ground_kwh
            amounts = {term: term.open_amounts[None] for term in self._terms}
            [self._meter_error.booked] = self._meter_errors_kwh([self._summary], amounts)
            for term, figures in zip(self._terms, self._summary.figures, strict=True):
                term.figures.rebase(figures)


def _as_instant(step: Step) -> Step:
    """The first step, without the time that led up to it and the reading that `start` took."""
    return step._replace(tick=step.tick._replace(step_s=0.0), seen=None, is_continuous=False)
