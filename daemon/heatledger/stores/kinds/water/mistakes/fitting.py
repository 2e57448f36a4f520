"""Fits the power that the probes show to that of the meters, by least squares.

    probes' power = Σ factor · meter's power − loss

A right description gives factors near 1. Each series has a value per slot, and NaN where it is
unknown. A *lag* delays a meter's series by that many slots, and need not be whole.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger_drivers.readings import Floats

LEAST_SLOTS = 24
_GAP_SLOTS = 2.5
_WILD_TIMES = 5.0  # the 98th percentile of the size
_WIDTHS = (1, 2, 4, 8, 16, 32)
_LONGEST_SHIFT_S = 26 * 3600.0
_NEAR_SLOTS = 3
_WELL_ALIGNED = 0.85


class Fit(NamedTuple):
    factors: Floats
    errors: Floats
    """The factors' standard errors."""
    explained: float
    """R²."""
    value_count: int


def probe_power_kw(energy_kwh: Floats, lengths_s: Floats) -> Floats:
    """The mean over each slot. A gap has none."""
    is_usual = (lengths_s > 0) & (lengths_s < _GAP_SLOTS * np.median(lengths_s))
    hours = np.where(is_usual, lengths_s, np.nan) / SECONDS_PER_HOUR
    return without_wild(np.diff(energy_kwh, prepend=np.nan) / hours)


def without_wild(series: Floats) -> Floats:
    sizes = np.abs(series)
    moving = sizes[sizes > 0]
    limit = _WILD_TIMES * np.percentile(moving, 98, method="lower") if moving.size else 0.0
    return np.where(sizes <= limit, series, np.nan)


def lagged(series: Floats, lag: float) -> Floats:
    whole = math.floor(lag)
    if part := lag - whole:
        return (1 - part) * lagged(series, whole) + part * lagged(series, whole + 1)
    moved = np.roll(series, whole)
    moved[slice(whole) if whole >= 0 else slice(whole, None)] = np.nan
    return moved


def fit(probes_kw: Floats, meters_kw: Sequence[Floats], width: int = 1) -> Fit:
    """On means over `width` slots, in which the probes' passing errors count for less."""
    table = np.array([probes_kw, *meters_kw])
    if width > 1:
        table = table[:, : table.shape[1] // width * width].reshape(len(table), -1, width).mean(2)
    table = table[:, ~np.isnan(table.sum(axis=0))]
    count = table.shape[1]
    nothing = Fit(np.zeros(len(meters_kw)), np.full(len(meters_kw), np.inf), 0.0, count)
    if count < LEAST_SLOTS // 2 + len(table):
        return nothing
    table -= table.mean(axis=1, keepdims=True)
    products = table @ table.T
    sizes = np.sqrt(products.diagonal())
    if not sizes[0]:
        return nothing
    is_still = sizes[1:] <= 1e-12 * sizes[0]
    sizes[1:][is_still] = np.inf
    correlations = products / np.outer(sizes, sizes)
    inverse = np.linalg.inv(correlations[1:, 1:] + 1e-9 * np.eye(len(meters_kw)))
    weights = inverse @ correlations[1:, 0]
    explained = min(float(weights @ correlations[1:, 0]), 1 - 1e-9)
    errors = np.sqrt(inverse.diagonal() * (1 - explained) / (count - len(table)))
    scales = sizes[0] / sizes[1:]
    return Fit(weights * scales, np.where(is_still, np.inf, errors * scales), explained, count)


def best_fit(probes_kw: Floats, meters_kw: Sequence[Floats]) -> Fit:
    """At the width that explains most."""
    fits = [
        fit(probes_kw, meters_kw, w) for w in _WIDTHS if w == 1 or len(probes_kw) / w >= LEAST_SLOTS
    ]
    return max(fits, key=lambda own: own.explained)


def at_lags(meters_kw: Sequence[Floats], lags: Sequence[float]) -> list[Floats]:
    return list(map(lagged, meters_kw, lags))


def best_lags(
    probes_kw: Floats, meters_kw: Sequence[Floats], stated: Sequence[float], slot_s: float
) -> list[float]:
    """To half a slot. The meters are first moved together, and then each alone."""

    def explained(lags: Sequence[float]) -> float:
        return fit(probes_kw, at_lags(meters_kw, lags)).explained

    reach = _NEAR_SLOTS
    if explained(stated) < _WELL_ALIGNED:
        reach = max(reach, min(round(_LONGEST_SHIFT_S / slot_s), len(probes_kw) // 6))
    shifts = sorted(range(-reach, reach + 1), key=abs)
    lags = [float(math.ceil(lag)) if lag > 0.25 else 0.0 for lag in stated]
    groups = [range(len(lags)), *([meter] for meter in range(len(lags)) if len(lags) > 1)]
    for moves in (shifts, (0, -0.5, 0.5)):
        for group in groups:
            tries = ([lag + move * (m in group) for m, lag in enumerate(lags)] for move in moves)
            lags = max(tries, key=explained)
    return lags
