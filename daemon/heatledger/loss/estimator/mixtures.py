"""Priors that are not Gaussian, applied to the filter's estimate afterwards.

For a constant state this gives what the filter would have, had it known the prior. The filter
itself keeps a wide prior, so a wrong assumption cannot hide in it.
"""

import math
from collections.abc import Sequence

import numpy as np

from heatledger.loss.estimator.term import Posterior
from heatledger.streaming.kalman import mix
from heatledger_drivers.readings import Floats

_DECISIVE_LOG_ODDS = 7.0
_FURTHEST_SIGMAS = 6.0


def probably_small(
    posterior: Posterior,
    states: Sequence[int],
    wide_variances: Floats,
    narrow_variances: Floats,
    chance: float,
) -> Posterior:
    """With that chance, the states have narrow priors around zero in place of their wide ones.

    The data weigh the two cases by their Bayes factor (the Savage–Dickey ratio).
    """
    mean, covariance = posterior
    added = 1 / (1 / narrow_variances - 1 / wide_variances)
    cross_covariance = covariance[:, states]
    total = cross_covariance[states] + np.diag(added)
    gain = np.linalg.solve(total, cross_covariance.T).T
    offsets = mean[states]
    narrowed = Posterior(mean - gain @ offsets, covariance - gain @ cross_covariance.T)
    log_odds = math.log(chance / (1 - chance)) + 0.5 * float(
        np.log(added + wide_variances).sum()
        - np.linalg.slogdet(total)[1]
        - offsets @ np.linalg.solve(total, offsets)
    )
    if abs(log_odds) > _DECISIVE_LOG_ODDS:
        return narrowed if log_odds > 0 else posterior
    weight = 1 / (1 + math.exp(-log_odds))
    means, covariances = map(np.array, zip(narrowed, posterior, strict=True))
    return Posterior(*mix(np.array([weight, 1 - weight]), means, covariances))


def sigmas_above(posterior: Posterior, row: Floats, least: float) -> float:
    """By how many standard errors row·x exceeds a bound."""
    mean, covariance = posterior
    return float(row @ mean - least) / math.sqrt(max(float(row @ covariance @ row), 1e-30))


def at_least(posterior: Posterior, row: Floats, least: float) -> Posterior:
    """The mean and covariance that remain when row·x < least is cut off."""
    sigmas = max(sigmas_above(posterior, row, least), -_FURTHEST_SIGMAS)
    if sigmas > _FURTHEST_SIGMAS:
        return posterior
    mean, covariance = posterior
    per_sigma = covariance @ row / math.sqrt(row @ covariance @ row)
    shift = math.sqrt(2 / math.pi) * math.exp(-(sigmas**2) / 2) / math.erfc(-sigmas / math.sqrt(2))
    shrinking = shift * (shift + sigmas)
    return Posterior(
        mean + shift * per_sigma, covariance - shrinking * np.outer(per_sigma, per_sigma)
    )
