"""Cuts the operation into cycles, each from one low point of the energy to the next.

A cycle's recovery is what came out over what went in. A cycle that gave more than it took has drawn
on older heat, so its recovery is what came out, over that plus the loss.
"""

import enum
import math
from collections.abc import Sequence

from heatledger.loss.fields import LOSS
from heatledger.loss.ground_heat import GroundTotals
from heatledger.parts.fields import SHARE, Field, FieldGroup
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import saved
from heatledger.stores.ledger import Balance

FIELDS = FieldGroup("Cycles, with meters")
_COUNT = FIELDS.total(
    "cycle_count",
    "Cycles",
    "from low point to low point, with a swing of 5 K or a quarter of the span",
)
RECOVERY = FIELDS.value(
    "cycle_recovery",
    "Cycle recovery",
    "out over in, in the last cycle; at most 1",
    SHARE,
)
_ROCK_RECOVERY = FIELDS.value(
    "rock_recovery",
    "Ground recovery",
    "returned over given, in the last cycle; unknown if it returned older heat too",
    SHARE,
)


class Turn(enum.Enum):
    """What a step means for the cycles."""

    NONE = enum.auto()
    LOW = enum.auto()
    """The lowest energy since the last high point."""
    HIGH = enum.auto()
    """The highest since the last low point."""
    BEGUN = enum.auto()
    """The energy has risen so far that a cycle has begun, at the last low point."""


class Cycles(Part):
    label = "the counting of cycles"

    _is_rising: bool = saved("rising", False)
    _extreme_kwh: float = saved("extreme", math.inf)
    _last_kwh: float = saved("last_energy", math.nan)
    _is_interrupted: bool = saved("interrupted", False)
    # Each of these two holds the totals that `add` takes.
    _at_start: list[float] = saved("totals_at_start")
    _at_low: list[float] = saved("totals_at_low")
    recovery: float = saved("last_recovery", math.nan)
    rock_recovery: float = saved("last_rock_recovery", math.nan)

    def __init__(self, least_swing_kwh: float, recovery_aliases: Sequence[Field] = ()) -> None:
        self._least_swing_kwh = least_swing_kwh
        self._recovery_fields = (*recovery_aliases, RECOVERY)
        self.fields = (*recovery_aliases, _COUNT, RECOVERY, _ROCK_RECOVERY)
        self._at_start = []
        self._at_low = []

    def interrupt(self) -> None:
        """Says that the step to the next energy is no swing."""
        self._is_interrupted = True

    def steps(
        self,
        sheet: Sheet,
        energies_kwh: Sequence[float],
        balance: Balance,
        ground: GroundTotals | None,
    ) -> list[Turn]:
        unknown = [math.nan] * len(energies_kwh)
        totals_kwh = (
            balance.charged_kwh,
            balance.discharged_kwh,
            *(ground or (unknown, unknown)),
            sheet.running_total(LOSS),
        )
        rows = []
        turns = []
        for energy_kwh, *own_kwh in zip(energies_kwh, *totals_kwh, strict=True):
            if math.isnan(energy_kwh):
                turns.append(Turn.NONE)
                rows.append((0.0, math.nan, math.nan))
            else:
                known_kwh = [0.0 if math.isnan(total) else total for total in own_kwh]
                turn, has_ended = self.add(energy_kwh, known_kwh)
                turns.append(turn)
                rows.append((float(has_ended), self.recovery, self.rock_recovery))
        ended, recoveries, rock_recoveries = zip(*rows, strict=True)
        sheet.book(_COUNT, ended)
        sheet.withhold(_COUNT, list(map(math.isnan, energies_kwh)))
        sheet.show(_ROCK_RECOVERY, rock_recoveries)
        for field in self._recovery_fields:
            sheet.show(field, recoveries)
        return turns

    def add(self, energy_kwh: float, totals_kwh: list[float]) -> tuple[Turn, bool]:
        """Also returns whether a cycle has ended.

        The totals are: charged, discharged, given to the rock, returned by it, and lost.
        """
        turn = self._follow(energy_kwh, totals_kwh)
        return turn, turn is Turn.BEGUN and self._begin_cycle()

    def _follow(self, energy_kwh: float, totals_kwh: list[float]) -> Turn:
        if self._is_interrupted and not math.isnan(self._last_kwh):
            self._extreme_kwh += energy_kwh - self._last_kwh
        self._is_interrupted = False
        self._last_kwh = energy_kwh
        has_turned = False
        if (energy_kwh > self._extreme_kwh) != self._is_rising:
            has_turned = abs(energy_kwh - self._extreme_kwh) > self._least_swing_kwh
            if not has_turned:
                return Turn.NONE
            self._is_rising = not self._is_rising
        self._extreme_kwh = energy_kwh
        if not self._is_rising:
            self._at_low = totals_kwh
            return Turn.LOW
        return Turn.BEGUN if has_turned else Turn.HIGH

    def _begin_cycle(self) -> bool:
        """At the last low point. Returns whether another cycle ended there."""
        at_start = self._at_start
        self._at_start = self._at_low
        if not at_start:
            return False
        # State from format 1 lacks the loss.
        charged, discharged, given, returned, *lost = (
            end - start for start, end in zip(at_start, self._at_low, strict=False)
        )
        available = charged if discharged <= charged else discharged + max([0.0, *lost])
        self.recovery = discharged / available if charged > 0 else math.nan
        self.rock_recovery = returned / given if returned <= given > 0 else math.nan
        return True
