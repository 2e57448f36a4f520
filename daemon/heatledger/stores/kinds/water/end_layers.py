"""The water beyond the end probes, where heat can lie unseen.

Water that comes in hotter than the highest probe, or colder than the lowest, first fills the space
beyond that probe. It shows once more flow, or conduction, has brought it to the probe. In still
water a cold layer settles on the floor, and cold seepage pools there.
"""

import math
from collections.abc import Sequence

from heatledger.loss.calorimetry import FLUSHING_K
from heatledger.parts.flows import Flows
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.integrators import SECONDS_PER_HOUR

_SETTLING_S = 36 * 3600.0
_POOL_LIFE_IN_SETTLINGS = 8.0


class EndLayers(Stateful):
    settled_share: float = saved("settled_share", 0.0)
    """How far a cold layer has settled on the floor."""
    pooled_kwh: float = saved("pooled_inflow", 0.0)
    fresh_kwh: list[float] = saved("fresh_inflow")
    """Heat above the highest probe, and cold below the lowest, that has lately come in."""

    def __init__(
        self,
        heat_capacity_kwh_k: float,
        ends_kwh_k: Sequence[float],
        conduction_h: float,
        sign: int,
    ) -> None:
        """`ends_kwh_k` are the heat capacities above the highest probe and below the lowest."""
        self._flushing_kwh = FLUSHING_K * heat_capacity_kwh_k
        self._ends_kwh_k = ends_kwh_k
        self._conduction_s = conduction_h * SECONDS_PER_HOUR
        self._sign = sign
        self.fresh_kwh = [0.0, 0.0]

    def step(
        self, step_s: float, flows: Flows, span_k: float, shortfalls_k: Sequence[float]
    ) -> None:
        """The shortfalls are how far the two end probes are from the ends of the span, or NaN."""
        inward_kwh = max(abs(meter.amounts_kwh.inward) for meter in flows.by_meter)
        outward_kwh = max(abs(meter.amounts_kwh.outward) for meter in flows.by_meter)
        flushing = (inward_kwh + outward_kwh) / self._flushing_kwh
        settling = step_s / _SETTLING_S
        if not flushing + settling:
            return
        share = -math.expm1(-flushing - settling)
        self.settled_share += share * (settling / (flushing + settling) - self.settled_share)
        self.pooled_kwh *= math.exp(-flushing - settling / _POOL_LIFE_IN_SETTLINGS)
        for end, entering_kwh in enumerate((inward_kwh, outward_kwh)[:: self._sign]):
            fading = (inward_kwh + outward_kwh) / (span_k * self._ends_kwh_k[end])
            fading += step_s / self._conduction_s
            shortfall_k = shortfalls_k[end] if shortfalls_k[end] > 0 else 0.0
            lasting_kwh = entering_kwh * min(shortfall_k / span_k, 1) / fading
            self.fresh_kwh[end] -= math.expm1(-fading) * (lasting_kwh - self.fresh_kwh[end])
