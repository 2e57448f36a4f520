"""The loss that the wall model misses.

It has a rate in kW, which is a first-order Gauss–Markov process, and white noise that grows with
the flow. Both count as loss, so the total keeps to the balance where the wall model does not.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import MeteredStore, Step
from heatledger.loss.estimator.matrices import Transition
from heatledger.loss.estimator.term import Course, Hypotheses, Prior, Term
from heatledger.loss.estimator.terms.meter_gains import flow_variance
from heatledger.loss.estimator.wall_model import typical_conductance_kw_k
from heatledger.loss.estimator.windows import Window
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger_drivers.readings import Floats


class _Misfit(NamedTuple):
    of_loss: float
    """The rate's standard error, as a share of a typical loss."""
    of_flow: float
    """The noise, as a share of six hours' flow."""
    wall_prior_scale: float
    """How many times its usual errors the wall's prior has."""


# From a wall that the model describes to one that it says nothing about, in steps of about ten.
_MISFITS = {
    "close": _Misfit(of_loss=0.004, of_flow=0.001, wall_prior_scale=1),
    "fair": _Misfit(of_loss=0.03, of_flow=0.002, wall_prior_scale=1),
    "poor": _Misfit(of_loss=0.3, of_flow=0.01, wall_prior_scale=3),
    "none": _Misfit(of_loss=20.0, of_flow=0.01, wall_prior_scale=50),
}
_OF_LOSS, _OF_FLOW, _WALL_PRIOR_SCALES = np.array(list(_MISFITS.values())).T
_WIDE_PRIOR_PENALTY = 3  # a choice's prior weight is its scale to the minus this power
_MEMORY_H = 120.0
_TYPICAL_EXCESS_K = 50.0
_ANY_LOSS_K = 100.0  # of the store's mean: a standard error that leaves a loss to the balance


def wall_prior_scales(hypotheses: Hypotheses) -> Floats:
    scales: Floats = _WALL_PRIOR_SCALES[hypotheses.choices[Misfit.name]]
    return scales


class Misfit(Term):
    name = "misfit"
    is_loss = True
    amount_count = 1  # hours

    def __init__(self, store: MeteredStore) -> None:
        super().__init__(store)
        self.priors = [Prior("misfit.rate", 0.0, 0.0, "in kW; each choice sets its own error")]
        typical_loss_kw = typical_conductance_kw_k(store.envelope) * _TYPICAL_EXCESS_K
        self._rate_variances: Floats = (_OF_LOSS * typical_loss_kw) ** 2

    def choices(self, is_open: bool) -> Mapping[str, float]:
        return {
            name: -_WIDE_PRIOR_PENALTY * math.log(misfit.wall_prior_scale)
            for name, misfit in _MISFITS.items()
        }

    def prior_covariance(self, hypotheses: Hypotheses) -> Floats:
        return self._rate_variances[hypotheses.choices[self.name], None, None]

    def follow(self, steps: Sequence[Step]) -> Course:
        hours = [[step.tick.step_s * step.is_modelled / SECONDS_PER_HOUR] for step in steps]
        return Course(amounts=np.array(hours), loss_kw=np.ones((len(steps), 1)))

    def loss_kwh(self, amounts: Floats) -> Floats:
        return amounts

    def predict(
        self, transition: Transition, window: Window, meters: Sequence[int], hypotheses: Hypotheses
    ) -> None:
        choices = hypotheses.choices[self.name]
        keep = math.exp(-window.hours / _MEMORY_H)
        transition.decay(self.states.start, keep)
        transition.add_noise(self.states.start, (1 - keep**2) * self._rate_variances[choices])
        transition.add_unmodelled_loss(_OF_FLOW[choices] ** 2 * flow_variance(window, meters))
        if window.is_balance_only and meters:
            transition.add_unmodelled_loss((_ANY_LOSS_K * self.store.heat_capacity_kwh_k) ** 2)
