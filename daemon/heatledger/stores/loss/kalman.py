"""A bank of Kalman filters over one state, each with its own idea of the noise."""

from typing import NamedTuple

import numpy as np

from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_TAIL_DEGREES = 6.0  # of the Student's t that scores surprises
_LEAST_LOG_WEIGHT = -60.0  # so that a filter can come back when the plant changes


class Surprise(NamedTuple):
    """What a measurement means to each filter."""

    innovations: Floats
    variances: Floats
    linked: Floats
    """Its covariance with each state."""


class FilterBank(Stateful):
    saved = ("means", "covariances", "_log_weights")

    def __init__(self, means: Floats, covariances: Floats, log_weights: Floats) -> None:
        self.means, self.covariances = means, covariances
        self._log_weights = log_weights

    @property
    def weights(self) -> Floats:
        weights: Floats = np.exp(self._log_weights - self._log_weights.max())
        return weights / float(weights.sum())

    def transform(self, rows: Floats, new_means: Floats) -> None:
        """Replace the first states by linear functions of all. `rows` is (filter, row, state)."""
        count = rows.shape[1]
        mixed = rows @ self.covariances
        corner = mixed @ rows.transpose(0, 2, 1)
        mixed[:, :, :count] = (corner + corner.transpose(0, 2, 1)) / 2  # symmetric to the last bit
        self.covariances[:, :count] = mixed
        self.covariances[:, :, :count] = mixed.transpose(0, 2, 1)
        self.means[:, :count] = new_means

    def _linked(self, row: Floats) -> Floats:
        linked: Floats = self.covariances.reshape(-1, len(row)).dot(row)
        return linked.reshape(self.means.shape)

    def surprise(self, row: Floats, measured: float, variance: Floats | float) -> Surprise:
        linked = self._linked(row)
        return Surprise(measured - self.means.dot(row), linked.dot(row) + variance, linked)

    def widen(self, state: int, variances: Floats, surprise: Surprise) -> Surprise:
        """Add to the doubt in a state that the measurement holds once."""
        self.covariances[:, state, state] += variances
        surprise.linked[:, state] += variances
        return surprise._replace(variances=surprise.variances + variances)

    def score(self, surprise: Surprise) -> None:
        innovations, variances, _ = surprise
        tails = (_TAIL_DEGREES + 1) * np.log1p(innovations**2 / variances / _TAIL_DEGREES)
        self._log_weights -= (np.log(variances) + tails) / 2
        self._log_weights = np.maximum(
            self._log_weights - self._log_weights.max(), _LEAST_LOG_WEIGHT
        )

    def forget(self, share: float) -> None:
        self._log_weights *= 1 - share

    def observe(self, surprise: Surprise) -> None:
        innovations, variances, linked = surprise
        self.means += linked * (innovations / variances)[:, None]
        # A vector times itself keeps the matrix symmetric. The row of zeros brings in BLAS.
        roots = np.zeros((len(linked), 2, linked.shape[1]))
        roots[:, 0] = linked / np.sqrt(variances)[:, None]
        self.covariances -= roots.transpose(0, 2, 1).copy() @ roots

    def stretch(self, row: Floats) -> None:
        """Weigh each state by 1 + row·state, the Jacobian of a measurement that is a regressor too.

        Without it, least squares favours states that shrink the measurement's own noise.
        """
        factors = np.maximum(1 + self.means.dot(row), 0.2)
        self.means += self._linked(row) / factors[:, None]
        self._log_weights += np.log(factors)

    def combined(self) -> tuple[Floats, Floats]:
        return mix(self.weights, self.means, self.covariances)


def mix(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of a mixture of Gaussians."""
    mean = weights @ means
    spread = means - mean
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    return mean, within + (spread.T * weights) @ spread
