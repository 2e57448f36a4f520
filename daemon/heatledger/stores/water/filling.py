"""Estimates failed probes from the working ones, and from how they have moved together before."""

import numpy as np

from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_LEARN_EVERY_S = 3600.0
_SAMPLES_REMEMBERED = 1500
_PRIOR_SAMPLES = 4.0
_PRIOR_K2 = 300.0  # the variance of a random walk over the store's height
_NOISE_K = 0.03
_OVERSHOOT_K = 1.0
_STEP_DOUBT = 0.15  # a thermocline may lie anywhere between two probes


class ProfileModel(Stateful):
    """The probes as one Gaussian. With no history it gives a line between the neighbours."""

    saved = ("_mean_degc", "_scatter", "_samples", "_learned_s")

    def __init__(self, heights_m: Floats) -> None:
        self._heights_m = heights_m
        shares = heights_m / max(float(heights_m.max()), 1e-9)
        self._prior = _PRIOR_K2 * (10 + np.minimum.outer(shares, shares))
        self._mean_degc, self._scatter = np.zeros(len(heights_m)), np.zeros((len(heights_m),) * 2)
        self._samples, self._learned_s = 0.0, -np.inf
        self._cached: tuple[bytes, Floats, Floats] | None = None

    def learn(self, run_s: float, degc: Floats) -> None:
        """From a profile in which every probe works."""
        if run_s - self._learned_s < _LEARN_EVERY_S:
            return
        self._learned_s, self._cached = run_s, None
        keep = min(1.0, _SAMPLES_REMEMBERED / (self._samples + 1))
        self._samples = keep * (self._samples + 1)
        offset_k = degc - self._mean_degc
        self._mean_degc += offset_k / self._samples
        self._scatter *= keep
        self._scatter += offset_k[:, None] * (degc - self._mean_degc)

    def fill(self, degc: Floats, volumes_m3: Floats) -> Floats:
        """In place, rows that all miss the same probes.

        Returns for each the standard error of Σ volume·temperature, with a volume per probe.
        """
        missing = np.isnan(degc[0])
        if self._cached is None or self._cached[0] != missing.tobytes():
            covariance = (self._scatter + _PRIOR_SAMPLES * self._prior / 50) / (
                self._samples + _PRIOR_SAMPLES / 50
            )
            known = covariance[np.ix_(~missing, ~missing)] + _NOISE_K**2 * np.eye(
                int((~missing).sum())
            )
            linked = covariance[np.ix_(~missing, missing)]
            weights = np.linalg.solve(known, linked)
            self._cached = (
                missing.tobytes(),
                weights,
                covariance[np.ix_(missing, missing)] - linked.T @ weights,
            )
        _, weights, doubt = self._cached
        working_degc, working_m = degc[:, ~missing], self._heights_m[~missing]
        offsets_k = working_degc - self._mean_degc[~missing]
        degc[:, missing] = self._mean_degc[missing] + offsets_k @ weights
        variances = (volumes_m3[:, missing] @ doubt * volumes_m3[:, missing]).sum(axis=1)
        # Between working probes, stay between their readings, and doubt more the more they differ.
        for place in np.flatnonzero(missing):
            under = working_degc[:, working_m < self._heights_m[place]]
            over = working_degc[:, working_m > self._heights_m[place]]
            if under.size and over.size:
                low, high = np.sort([under.max(axis=1), over.min(axis=1)], axis=0)
                degc[:, place] = np.clip(degc[:, place], low - _OVERSHOOT_K, high + _OVERSHOOT_K)
                variances += (volumes_m3[:, place] * _STEP_DOUBT * (high - low)) ** 2
        errors_m3k: Floats = np.sqrt(np.maximum(variances, 0))
        return errors_m3k
