"""Brings in the meters' stated accuracies, without letting a wrong one overrule the data."""

import itertools
from collections.abc import Sequence

import numpy as np

from heatledger.stores.loss.balance_filter import OPEN_GAIN_ERROR
from heatledger.stores.loss.kalman import mix
from heatledger_drivers.readings import Floats

SIGMAS_95 = 1.96
_FAULT_CHANCE = 0.05
_LEAST_WEIGHT = 0.1


def _sets_of_sound_meters(count: int) -> list[list[int]]:
    """Any one may be outside its accuracy, or any two, or all."""
    sizes = sorted({count, max(count - 1, 0), max(count - 2, 0), 0})
    return [list(sound) for size in sizes for sound in itertools.combinations(range(count), size)]


def apply_accuracies(
    mean: Floats, covariance: Floats, gains: slice, accuracies: Sequence[float]
) -> tuple[Floats, Floats]:
    """Each meter either keeps its accuracy, as a 95 % limit, or not. The data weigh the cases."""
    errors = np.minimum(np.array(accuracies) / SIGMAS_95, OPEN_GAIN_ERROR / 1.5)
    # Together with the open prior that the filter began with, this gives the stated error.
    variances = 1 / (errors**-2 - OPEN_GAIN_ERROR**-2)
    log_odds = (
        np.log((1 - _FAULT_CHANCE) / _FAULT_CHANCE) + np.log(variances + OPEN_GAIN_ERROR**2) / 2
    )
    cases = []
    for sound in _sets_of_sound_meters(len(accuracies)):
        case_mean, case_covariance, log_weight = mean, covariance, 0.0
        for meter in sound:
            linked, offset = case_covariance[gains.start + meter], case_mean[gains.start + meter]
            total = linked[gains.start + meter] + variances[meter]
            log_weight += log_odds[meter] - (np.log(total) + offset**2 / total) / 2
            case_mean = case_mean - linked * (offset / total)
            case_covariance = case_covariance - linked[:, None] * (linked / total)
        cases.append((log_weight, case_mean, case_covariance))
    log_weights, means, covariances = map(np.array, zip(*cases, strict=True))
    weights = np.exp(log_weights - log_weights.max())
    weights[weights < _LEAST_WEIGHT] = 0
    return mix(weights / weights.sum(), means, covariances)
