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

import numpy as np

from heatledger.parts.fields import FieldGroup
from heatledger.parts.flows import Flows
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet, spread
from heatledger.state.stateful import saved
from heatledger.stores.content import Content
from heatledger.streaming.block import Mask
from heatledger_drivers.readings import Floats

FIELDS = FieldGroup("The balance, with meters")
CHARGED = FIELDS.total("charged_kwh", "Charged", "running total, as the leading meters read it")
DISCHARGED = FIELDS.total("discharged_kwh", "Discharged", "running total, likewise")
UNMETERED = FIELDS.total("unmetered_kwh", "Unmetered", "change in energy that no meter saw")
BALANCE_LOSS = FIELDS.total(
    "loss_balance_kwh", "Balance loss", "charged − discharged − change + unmetered"
)


class Balance(NamedTuple):
    """A value for each step."""

    is_known: Mask
    """Whether the energy is."""
    losses_kwh: Floats
    """In that step; 0 where the energy is unknown."""
    ends_span: Mask
    is_whole: Mask
    """Whether a span ends there, and counts as loss."""
    charged_kwh: Floats
    discharged_kwh: Floats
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

    def steps(self, sheet: Sheet, content: Content, flows: Flows) -> Balance:
        amounts = flows.amounts_kwh
        is_known = ~np.isnan(content.energy_kwh)
        rows = self._follow(
            energies_kwh=content.energy_kwh.tolist(),
            shifts_kwh=spread(content.shift_kwh, sheet.step_count).tolist(),
            nets_kwh=amounts.net.tolist(),
            are_breaks=(flows.has_lost_a_stretch | content.is_break).tolist(),
            are_pending=amounts.is_pending.tolist(),
        )
        losses_kwh, unmetered_kwh, wholes = np.fromiter(rows, float).reshape(-1, 3).T
        sheet.book(UNMETERED, unmetered_kwh)
        sheet.book(BALANCE_LOSS, losses_kwh, where=is_known)
        sheet.withhold(BALANCE_LOSS, ~is_known)
        return Balance(
            is_known=is_known,
            losses_kwh=losses_kwh,
            ends_span=is_known & ~amounts.is_pending,
            is_whole=wholes > 0,
            charged_kwh=sheet.book(CHARGED, amounts.inward),
            discharged_kwh=sheet.book(DISCHARGED, amounts.outward),
        )

    def _follow(
        self,
        *,
        energies_kwh: Sequence[float],
        shifts_kwh: Sequence[float],
        nets_kwh: Sequence[float],
        are_breaks: Sequence[bool],
        are_pending: Sequence[bool],
    ) -> list[float]:
        """For each step in turn: the loss, the unmetered heat, and 1 if a whole span ends."""
        results: list[float] = []
        for energy_kwh, shift_kwh, net_kwh, is_break, is_pending in zip(
            energies_kwh, shifts_kwh, nets_kwh, are_breaks, are_pending, strict=True
        ):
            self._span_net_kwh += net_kwh
            self._span_energy_kwh += shift_kwh
            self._is_span_broken |= is_break
            unmetered_kwh = shift_kwh - self._provisional_kwh
            self._provisional_kwh = 0.0
            if math.isnan(energy_kwh):
                results += 0.0, unmetered_kwh, 0.0
                continue
            if math.isnan(self._span_energy_kwh):
                self._span_energy_kwh = energy_kwh
                self._is_span_broken = True

            imbalance_kwh = self._span_net_kwh - (energy_kwh - self._span_energy_kwh)
            if is_pending or self._is_span_broken:
                results += 0.0, unmetered_kwh - imbalance_kwh, 0.0
            else:
                results += imbalance_kwh, unmetered_kwh, 1.0
            if is_pending:
                self._provisional_kwh = -imbalance_kwh
            else:
                self._span_energy_kwh = energy_kwh
                self._span_net_kwh = 0.0
                self._is_span_broken = False
        return results
