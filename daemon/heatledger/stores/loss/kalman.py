"""A bank of Kalman filters over one state, each with its own idea of the noise."""

import numpy as np

from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_TAIL_DEGREES = 6.0  # of the Student's t that scores surprises
_LEAST_LOG_WEIGHT = -60.0  # so that a filter can come back when the plant changes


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
        self.covariances[:, :count] = mixed
        self.covariances[:, :, :count] = mixed.transpose(0, 2, 1)
        self.covariances[:, :count, :count] = mixed @ rows.transpose(0, 2, 1)
        self.means[:, :count] = new_means

    def surprise(self, row: Floats, measured: float, variance: Floats) -> tuple[Floats, Floats]:
        """Each filter's innovation, and its variance."""
        return measured - self.means @ row, self.covariances @ row @ row + variance

    def score(self, innovations: Floats, variances: Floats) -> None:
        tails = (_TAIL_DEGREES + 1) * np.log1p(innovations**2 / variances / _TAIL_DEGREES)
        self._log_weights -= (np.log(variances) + tails) / 2
        self._log_weights = np.maximum(
            self._log_weights - self._log_weights.max(), _LEAST_LOG_WEIGHT
        )

    def forget(self, share: float) -> None:
        self._log_weights *= 1 - share

    def observe(self, row: Floats, measured: float, variance: Floats) -> None:
        linked = self.covariances @ row
        gains = linked / (linked @ row + variance)[:, None]
        self.means += gains * (measured - self.means @ row)[:, None]
        self.covariances -= gains[:, :, None] * linked[:, None, :]
        self.covariances = (self.covariances + self.covariances.transpose(0, 2, 1)) / 2

    def stretch(self, row: Floats) -> None:
        """Weigh each state by 1 + row·state, the Jacobian of a measurement that is a regressor too.

        Without it, least squares favours states that shrink the measurement's own noise.
        """
        factors = np.maximum(1 + self.means @ row, 0.2)
        self.means += self.covariances @ row / factors[:, None]
        self._log_weights += np.log(factors)

    def combined(self) -> tuple[Floats, Floats]:
        return mix(self.weights, self.means, self.covariances)


def mix(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of a mixture of Gaussians."""
    mean = weights @ means
    spread = means - mean
    within = (weights @ covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
    return mean, within + (spread.T * weights) @ spread
