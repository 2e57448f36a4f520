"""Streams a wide table: a time column first, then a column per signal."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from heatledger_drivers.conversion import Scaling
from heatledger_drivers.errors import InputError, suggest
from heatledger_drivers.readings import Floats, Readings
from heatledger_drivers.recorded.times import TimeParser
from heatledger_drivers.signals import Signal

_DELIMITERS = ",;\t|"
_MOST_LINES_ABOVE_HEADER = 20
_LONGEST_LINE = 1_000_000
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    time_s: float
    readings: Readings


def _fold(header: str) -> str:
    return " ".join(header.split()).casefold()


class RecordedTable:
    """Iterate once. Signals in `required` must have a column; others without one are bad."""

    def __init__(
        self, path: Path, text: TextIO, signals: Sequence[Signal], required: set[str], zone: tzinfo
    ) -> None:
        self._path = path
        self._signals = signals
        self._wanted = [signal.settings.column or signal.name for signal in signals]
        self._parse_time = TimeParser(zone)
        self._decimal_mark: str | None = None
        self.skipped: Counter[str] = Counter()
        """Rows left out, by reason."""
        self.unreadable: Counter[str] = Counter()
        """Cells that hold text where a number should be, by signal."""

        lines = self._bounded_lines(text)
        top = list(itertools.islice(lines, _MOST_LINES_ABOVE_HEADER))
        self._lines_above, delimiter, header = self._find_header(top)
        self._width = max(place for place, cell in enumerate(header) if cell.strip()) + 1
        self._columns = self._find_columns(header, required)
        self._rows = csv.reader(
            itertools.chain(top[self._lines_above :], lines),
            delimiter=delimiter,
            skipinitialspace=True,
        )

        # A historian stores a device's values already scaled, sentinels included.
        self._scale = Scaling(
            [s.settings if s.settings.device is None else s.settings.as_recorded() for s in signals]
        )

    @property
    def has_numeric_times(self) -> bool:
        return bool(self._parse_time.is_numeric)

    def _bounded_lines(self, text: TextIO) -> Iterator[str]:
        while line := text.readline(_LONGEST_LINE + 1):
            if len(line) > _LONGEST_LINE or "\0" in line:
                raise InputError(
                    f"{self._path}: this is not a text table with lines of at most "
                    f"{_LONGEST_LINE} characters; export it as CSV"
                )
            yield line

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """The line and the delimiter that give most of the wanted columns."""
        wanted = {_fold(column) for column in self._wanted}
        try:
            candidates = [
                (number, mark, next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
                for number, line in enumerate(lines, start=1)
                for mark in _DELIMITERS
                if line.strip(_DELIMITERS + ' "\n')
            ]
        except csv.Error as error:
            raise InputError(f"{self._path}: cannot find a header: {error}") from None
        if not candidates:
            raise InputError(f"{self._path}: the file is empty")
        return max(
            candidates,
            key=lambda found: (
                len(wanted.intersection(map(_fold, found[2][1:]))),
                len(found[2]) > 1,
                -found[0],
                len(found[2]),
            ),
        )

    def _find_columns(self, header: list[str], required: set[str]) -> list[int | None]:
        places: dict[tuple[bool, str], list[int]] = {}
        for place, cell in enumerate(header[1:], start=1):
            places.setdefault((True, cell.strip()), []).append(place)
            places.setdefault((False, _fold(cell)), []).append(place)
        others = [cell for cell in header[1:] if cell.strip() not in self._wanted]
        columns: list[int | None] = []
        problems = []
        for signal, column in zip(self._signals, self._wanted, strict=True):
            found = places.get((True, column), [])
            if not found:  # "t1" may stand for "T1", unless it is another signal's column
                found = [p for p in places.get((False, _fold(column)), []) if header[p] in others]
            if len(found) > 1:
                problems.append(f"the column {column!r} appears {len(found)} times; keep one")
            elif not found and signal.name in required:
                hint = suggest(column, others, 8) if others else "add it"
                problems.append(
                    f"no column {column!r}: {hint} (signals.{signal.name}.column names another)"
                )
            columns.append(found[0] if found else None)
        if problems:
            more = [f"and {len(problems) - 5} more columns"] * (len(problems) > 5)
            raise InputError("\n".join(f"{self._path}: {text}" for text in problems[:5] + more))
        return columns

    def __iter__(self) -> Iterator[Row]:
        previous_s, previous_cells = -math.inf, None
        try:
            for cells in self._rows:
                if not any(cell.strip() for cell in cells):
                    continue
                if cells == previous_cells and not self._repeats_in_autumn(cells, previous_s):
                    self.skipped["repeats the row before it"] += 1
                    continue
                if len(cells) < self._width or any(map(str.strip, cells[self._width :])):
                    raise ValueError(
                        f"the row has {len(cells)} cells and the header {self._width}; "
                        "look for a cut-off line or an unquoted decimal comma"
                    )
                time_s = self._parse_time(cells[0])
                if time_s <= previous_s:
                    raise ValueError(
                        f"{cells[0]!r} is not later than the row before; sort the rows oldest "
                        "first, and set site.timezone if the times are local"
                    )
                previous_s, previous_cells = time_s, cells
                yield Row(time_s, Readings.of(self._scale(self._numbers(cells))))
        except (ValueError, csv.Error) as error:
            line = self._lines_above + self._rows.line_num
            raise InputError(f"{self._path}, line {line}: {error}") from None
        if previous_cells is None:
            raise InputError(f"{self._path}: there are no rows below the header")

    def _repeats_in_autumn(self, cells: list[str], previous_s: float) -> bool:
        return self._parse_time(cells[0]) > previous_s

    def _numbers(self, cells: list[str]) -> Floats:
        values = np.full(len(self._columns), np.nan)
        for place, column in enumerate(self._columns):
            if column is not None and (cell := cells[column].strip()):
                values[place] = self._number(cell, self._signals[place].name)
        return values

    def _number(self, cell: str, signal: str) -> float:
        text = cell.replace("−", "-")
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            self.unreadable[signal] += 1
            return math.nan
        mark = "," if "," in text else "." if "." in text else None
        if mark is not None and mark != self._decimal_mark:
            is_quoted_comma = mark == self._rows.dialect.delimiter
            if self._decimal_mark or (is_quoted_comma and _MAY_BE_THOUSANDS.fullmatch(text)):
                raise ValueError(
                    f"cannot tell whether {mark!r} in {cell!r} marks decimals or thousands; "
                    "export the numbers with one decimal mark and no thousands separators"
                )
            self._decimal_mark = mark
        return number
