"""The leak: the part of the change in mass that neither the flows nor the temperature explain.

Cooling lowers the pressure but not the mass. Still, a probe does not show the air's true mean, and
that error goes with the temperature, so it is estimated too, as are the flowmeters' gains.
"""

import math

import numpy as np

from heatledger.stores.loss.kalman import FilterBank
from heatledger.stores.loss.stated_accuracy import SIGMAS_95
from heatledger.streaming.state import Stateful

# Masses are shares of a full vessel, and times are days.
_MASS, _LEAK, _PER_K, _GAIN_IN, _GAIN_OUT = range(5)
_PRIOR_ERRORS = np.array([1.0, 0.05, 1e-3, 0.03, 0.03])
_DRIFTS = np.array([3e-4, 2e-3, 1e-5, 1e-4, 1e-4])  # per √day
_READING_ERRORS = np.array([2e-4, 6e-4, 2e-3])
_FLOW_ERROR = 0.05  # in one sample
_LARGEST_USEFUL_ERROR = 0.006
_SAMPLE_S = 600.0
_DAY_S = 86400.0


class LeakEstimator(Stateful):
    saved = (
        "_bank",
        "_elapsed_s",
        "_moved",
        "_first_degc",
        "_is_unmetered",
        "per_day",
        "error_per_day",
    )

    def __init__(self) -> None:
        count = len(_READING_ERRORS)
        self._bank = FilterBank(
            np.zeros((count, 5)), np.array([np.diag(_PRIOR_ERRORS**2)] * count), np.zeros(count)
        )
        self._elapsed_s, self._moved, self._first_degc = 0.0, [0.0, 0.0], math.nan
        self._is_unmetered = False
        self.per_day = self.error_per_day = math.nan

    def step(
        self, step_s: float, mass: float, degc: float, moved: tuple[float, float] | None
    ) -> None:
        """`moved` is what went in and out, or None where air may have moved unmeasured."""
        self._elapsed_s += step_s
        self._is_unmetered |= moved is None
        if moved is not None:
            self._moved = [self._moved[0] + moved[0], self._moved[1] + moved[1]]
        if math.isnan(mass) or self._elapsed_s < _SAMPLE_S:
            return
        if math.isnan(self._first_degc):
            self._first_degc = degc
        bank, days, (inward, outward) = self._bank, self._elapsed_s / _DAY_S, self._moved
        change = np.array([1, -days, 0, inward, -outward])
        bank.transform(
            np.broadcast_to(change, (len(bank.means), 1, 5)),
            (bank.means @ change + inward - outward)[:, None],
        )
        bank.covariances += np.diag(_DRIFTS**2 * days)
        bank.covariances[:, _MASS, _MASS] += (
            _FLOW_ERROR * (inward + outward)
        ) ** 2 + self._is_unmetered
        row = np.array([1, 0, degc - self._first_degc, 0, 0])
        bank.forget(min(days / 10, 0.5))
        surprise = bank.surprise(row, mass, _READING_ERRORS**2)
        bank.score(surprise)
        bank.observe(surprise)
        self._elapsed_s, self._moved, self._is_unmetered = 0.0, [0.0, 0.0], False
        mean, covariance = bank.combined()
        self.error_per_day = SIGMAS_95 * math.sqrt(covariance[_LEAK, _LEAK])
        self.per_day = (
            float(mean[_LEAK]) if self.error_per_day < _LARGEST_USEFUL_ERROR else math.nan
        )
