"""How the energy that the probes show differs from the true one.

    shown = true + lingering error + lag · power + Σ size · blind spot + noise

The lingering error is a first-order Gauss–Markov process. It fades with time, and as flow brings
other water to the probes. The lags, in hours, cover readings that describe another time than their
stamp, as daily means do.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import MeteredStore
from heatledger.loss.estimator.matrices import Observation, Transition
from heatledger.loss.estimator.term import Evidence, Hypotheses, Prior, Term, TermSummary
from heatledger.loss.estimator.windows import Reading, Window
from heatledger_drivers.readings import Floats


class _Errors(NamedTuple):
    """Standard errors in the store's mean temperature."""

    lingering_k: float
    noise_k: float


# From two dozen calibrated probes to a single one, in steps of about three.
_ERRORS = {
    "finest": _Errors(0.005, 0.002),
    "fine": _Errors(0.015, 0.003),
    "ordinary": _Errors(0.045, 0.004),
    "ordinary and noisy": _Errors(0.045, 0.03),
    "coarse": _Errors(0.14, 0.03),
    "coarsest": _Errors(0.45, 0.2),
}
_MEMORY_H = 96.0
_MEMORY_K = 8.0  # moving this much heat brings other water to the probes
_UNSEEN_K = 0.05  # how the lasting error differs between the first reading and the present one
_LEAST_LAG_ERROR_H = 0.1
_LAG_ERROR_IN_STEPS = 1 / 3

_BLIND = "the size that the store kind gives is the likely one"
_LINGERING = Prior("probes.lingering", 0.0, 0.0, "in kWh; each choice sets its own error")
_LAGS = (
    Prior("probes.lag_before", 0.0, 0.0, "in hours; the first window's step sets the error"),
    Prior("probes.lag_after", 0.0, 0.0, "likewise, for the power just after the reading"),
)
_BLIND_SPOTS = (
    Prior("probes.cold_layer", 0.0, 1.0, _BLIND),
    Prior("probes.below_lowest", 0.0, 1.0, _BLIND),
    Prior("probes.above_highest", 0.0, 1.0, _BLIND),
    Prior("probes.pooled_inflow", 0.0, 1.0, _BLIND),
)


class ProbeErrors(Term):
    name = "probes"

    def __init__(self, store: MeteredStore) -> None:
        super().__init__(store)
        self.priors = (_LINGERING, *_LAGS, *_BLIND_SPOTS)
        errors_kwh = store.heat_capacity_kwh_k * np.array(list(_ERRORS.values()))
        self._lingering_variances, self._noise_variances = errors_kwh.T**2

    def choices(self, is_open: bool) -> Mapping[str, float]:
        return dict.fromkeys(_ERRORS, 0.0)

    def prior_covariance(self, hypotheses: Hypotheses) -> Floats:
        variances = self._lingering_variances[hypotheses.choices[self.name]]
        covariances = np.tile(super().prior_covariance(hypotheses), (len(variances), 1, 1))
        place = self.priors.index(_LINGERING)
        covariances[:, place, place] = variances
        return covariances

    def predict(
        self, transition: Transition, window: Window, meters: Sequence[int], hypotheses: Hypotheses
    ) -> None:
        moved_k = sum(window.gross_kwh[meter] for meter in meters) / self.store.heat_capacity_kwh_k
        keep = math.exp(-window.hours / _MEMORY_H - moved_k / _MEMORY_K)
        # A probe that is filled in adds a lingering error, which comes and goes at once.
        filled_variance = window.end.seen.energy_error_kwh**2
        jump_variance = abs(filled_variance - window.earlier_energy_error_kwh**2)
        variances = self._lingering_variances[hypotheses.choices[self.name]] + filled_variance
        lingering = self.place_of(_LINGERING)
        transition.decay(lingering, keep)
        transition.add_noise(lingering, jump_variance + (1 - keep**2) * variances)
        if window.is_first:
            lag_error_h = _LEAST_LAG_ERROR_H + _LAG_ERROR_IN_STEPS * window.last_step_h
            for lag in _LAGS:
                transition.add_noise(self.place_of(lag), lag_error_h**2)

    def observe(self, observation: Observation, reading: Reading, hypotheses: Hypotheses) -> None:
        powers_kw = (reading.power_before_kw, reading.power_after_kw)
        observation.row[self.states] = (1.0, *powers_kw, *reading.seen.blind_spots)
        observation.variance += self._noise_variances[hypotheses.choices[self.name]]
        observation.outlier_state = self.place_of(_LINGERING)

    def summarise(self, evidence: Evidence) -> TermSummary:
        return TermSummary(loss_variance=(_UNSEEN_K * self.store.heat_capacity_kwh_k) ** 2)
