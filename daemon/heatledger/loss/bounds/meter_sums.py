"""How wrong the net heat of the leading meters may be. With heat Q, flow q and spread ΔT,

    error = gain · Q  +  direction · |Q|/2  −  curve · Q·(1 − q/q_p)  +  zero · q_p·ΔT·t
            +  pair · Q/ΔT

Q is positive into the store, q_p is the nominal flow, and t the time for which the meter read
anything. A meter without pipe temperatures has its power in place of the flow. It has a pair all
the same, whose error is taken at a usual spread, and as independent in the two directions.

Each cause lasts, so its regressor is summed with its sign. The causes and the meters are
independent, so they add as squares.
"""

import math
from collections.abc import Mapping

import numpy as np

from heatledger.parts.flows import Flows, MeterLayout
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.integrators import Coverage
from heatledger.streaming.kalman import SIGMAS_95
from heatledger_drivers.readings import Floats

# 95 % limits for a sound meter of EN 1434 class 2.
_DIRECTION_ERROR = 0.01  # the flow profile differs on the two sides of a meter
_CURVE_ERROR = 0.014  # from the nominal flow to none; two thirds of the class's 2 %
_ZERO_ERROR = 0.002  # of the nominal flow, for air and deposits
_PAIR_ERROR_K = 0.1  # what the standard allows a matched pair
_ORDINARY_ACCURACIES = (0.02, 0.05)  # beyond these, the four above scale with the accuracy
_LEAST_SPREAD_K = 1.0
_USUAL_SPREAD_K = 30.0
_LEAST_HEAT_KWH = 1e-12
_NOMINAL_OVER_MEAN_FLOW = 1.1
_COLUMN_COUNT = 7  # as `MeterSums.of_step` gives them


class MeterSums(Stateful):
    """Makes tables of the regressors, with a row for each leading meter. Tables can be added."""

    _behind_h: Floats = saved("behind_for")

    def __init__(self, meters: MeterLayout) -> None:
        self._meters = meters
        self._leaders = sorted(meters.leaders, key=meters.names.__getitem__)
        self.worst_accuracy = max(meters.accuracies[meter] for meter in self._leaders)
        self._behind_h = np.zeros(len(self._leaders))

    def empty(self) -> Floats:
        return np.zeros((len(self._leaders), _COLUMN_COUNT))

    def of_step(self, flows: Flows, step_h: float) -> Floats:
        table = self.empty()
        for row, meter in enumerate(self._leaders):
            metered = flows.by_meter[meter]
            inward_kwh, outward_kwh, coverage = metered.amounts_kwh
            # A meter that catches up gives the heat of all the time for which it was behind.
            hours = self._behind_h.item(row) + step_h
            self._behind_h[row] = hours if coverage == Coverage.PENDING else 0.0
            gross_kwh = abs(inward_kwh) + abs(outward_kwh)
            if gross_kwh < _LEAST_HEAT_KWH or not hours:
                continue
            has_spread = not math.isnan(metered.spread_k)
            spread_k = 1.0
            if has_spread:
                size_k = max(abs(metered.spread_k), _LEAST_SPREAD_K)
                spread_k = math.copysign(size_k, metered.spread_k)
            flow = gross_kwh / hours / abs(spread_k)
            table[row] = (
                inward_kwh,
                outward_kwh,
                inward_kwh * flow,
                outward_kwh * flow,
                spread_k * hours,
                has_spread * (inward_kwh - outward_kwh) / spread_k,
                metered.sampling_variance,
            )
        return table

    def margin_kwh(self, table: Floats) -> float:
        return math.hypot(*map(self._margin_of_one_kwh, self._leaders, table.tolist()))

    def _margin_of_one_kwh(self, meter: int, row: list[float]) -> float:
        in_kwh, out_kwh, in_times_flow, out_times_flow, spread_kh, per_spread, variance = row
        stated = self._meters.nominal_flows[meter] if self._meters.nominal_flows else None
        nominal_flow = stated or _NOMINAL_OVER_MEAN_FLOW * max(
            in_times_flow / in_kwh if in_kwh > 0 else 0.0,
            out_times_flow / out_kwh if out_kwh > 0 else 0.0,
        )
        if nominal_flow <= 0:
            return 0.0
        net_kwh = in_kwh - out_kwh
        shapes_kwh = math.hypot(
            _DIRECTION_ERROR * (in_kwh + out_kwh) / 2,
            _CURVE_ERROR * (net_kwh - (in_times_flow - out_times_flow) / nominal_flow),
            _ZERO_ERROR * nominal_flow * spread_kh,
            _PAIR_ERROR_K * (per_spread or math.hypot(in_kwh, out_kwh) / _USUAL_SPREAD_K),
        )
        accuracy = self._meters.accuracies[meter]
        sampling_kwh = SIGMAS_95 * math.sqrt(variance)
        return math.hypot(accuracy * net_kwh, _shape_scale(accuracy) * shapes_kwh, sampling_kwh)

    def margin_of_totals_kwh(self, totals_kwh: Mapping[str, tuple[float, float]]) -> float:
        """From the heat in and out alone. The flows are taken at half of the nominal one."""
        share = math.hypot(
            _DIRECTION_ERROR / 2, _CURVE_ERROR / 4, 2 * _ZERO_ERROR, _PAIR_ERROR_K / _USUAL_SPREAD_K
        )
        errors_kwh = []
        for meter in self._leaders:
            in_kwh, out_kwh = totals_kwh[self._meters.names[meter]]
            accuracy = self._meters.accuracies[meter]
            errors_kwh.append(accuracy * (in_kwh - out_kwh))
            errors_kwh.append(_shape_scale(accuracy) * share * (in_kwh + out_kwh))
        return math.hypot(*errors_kwh)

    def resolution_kwh(self, flows: Flows) -> float:
        return math.hypot(*(flows.by_meter[meter].resolution_kwh for meter in self._leaders))

    def largest_power_kw(self, flows: Flows) -> float:
        """NaN if no leading meter has a power."""
        powers_kw = (abs(flows.by_meter[meter].power_kw) for meter in self._leaders)
        return max((kw for kw in powers_kw if not math.isnan(kw)), default=math.nan)


def _shape_scale(accuracy: float) -> float:
    finest, coarsest = _ORDINARY_ACCURACIES
    return accuracy / min(max(accuracy, finest), coarsest)


def net_and_gross_kwh(table: Floats) -> tuple[float, float]:
    inward_kwh, outward_kwh = table[:, :2].sum(axis=0).tolist()
    return inward_kwh - outward_kwh, inward_kwh + outward_kwh
