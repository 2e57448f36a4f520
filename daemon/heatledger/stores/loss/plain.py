"""The loss of a store whose energy cannot check its meters: the balance, and its recent rate."""

import math
from dataclasses import dataclass

from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.state import Stateful

_MEMORY_S = 3600.0


@dataclass
class PlainLoss(Stateful):
    balance_kwh: float = math.nan
    recent_kwh: float = 0.0
    recent_h: float = 0.0

    def rate_kw(self, step_s: float, balance_kwh: float, is_metered: bool) -> float:
        change_kwh, self.balance_kwh = balance_kwh - self.balance_kwh, balance_kwh
        if math.isnan(change_kwh) or not is_metered:
            return math.nan
        keep = math.exp(-step_s / _MEMORY_S)
        self.recent_kwh = keep * self.recent_kwh + change_kwh
        self.recent_h = keep * self.recent_h + step_s / SECONDS_PER_HOUR
        return (
            self.recent_kwh / self.recent_h
            if self.recent_h * SECONDS_PER_HOUR > _MEMORY_S / 4
            else math.nan
        )
