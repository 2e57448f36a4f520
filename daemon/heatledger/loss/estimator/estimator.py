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
from heatledger.loss.estimator.summary import Losses, Summary, losses_after, summarise
from heatledger.loss.estimator.term import Term
from heatledger.loss.estimator.terms.meter_gains import MeterGains
from heatledger.loss.estimator.terms.registry import TERMS
from heatledger.loss.estimator.windows import Reading, Window, Windows
from heatledger.parts.figures import Differencer
from heatledger.parts.flows import Gain
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.resumption import Resumption
from heatledger.state.stateful import nested, saved

# A store has been cycled once when this much, in kelvin of its mean, has gone in and come out.
_CYCLE_K = 30.0
_MOST_ONE_WAY_ERROR = 0.05  # in a gain, for the leading meters to be calibrated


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
    probed_flux_w_m2: float
    gains: Mapping[str, Gain]


class LossEstimator(Part):
    label = "the loss estimator"

    _terms_by_name: dict[str, Term] = nested("terms")
    _windows: Windows = nested("windows")
    _open: BalanceFilter | None = nested("open_filter")
    _trusting: BalanceFilter | None = nested("trusting_filter")
    """It takes the leading meters at their word, and speaks until the open one can."""
    _is_calibrating: bool = saved("calibrating", False)
    _loss: Differencer = nested("loss")
    _revised_loss: Differencer = nested("revised_loss")
    _margin: Differencer = nested("margin")

    def __init__(self, store: MeteredStore) -> None:
        self._store = store
        self.rests_on = store.estimator_keys
        self._terms = [term_type(store) for term_type in TERMS]
        self._terms_by_name = {term.name: term for term in self._terms}
        self.fields = [field for term in self._terms for field in term.fields]
        place_states(self._terms)
        self._windows = Windows(store.meters)
        self._is_calibrating = self._can_calibrate()
        self._open = self._filter(is_open=True) if store.envelope.calibrates else None
        self._trusting = None if self._is_calibrating else self._filter(is_open=False)
        self._loss = Differencer()
        self._revised_loss = Differencer()
        self._margin = Differencer()
        self._summary: Summary

    def _filter(self, is_open: bool) -> BalanceFilter:
        first_gain_state = self._terms_by_name[MeterGains.name].states.start
        return BalanceFilter(self._store, self._terms, first_gain_state, is_open)

    @property
    def _filters(self) -> list[BalanceFilter]:
        """The first is the one that speaks."""
        return [each for each in (self._trusting, self._open) if each is not None]

    def interrupt(self) -> None:
        """Says that the next energy cannot be compared with the last."""
        self._windows.interrupt()

    def steps(self, sheet: Sheet, steps: Sequence[Step]) -> list[Estimate | None]:
        """None until the probes have given a first reading."""
        waited = 0
        is_starting = not self._windows.is_started
        if is_starting:
            waited = next((row for row, step in enumerate(steps) if step.seen), len(steps))
            if waited == len(steps):
                return [None] * waited
            self._start(steps[waited])
            steps = [_as_instant(steps[waited]), *steps[waited + 1 :]]
        summaries, losses = self._follow(steps, is_starting)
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
            losses.probed_flux_w_m2.tolist(),
            [summary.gains for summary in summaries],
        )
        return [*[None] * waited, *estimates]

    def _start(self, first: Step) -> None:
        assert first.seen is not None
        self._windows.start()
        added_covariances = [term.start(first) for term in self._terms]
        for each in self._filters:
            each.start(Reading(first.seen), added_covariances)
        self._summarise()

    def _follow(self, steps: Sequence[Step], is_starting: bool) -> tuple[list[Summary], Losses]:
        """Returns the summary that holds at each step, and the losses."""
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
                    term.open_amounts = amounts[row].copy()
                    amounts[row:] -= term.open_amounts
                self._close(window)
            summaries.append(self._summary)
        for term, amounts in since.items():
            term.open_amounts = amounts[-1]
        loss_terms = [term for term in courses if term.is_loss]
        return summaries, losses_after(
            summaries,
            courses=[courses[term] for term in loss_terms],
            since_kwh=[term.loss_kwh(since[term]) for term in loss_terms],
            scale_error=self._store.envelope.calorimeter_error,
        )

    def _close(self, window: Window) -> None:
        for each in self._filters:
            each.add(window)
        for term in self._terms:
            term.closed_amounts += term.open_amounts
        self._summarise()

    def _summarise(self) -> None:
        self._is_calibrating = self._is_calibrating or self._can_calibrate()
        if self._is_calibrating:
            self._trusting = None
        self._summary = summarise(self._terms, self._filters[0].bank, self._windows.tallies)

    def _can_calibrate(self) -> bool:
        """Until the store has been filled and emptied, gain and loss are hard to tell apart."""
        envelope = self._store.envelope
        leaders = [self._windows.tallies[leader] for leader in self._store.meters.leaders]
        gross_kwh = sum(tally.closed_gross_kwh for tally in leaders)
        net_kwh = sum(tally.closed_net_kwh for tally in leaders)
        cycles = max(gross_kwh - abs(net_kwh), 0) / 2 / (_CYCLE_K * self._store.heat_capacity_kwh_k)
        one_way_error = envelope.one_way_error / (1 + cycles) ** 2
        return envelope.calibrates and one_way_error <= _MOST_ONE_WAY_ERROR

    def restored(self, resumption: Resumption) -> None:
        if not self._windows.is_started:
            return
        self._summarise()
        # Another accuracy, or another second meter, revises the estimate. No total may follow that.
        if resumption.edited_keys or math.isnan(self._loss.booked):
            since_kwh = [term.loss_kwh(term.open_amounts) for term in self._terms if term.is_loss]
            carried_on_kwh = float(np.hstack(since_kwh) @ self._summary.coefficients)
            self._loss.booked = self._summary.loss_kwh + carried_on_kwh
            for term, figures in zip(self._terms, self._summary.figures, strict=True):
                term.figures.rebase(figures)


def _as_instant(step: Step) -> Step:
    """The first step, without the time that led up to it and the reading that `start` took."""
    return step._replace(tick=step.tick._replace(step_s=0.0), seen=None, is_continuous=False)
