"""The loss of a store whose energy cannot check its meters: the balance, and its recent rate."""

import math
from collections.abc import Sequence

from heatledger.loss.fields import LOSS, PRESENT_LOSS
from heatledger.parts.flows import Flows
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import saved
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.timeline import Tick

MEMORY_S = 3600.0
_LEAST_MEMORY_H = 0.25


class PlainLoss(Part):
    label = "the present loss"
    fields = (LOSS, PRESENT_LOSS)

    _was_known: bool = saved("had_energy", False)
    _recent_kwh: float = saved("recent_loss", 0.0)
    _recent_h: float = saved("recent_hours", 0.0)

    def __init__(self, rests_on: Sequence[str]) -> None:
        self.rests_on = rests_on

    def steps(
        self,
        sheet: Sheet,
        block: Block,
        flows: Sequence[Flows],
        balances_kwh: Sequence[float | None],
    ) -> list[float]:
        """From the ledger's loss in each step, None where the energy is unknown. Returns kW."""
        sheet.book(LOSS, balances_kwh)
        sheet.withhold(LOSS, [balance is None for balance in balances_kwh])
        rates_kw = list(map(self._rate_kw, block.ticks, flows, balances_kwh))
        sheet.show(PRESENT_LOSS, rates_kw)
        return rates_kw

    def _rate_kw(self, tick: Tick, flows: Flows, balance_kwh: float | None) -> float:
        was_known = self._was_known
        self._was_known = balance_kwh is not None
        is_metered = flows.amounts_kwh.coverage == Coverage.COMPLETE
        if balance_kwh is None or not (was_known and is_metered) or tick.is_long_gap:
            return math.nan
        keep = math.exp(-tick.step_s / MEMORY_S)
        self._recent_kwh = keep * self._recent_kwh + balance_kwh
        self._recent_h = keep * self._recent_h + tick.step_s / SECONDS_PER_HOUR
        return self._recent_kwh / self._recent_h if self._recent_h > _LEAST_MEMORY_H else math.nan
