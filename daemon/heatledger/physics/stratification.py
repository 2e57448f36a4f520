"""Measures of how well a water store is layered. Heights rise from the floor, in m.

Definitions as in Bai et al., Renewable Energy 150 (2020) 487-508. NaN stands for undefined.
"""

import math

import numpy as np

from heatledger.physics import Floats

_LEAST_THERMOCLINE_K = 5.0
_MIX_MARGIN = 0.05
_THERMOCLINE_LOGITS = math.log(9) * np.array([-1, 0, 1])  # 10, 50 and 90 %


def stratification_number(heights_m: Floats, degc: Floats, operating_span_k: float) -> float:
    """The mean gradient between neighbours, over the largest that operation could give."""
    if len(degc) < 2 or not operating_span_k > 0:
        return math.nan
    gradients_k_m = (degc[1:] - degc[:-1]) / (heights_m[1:] - heights_m[:-1])
    return float(
        gradients_k_m.sum() / len(gradients_k_m) * (heights_m[-1] - heights_m[0]) / operating_span_k
    )


def mix_number(heights_m: Floats, volumes_m3: Floats, hot_shares: Floats) -> float:
    """0 is perfectly stratified and 1 mixed; undefined when nearly full or empty.

    A layer's hot share is its heat per m³, from 0 at the coldest operation to 1 at the hottest.
    """
    total_m3, hot_m3 = float(volumes_m3.sum()), float(volumes_m3 @ hot_shares)
    if len(volumes_m3) < 2 or not _MIX_MARGIN < hot_m3 / total_m3 < 1 - _MIX_MARGIN:
        return math.nan
    above_m3 = total_m3 - volumes_m3.cumsum()
    stratified = heights_m @ np.minimum(np.maximum(hot_m3 - above_m3, 0), volumes_m3)
    actual = heights_m @ (volumes_m3 * hot_shares)
    mixed = heights_m @ volumes_m3 * hot_m3 / total_m3
    return float((stratified - actual) / (stratified - mixed))


def thermocline_m(heights_m: Floats, degc: Floats) -> tuple[float, float]:
    """Where the profile is halfway from bottom to top, and the distance from 10 to 90 %."""
    rising = np.maximum.accumulate(degc)
    span_k = rising[-1] - rising[0]
    if not span_k >= _LEAST_THERMOCLINE_K:
        return math.nan, math.nan
    # A thermocline is a logistic curve, so between probes its logit is a line.
    shares = np.minimum(np.maximum((rising - rising[0]) / span_k, 0.01), 0.99)
    low, middle, high = np.interp(
        _THERMOCLINE_LOGITS, np.log(shares / (1 - shares)), heights_m
    ).tolist()
    return middle, high - low
