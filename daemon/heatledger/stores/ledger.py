"""The heat balance of one store.

At every step with a known energy,

    loss = charged − discharged − (energy − first energy) + unmetered.

Time is cut into spans that begin and end where the energy is known and the meters are up to date.
If the meters missed any part of a span, its whole imbalance is booked as unmetered, and none of
it as loss. While the meters are behind, the open span is shown that way for the time being.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from heatledger.streaming.integrators import Amounts, Coverage
from heatledger.streaming.state import Stateful


class Balance(NamedTuple):
    loss_kwh: float
    unmetered_kwh: float


@dataclass
class Ledger(Stateful):
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    unmetered_kwh: float = 0.0
    first_energy_kwh: float = math.nan
    span_energy_kwh: float = math.nan
    span_net_kwh: float = 0.0
    span_is_broken: bool = False

    def shift_reference(self, shift_kwh: float) -> None:
        self.unmetered_kwh += shift_kwh
        self.span_energy_kwh += shift_kwh

    def step(self, energy_kwh: float, amounts_kwh: Amounts) -> Balance:
        self.charged_kwh += amounts_kwh.inward
        self.discharged_kwh += amounts_kwh.outward
        self.span_net_kwh += amounts_kwh.net
        self.span_is_broken |= amounts_kwh.coverage == Coverage.LOST
        if math.isnan(energy_kwh):
            return Balance(math.nan, self.unmetered_kwh)
        if math.isnan(self.first_energy_kwh):
            self.first_energy_kwh = self.span_energy_kwh = energy_kwh
            self.span_is_broken = True

        is_pending = amounts_kwh.coverage == Coverage.PENDING
        unmetered_kwh = self.unmetered_kwh
        if self.span_is_broken or is_pending:
            unmetered_kwh += energy_kwh - self.span_energy_kwh - self.span_net_kwh
        if not is_pending:
            self.unmetered_kwh, self.span_energy_kwh = unmetered_kwh, energy_kwh
            self.span_net_kwh, self.span_is_broken = 0.0, False
        change_kwh = energy_kwh - self.first_energy_kwh
        loss_kwh = self.charged_kwh - self.discharged_kwh - change_kwh + unmetered_kwh
        return Balance(loss_kwh, unmetered_kwh)
