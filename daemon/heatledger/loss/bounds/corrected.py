"""The margins of a loss that is modelled, and corrected whenever probes give the energy.

Two bounds hold, and the narrower is taken:

- At such a reading the total is the balance, with the errors of the meters and of the energy.
- Since any earlier step, the true loss is the modelled one within the model's error. So the total
  is off by at most the margin then, the model's error since, and the corrections since.

A span that a meter missed, or that does not fit, has only the second bound.
"""

import math

from heatledger.loss.bounds.basis import (
    Basis,
    EnergyErrors,
    Guess,
    Margins,
    Modelled,
    believed_hours,
)
from heatledger.loss.bounds.meter_sums import MeterSums, net_and_gross_kwh
from heatledger.loss.bounds.spans import Spans
from heatledger.parts.flows import Flows
from heatledger.state.stateful import Stateful, nested, saved
from heatledger.streaming.timeline import Tick

_MISFIT_MARGINS = 1.5  # three standard deviations
_MISFIT = (
    "The probes have lately corrected the counted energy by more than the meter's accuracy allows. "
    "Check the meter, the mass and the material, and look for heat that no meter reads."
)
_NOTHING_MODELLED = Modelled(0.0, 0.0, 0.0, 0.0, is_unmetered=True, teaches=False)


class _Drift(Stateful):
    """How far the total may have moved from the truth, over some steps."""

    _model_error_kwh: float = saved("model_error", 0.0)
    _correction_kwh: float = saved("correction", 0.0)

    @property
    def parts_kwh(self) -> tuple[float, float]:
        return self._model_error_kwh, self._correction_kwh

    @property
    def margin_kwh(self) -> float:
        return self._model_error_kwh + abs(self._correction_kwh)

    def add(self, model_error_kwh: float, correction_kwh: float) -> None:
        self._model_error_kwh += model_error_kwh
        self._correction_kwh += correction_kwh

    def clear(self) -> None:
        self._model_error_kwh = self._correction_kwh = 0.0


class CorrectedMargins(Stateful):
    _spans: Spans = nested("spans")
    _is_span_broken: bool = saved("broken", False)
    _in_open_span: _Drift = nested("in_open_span")
    _in_broken_spans: _Drift = nested("in_broken_spans")
    _since_best: _Drift = nested("since_best_reading")
    _best_kwh: float = saved("margin_at_best_reading", 0.0)
    _exposure_kh: float = saved("exposure", 0.0)
    _error_kw_k: float = saved("conductance_error", math.nan)
    """NaN until the conductance is learned."""

    def __init__(self, sums: MeterSums, bias_count: int, guess: Guess) -> None:
        self._sums = sums
        self._guess = guess
        self._spans = Spans(sums, bias_count)
        self._in_open_span = _Drift()
        self._in_broken_spans = _Drift()
        self._since_best = _Drift()

    def step(self, tick: Tick, flows: Flows, basis: Basis, loss_kw: float) -> Margins:
        modelled = basis.modelled or _NOTHING_MODELLED
        hours = believed_hours(tick)
        error_kw_k = self._guess.error_kw_k if math.isnan(self._error_kw_k) else self._error_kw_k
        present_kw = math.hypot(error_kw_k * modelled.excess_k, modelled.error_kw)
        model_error_kwh = present_kw * hours
        if not tick.is_long_gap:
            self._exposure_kh += modelled.excess_k * hours
        elif not math.isnan(loss_kw):  # the model has booked none of it
            model_error_kwh += abs(loss_kw) * hours
        for drift in (self._in_open_span, self._since_best):
            drift.add(model_error_kwh, modelled.correction_kwh)
        self._spans.open_table += self._sums.of_step(flows, hours)
        self._is_span_broken |= modelled.is_unmetered or tick.is_long_gap

        resolution_kwh = self._sums.resolution_kwh(flows)
        fits = basis.errors is None or self._close(basis.errors, resolution_kwh)
        meters_kwh = math.hypot(self._sums.margin_kwh(self._spans.closed_table), resolution_kwh)
        energy_kwh = self._spans.energy_margin_kwh
        broken_kwh = self._in_broken_spans.margin_kwh
        margin_kwh = self._best_kwh + self._since_best.margin_kwh
        balance_kwh = math.hypot(meters_kwh, energy_kwh) + broken_kwh
        if basis.errors is not None and balance_kwh < margin_kwh:
            margin_kwh = self._best_kwh = balance_kwh
            self._since_best.clear()
        if modelled.teaches:
            guess = self._guess
            error_kwh = guess.error_kw_k * guess.exposure_kh + margin_kwh
            self._error_kw_k = error_kwh / (guess.exposure_kh + abs(self._exposure_kh))
        return Margins(
            total_kwh=margin_kwh,
            present_kw=present_kw,
            causes_kwh=(meters_kwh, broken_kwh, energy_kwh + self._in_open_span.margin_kwh),
            is_total_positive=self._exposure_kh > 0,
            misfit="" if fits else _MISFIT,
        )

    def _close(self, errors: EnergyErrors, resolution_kwh: float) -> bool:
        """Returns whether the span's corrections are within what its errors allow."""
        spans = self._spans
        model_error_kwh, correction_kwh = self._in_open_span.parts_kwh
        _, gross_kwh = net_and_gross_kwh(spans.open_table)
        allowed_kwh = math.hypot(
            max(self._sums.margin_kwh(spans.open_table), self._sums.worst_accuracy * gross_kwh),
            resolution_kwh,
            model_error_kwh,
            *spans.open_bias_changes_kwh(errors).tolist(),
            errors.noise_kwh,
            spans.noise_kwh,
        )
        is_metered = spans.has_begun and not self._is_span_broken
        fits = not is_metered or abs(correction_kwh) <= _MISFIT_MARGINS * allowed_kwh
        if not (is_metered and fits):
            self._in_broken_spans.add(model_error_kwh, correction_kwh)
        spans.close(errors, is_whole=is_metered and fits)
        self._in_open_span.clear()
        self._is_span_broken = False
        return fits
