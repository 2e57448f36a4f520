"""The heat of the present discharge, or of the last one."""

from heatledger.parts.flows import Flows
from heatledger.state.stateful import Stateful, saved
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.timeline import Tick

_IDLE_SHARE_PER_H = 1e-4  # of the capacity; less than this neither begins a discharge nor ends one


class Delivery(Stateful):
    _delivered_kwh: float = saved("delivered", 0.0)
    _is_delivering: bool = saved("delivering", False)

    def __init__(self, capacity_kwh: float) -> None:
        self._idle_kw = _IDLE_SHARE_PER_H * capacity_kwh

    def step(self, tick: Tick, flows: Flows) -> float:
        inward_kwh, outward_kwh, coverage = flows.amounts_kwh
        idle_kwh = self._idle_kw * tick.step_s / SECONDS_PER_HOUR
        if coverage != Coverage.PENDING and abs(inward_kwh - outward_kwh) > idle_kwh:
            if outward_kwh > inward_kwh and not self._is_delivering:
                self._delivered_kwh = 0.0
            self._is_delivering = outward_kwh > inward_kwh
        if self._is_delivering:
            self._delivered_kwh += outward_kwh
        return self._delivered_kwh
