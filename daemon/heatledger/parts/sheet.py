"""What the parts of a store say about one block of steps.

A part writes a column for each of its fields, with a value per step. For a total it books
increments, which the store's totals add up. NaN stands for unknown, also in the place of a word.
A value that one part needs from another is passed to it; the columns are for publishing alone.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from heatledger.alarms.panel import Finding
from heatledger.parts.fields import Field
from heatledger.state.resumption import Failure
from heatledger_drivers.readings import Floats

Increments = Sequence[float | None]
"""None where there is nothing to say. A total is unknown until its first increment."""


class Adder(Protocol):
    def add(self, name: str, increments: Increments) -> list[float]: ...

    def value(self, name: str) -> float: ...


class Sheet:
    def __init__(self, step_count: int, totals: Adder, checks_state: bool = False) -> None:
        self.step_count = step_count
        self.checks_state = checks_state
        """Whether each part's state is checked after it has run."""
        self.columns: dict[str, Sequence[Any]] = {}
        self.findings: list[Sequence[Finding]] = []
        """For each rule, a finding per step."""
        self.failures: list[Failure] = []
        self._totals = totals
        self._running_totals: dict[str, list[float]] = {}

    def show(self, field: Field, column: Sequence[Any] | Floats) -> None:
        if len(column) != self.step_count:
            raise ValueError(f"{field.name} has {len(column)} values for {self.step_count} steps")
        self.columns[field.name] = column.tolist() if isinstance(column, np.ndarray) else column

    def show_at(
        self, field: Field, rows: Sequence[int], values: Sequence[Any], before: Any
    ) -> None:
        """Each value holds from its row on."""
        self.show(field, self.held(rows, values, before))

    def book(self, field: Field, increments: Increments) -> list[float]:
        """Returns the total after each step."""
        return self._show_total(field, self._totals.add(field.name, increments))

    def book_at(self, field: Field, rows: Sequence[int], increments: Increments) -> list[float]:
        """Like `book`, with increments for some of the steps only."""
        before = self._totals.value(field.name)
        running = self.held(rows, self._totals.add(field.name, increments), before)
        return self._show_total(field, running)

    def running_total(self, field: Field) -> list[float]:
        """After each step, whether or not anything was booked in this block."""
        running = self._running_totals.get(field.name)
        return running or [self._totals.value(field.name)] * self.step_count

    def withhold(self, field: Field, is_unknown: Sequence[bool]) -> None:
        """Shows a total as unknown at some steps. The total itself goes on."""
        pairs = zip(self.running_total(field), is_unknown, strict=True)
        self.show(field, [math.nan if is_withheld else total for total, is_withheld in pairs])

    def held(self, rows: Sequence[int], values: Sequence[Any], before: Any) -> list[Any]:
        """A column in which each value holds from its row on."""
        if not rows:
            return [before] * self.step_count
        column = [before] * rows[0]
        spans = itertools.pairwise([*rows, self.step_count])
        for (first, end), value in zip(spans, values, strict=True):
            column += [value] * (end - first)
        return column

    def _show_total(self, field: Field, running: list[float]) -> list[float]:
        self.show(field, running)
        self._running_totals[field.name] = running
        return running
