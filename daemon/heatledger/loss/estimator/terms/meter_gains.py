"""The meters' errors: true heat = metered heat / gain + noise.

Each state is the logarithm of one meter's gain, and follows a random walk. One choice is that all
the meters are steady. Each of the others is that one of them drifts.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatledger.loss.calorimetry import MeteredStore
from heatledger.loss.estimator.matrices import ENERGY, Transition
from heatledger.loss.estimator.stated_accuracy import OPEN_GAIN_ERROR, StatedAccuracies
from heatledger.loss.estimator.term import (
    Evidence,
    Hypotheses,
    Posterior,
    Prior,
    Term,
    TermSummary,
)
from heatledger.loss.estimator.windows import Window
from heatledger.parts.fields import TEXT, FieldGroup
from heatledger.parts.flows import Gain
from heatledger.state.resumption import Resumption
from heatledger.streaming.kalman import SIGMAS_95
from heatledger_drivers.readings import Floats

FIELDS = FieldGroup("The meters' gains, from the [loss estimator](loss.md)")
GAIN = FIELDS.value("<meter>_gain", "Gain", "what the meter reads, divided by the truth")
_GAIN_FIELDS = (
    GAIN,
    FIELDS.value("<meter>_gain_low", "Gain, low", "the low end of the 95 % interval"),
    FIELDS.value("<meter>_gain_high", "Gain, high", "its high end"),
    FIELDS.value(
        "<meter>_gain_status", "Gain status", "`assumed`, `disputed` or `calibrated`", TEXT
    ),
)

_STATE_PREFIX = "gain."
_STEADY_DRIFT = 0.001  # per √year
_FAST_DRIFT = 0.05
_DRIFT_LOG_WEIGHT = -2.0
_HOURS_PER_YEAR = 8766.0
_NOISE = 0.002  # of six hours' flow
_NOISE_HOURS = 6.0
_SHORTEST_WINDOW_H = 0.1
_ASYMMETRY_ERROR = 2e-4  # between a meter's two directions, as a share of all that has flowed
_LARGEST_LOG_GAIN = 3.0  # in the filter
_LARGEST_SHOWN_LOG_GAIN = 5.0


def flow_variance(window: Window, meters: Sequence[int]) -> float:
    """Of white noise in the power whose standard error over six hours equals their heat."""
    if window.is_balance_only:
        hours = window.length_s / 3600
    else:
        hours = max(window.hours, _SHORTEST_WINDOW_H)
    return sum(window.gross_kwh[meter] for meter in meters) ** 2 * _NOISE_HOURS / hours


class MeterGains(Term):
    name = "gains"
    field_group = FIELDS

    def __init__(self, store: MeteredStore) -> None:
        super().__init__(store)
        self._meters = store.meters
        self._stated = StatedAccuracies(store.meters.accuracies)
        origin = "wide enough for a wrongly mounted meter; `refine` brings in the stated accuracy"
        self.priors = [
            Prior(_STATE_PREFIX + name, 0.0, OPEN_GAIN_ERROR, origin) for name in store.meters.names
        ]
        self.fields = [field.of(name) for name in store.meters.names for field in _GAIN_FIELDS]

    def choices(self, is_open: bool) -> Mapping[str, float]:
        drifting = self._meters.names if is_open else ()
        return {"steady": 0.0} | {f"{name} drifts": _DRIFT_LOG_WEIGHT for name in drifting}

    def prior_covariance(self, hypotheses: Hypotheses) -> Floats:
        covariance = super().prior_covariance(hypotheses)
        if not hypotheses.is_open:
            covariance[self._meters.leaders] = 0
        return covariance

    def forgets(self, state_name: str, resumption: Resumption) -> bool:
        if not state_name.startswith(_STATE_PREFIX):
            return False
        meter = state_name.removeprefix(_STATE_PREFIX)
        if meter not in self._meters.names:
            return resumption.touches([f"meters.{meter}"])
        if is_edited := resumption.touches(self._meters.keys_of(self._meters.names.index(meter))):
            resumption.note_restart(f"the gain of {meter}")
        return is_edited

    def predict(
        self, transition: Transition, window: Window, meters: Sequence[int], hypotheses: Hypotheses
    ) -> None:
        for meter in meters:
            state = self.states.start + meter
            log_gains = transition.means[:, state].clip(-_LARGEST_LOG_GAIN, _LARGEST_LOG_GAIN)
            heat_kwh = window.net_kwh[meter] / np.exp(log_gains)
            transition.add_heat(heat_kwh, state, derivatives=-heat_kwh)
        transition.add_noise(ENERGY, _NOISE**2 * flow_variance(window, meters))
        drifting = hypotheses.choices[self.name] - 1  # the first choice is "steady"
        for meter in range(len(self.priors)):
            drifts = np.where(drifting == meter, _FAST_DRIFT, _STEADY_DRIFT)
            years = window.hours / _HOURS_PER_YEAR
            transition.add_noise(self.states.start + meter, drifts**2 * years)

    def refine(self, posterior: Posterior, is_open: bool) -> Posterior:
        return Posterior(*self._stated.apply(*posterior, self.states)) if is_open else posterior

    def summarise(self, evidence: Evidence) -> TermSummary:
        gains = {name: self._gain(meter, evidence) for meter, name in enumerate(self._meters.names)}
        values = [value for gain in gains.values() for value in gain]
        leaders = self._meters.leaders
        gross_kwh = sum(evidence.tallies[leader].closed_gross_kwh for leader in leaders)
        loss_variance = (_ASYMMETRY_ERROR * gross_kwh) ** 2
        rate_error = 0.0
        for leader in () if evidence.is_open else leaders:
            error = self._meters.accuracies[leader] / SIGMAS_95
            loss_variance += (error * evidence.tallies[leader].closed_net_kwh) ** 2
            rate_error = max(rate_error, 2 * error)
        return TermSummary(
            figures={field.name: value for field, value in zip(self.fields, values, strict=True)},
            loss_variance=loss_variance,
            rate_error=rate_error,
            gains=gains,
        )

    def _log_gain(self, meter: int, posterior: Posterior) -> tuple[float, float]:
        """With half of its 95 % interval, which includes the calorimeter's own scale error."""
        state = self.states.start + meter
        variance = max(posterior.covariance.item(state, state), 0.0)
        variance += self.store.envelope.calorimeter_error**2
        return posterior.mean.item(state), SIGMAS_95 * math.sqrt(variance)

    def _gain(self, meter: int, evidence: Evidence) -> Gain:
        accuracy = self._meters.accuracies[meter]
        log_gain, margin = self._log_gain(meter, evidence.posterior)
        data_log_gain, data_margin = self._log_gain(meter, evidence.by_data)
        if not evidence.is_open:  # a second meter is then known only against the first
            is_in_doubt = abs(log_gain) > accuracy and meter not in self._meters.leaders
            status = "disputed" if is_in_doubt else "assumed"
        elif data_margin < accuracy or abs(data_log_gain) > data_margin + accuracy:
            status = "calibrated"
        else:
            status = "disputed" if abs(log_gain) + margin > 2 * accuracy else "assumed"
        if status == "assumed":
            return Gain(1.0, 1 - accuracy, 1 + accuracy, status)
        value, low, high = (
            math.exp(min(max(log, -_LARGEST_SHOWN_LOG_GAIN), _LARGEST_SHOWN_LOG_GAIN))
            for log in (log_gain, log_gain - margin, log_gain + margin)
        )
        return Gain(value, low, high, status)
