"""The heat balance of one store.

At every step with a known energy,

    loss = charged − discharged − (energy − first energy) + unmetered.

Time is cut into spans that begin and end where the energy is known and the meters are up to date.
If the meters missed any part of a span, its whole imbalance is booked as unmetered, and none of
it as loss. While the meters are behind, the open span is shown that way for the time being.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from heatledger.parts.fields import FieldGroup
from heatledger.parts.flows import Flows
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import saved
from heatledger.stores.content import Content
from heatledger.streaming.integrators import Coverage

FIELDS = FieldGroup("The balance, with meters")
CHARGED = FIELDS.total("charged_kwh", "Charged", "running total, as the leading meters read it")
DISCHARGED = FIELDS.total("discharged_kwh", "Discharged", "running total, likewise")
UNMETERED = FIELDS.total("unmetered_kwh", "Unmetered", "change in energy that no meter saw")
BALANCE_LOSS = FIELDS.total(
    "loss_balance_kwh", "Balance loss", "charged − discharged − change + unmetered"
)


class Balance(NamedTuple):
    """A value for each step."""

    losses_kwh: Sequence[float | None]
    """In that step; None where the energy is unknown."""
    are_whole: Sequence[bool | None]
    """Whether the span that ends there counts as loss; None where none ends."""
    charged_kwh: Sequence[float]
    discharged_kwh: Sequence[float]
    """The totals after it."""


class Ledger(Part):
    label = "the balance"
    fields = (CHARGED, DISCHARGED, BALANCE_LOSS, UNMETERED)

    _span_energy_kwh: float = saved("energy_at_start", math.nan)
    _span_net_kwh: float = saved("net_since_start", 0.0)
    _is_span_broken: bool = saved("broken", False)
    _provisional_kwh: float = saved("provisionally_unmetered", 0.0)

    def interrupt(self) -> None:
        """Says that the next energy cannot be compared with the last."""
        self._is_span_broken = True

    def steps(self, sheet: Sheet, contents: Sequence[Content], flows: Sequence[Flows]) -> Balance:
        losses_kwh, unmetered_kwh, are_whole = zip(*map(self._step, contents, flows), strict=True)
        charged_kwh = sheet.book(CHARGED, [own.amounts_kwh.inward for own in flows])
        discharged_kwh = sheet.book(DISCHARGED, [own.amounts_kwh.outward for own in flows])
        sheet.book(UNMETERED, unmetered_kwh)
        sheet.book(BALANCE_LOSS, losses_kwh)
        sheet.withhold(BALANCE_LOSS, [loss_kwh is None for loss_kwh in losses_kwh])
        return Balance(losses_kwh, are_whole, charged_kwh, discharged_kwh)

    def _step(self, content: Content, flows: Flows) -> tuple[float | None, float, bool | None]:
        """The increments of the loss and of the unmetered heat, and whether a span was whole."""
        self._span_net_kwh += flows.amounts_kwh.net
        self._span_energy_kwh += content.shift_kwh
        self._is_span_broken |= flows.has_lost_a_stretch or not content.follows_last
        unmetered_kwh = content.shift_kwh - self._provisional_kwh
        self._provisional_kwh = 0.0
        if math.isnan(content.energy_kwh):
            return None, unmetered_kwh, None
        if math.isnan(self._span_energy_kwh):
            self._span_energy_kwh = content.energy_kwh
            self._is_span_broken = True

        imbalance_kwh = self._span_net_kwh - (content.energy_kwh - self._span_energy_kwh)
        if flows.amounts_kwh.coverage == Coverage.PENDING:
            self._provisional_kwh = -imbalance_kwh
            return 0.0, unmetered_kwh - imbalance_kwh, None
        was_broken = self._is_span_broken
        self._span_energy_kwh = content.energy_kwh
        self._span_net_kwh = 0.0
        self._is_span_broken = False
        if was_broken:
            return 0.0, unmetered_kwh - imbalance_kwh, False
        return imbalance_kwh, unmetered_kwh, True
