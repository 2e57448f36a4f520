"""One recorded file. It is read through once, to learn its form, and then turned into readings."""

import itertools
import marshal
import math
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from heatledger_drivers.errors import InputError
from heatledger_drivers.recorded.columns import Wanted, split_unit, time_columns
from heatledger_drivers.recorded.numbers import NumberSurvey, parse_number, parse_plain_numbers
from heatledger_drivers.recorded.options import DecimalMark, ReadOptions, TimeForm
from heatledger_drivers.recorded.sheets import Cell, Line, Sheet, as_text, open_sheet
from heatledger_drivers.recorded.times import TimeParser, TimeSurvey
from heatledger_drivers.units import UNITS, unit_named

ALL_SIGNALS = -1
REPEATED = "repeats another row"
_TOP_LINES, _MOST_TAGS_REMEMBERED = 30, 50_000
_MOST_TIMELESS_ROWS, _MOST_TIMELESS_SHARE = 20, 0.05
_Staged = tuple[int, int, str, bytes]  # line, signal, time and cells
Converted = tuple[float, int, int, list[float]]  # time, line, signal and values


@dataclass
class Remarks:
    skipped: Counter[str] = field(default_factory=Counter)
    """Rows left out, by reason."""
    unreadable: Counter[str] = field(default_factory=Counter)
    """Cells that hold words where a number should be, by signal."""
    notes: list[str] = field(default_factory=list)


@dataclass
class _Stream:
    """The last row of a wide table, or of one tag."""

    time_s: float = -math.inf
    step_s: float = math.inf
    row: tuple[str, bytes] = ("", b"")
    maybe_second: Converted | None = None


class RecordedFile:
    def __init__(self, path: Path, wanted: Wanted, remarks: Remarks) -> None:
        self.path, self._wanted, self._remarks = path, wanted, remarks
        self.times, self.numbers = TimeSurvey(), NumberSurvey(None)
        self.tags: dict[str, list[int]] = {}
        """In a long table, the signals of each tag."""
        self.is_long = self.counts_from_start = False
        self._row_ids = (0, 0)

    def stage(self, scratch: sqlite3.Connection, on_row: Callable[[], None]) -> None:
        def last_id() -> int:
            return int(scratch.execute("SELECT max(rowid) FROM staged").fetchone()[0] or 0)

        before = last_id()
        with open_sheet(self.path, self._wanted.score) as sheet:
            try:
                scratch.executemany(
                    "INSERT INTO staged VALUES (?, ?, ?, ?)", self._pick_cells(sheet, on_row)
                )
            except ValueError as error:
                raise InputError(f"{self.path}: {error}") from None
        self._row_ids = before + 1, last_id()

    def _pick_cells(self, sheet: Sheet, on_row: Callable[[], None]) -> Iterator[_Staged]:
        header, self.numbers = sheet.header, NumberSurvey(sheet.delimiter)
        long = self._wanted.as_long(header)
        self.is_long = long is not None
        columns = [] if long else self._wanted.columns_in(header)
        self._check_units([split_unit(cell)[1] for cell in header], columns)
        for line, time, cells in self._timed_lines(sheet, set(long or columns), columns):
            on_row()
            if long is None:
                picked = ["" if column is None else cells[column] for column in columns]
                self.numbers.add(picked)
                yield line, ALL_SIGNALS, time, marshal.dumps(picked, 2)
                continue
            tag, value = as_text(cells[long.tag]), cells[long.value]
            if long.status is not None and as_text(cells[long.status]).lower().startswith("bad"):
                value = "Bad"
            signals = self.tags[tag] if tag in self.tags else self._wanted.signals_of(tag)
            if signals or len(self.tags) < _MOST_TAGS_REMEMBERED:
                self.tags[tag] = signals
            if not signals:
                self._remarks.skipped["has a tag that the site does not use"] += 1
            for signal in signals:
                self.numbers.add([value])
                yield line, signal, time, marshal.dumps([value], 2)

    def _timed_lines(
        self, sheet: Sheet, taken: set[int | None], columns: Sequence[int | None]
    ) -> Iterator[tuple[int, str, Sequence[Cell]]]:
        top = list(itertools.islice(sheet.lines, _TOP_LINES))
        places = time_columns(sheet.header, taken, top)
        named = (place for place, cell in enumerate(sheet.header) if cell.strip())
        width = max(*named, *places, 0) + 1
        timed, timeless, first_timeless = 0, 0, ""
        short: Line | None = None
        for line, cells in itertools.chain(top, sheet.lines):
            time = " ".join([as_text(cells[place]) for place in places if place < len(cells)])
            if not self.times.add(time):
                if any(map(as_text, cells)):
                    timeless += 1
                    first_timeless = first_timeless or f"line {line}: {time[:40]!r}"
                    self._check_units([] if timed else [*map(as_text, cells)], columns)
                continue
            if short or any(map(as_text, cells[width:])):
                line, cells = short or (line, cells)
                raise ValueError(
                    f"line {line}: the row has {len(cells)} cells and the header {width}; "
                    "look for a cut-off line or an unquoted decimal comma"
                )
            if len(cells) < width:
                short = line, cells
            else:
                timed += 1
                yield line, time, cells
        if timeless > (max(_MOST_TIMELESS_ROWS, _MOST_TIMELESS_SHARE * timed) if timed else 0):
            raise ValueError(
                f"{first_timeless} is not a time, and {timeless} rows are like it; "
                "write times like 2024-06-10 14:00, all in one form"
            )
        if not timed:
            raise ValueError("there are no rows below the header")
        if timeless:
            self._remarks.skipped[f"has no time ({self.path.name}, {first_timeless})"] += timeless
        if short:
            self._remarks.skipped[f"is cut off ({self.path.name}, line {short[0]})"] += 1

    def _check_units(self, cells: Sequence[str], columns: Sequence[int | None]) -> None:
        for signal, column in zip(self._wanted.signals, columns, strict=False):
            text = cells[column].strip("[()]") if column is not None and column < len(cells) else ""
            unit, settings = unit_named(text), signal.settings
            is_as_stated = settings.device is not None or settings.line == (1, 0)
            if is_as_stated and unit is not None and UNITS[unit] != UNITS.get(settings.unit):
                self._remarks.notes.append(
                    f"WARNING: {self.path.name} gives {signal.name} in {text}, but it is read as "
                    f"{settings.unit}; check signals.{signal.name}.unit"
                )

    def convert(
        self, scratch: sqlite3.Connection, options: ReadOptions, series: "Sequence[RecordedFile]"
    ) -> Iterator[Converted]:
        query = "SELECT * FROM staged WHERE rowid BETWEEN ? AND ? ORDER BY rowid"
        streams: dict[int, _Stream] = {}
        line = 0
        try:
            form = options.times or self.times.form([other.times for other in series])
            mark = options.decimal or self.numbers.decide([other.numbers for other in series])
            parse = TimeParser(self.times, form, options.zone)
            self.counts_from_start = parse.counts_from_start
            if form == TimeForm.SPREADSHEET and options.times is None:
                self._remarks.notes.append(
                    f"{self.path.name}: the times are read as a spreadsheet's days; "
                    "--times seconds says otherwise"
                )
            ends_s = []
            for order in ("ASC", "DESC"):
                for line, _, time, _ in scratch.execute(f"{query} {order} LIMIT 1", self._row_ids):  # noqa: B007
                    ends_s.append(parse(time)[0])
            order = "DESC" if ends_s and ends_s[1] < ends_s[0] else "ASC"
            for line, signal, time, body in scratch.execute(f"{query} {order}", self._row_ids):
                stream = streams.get(signal) or streams.setdefault(signal, _Stream())
                yield from self._place_in_time(
                    stream, parse(time), (line, signal, time, body), mark
                )
        except ValueError as error:
            where = f"{self.path}, line {line}" if line else self.path
            raise InputError(f"{where}: {error}") from None
        yield from (stream.maybe_second for stream in streams.values() if stream.maybe_second)

    def _place_in_time(
        self, stream: _Stream, meanings_s: tuple[float, float], row: _Staged, mark: DecimalMark
    ) -> Iterator[Converted]:
        """The hour that repeats in autumn is told apart by the order of the rows."""
        (first_s, second_s), (line, signal, time, body) = meanings_s, row
        is_twice = second_s > first_s == stream.time_s and stream.step_s >= second_s - first_s
        if (time, body) == stream.row and not (is_twice and stream.maybe_second is None):
            self._remarks.skipped[REPEATED] += 1
            return
        values = self._values(marshal.loads(body), signal, mark)
        if (time, body) == stream.row:  # a repeat, or the second hour: the next row tells
            stream.maybe_second = second_s, line, signal, values
            return
        if second_s < first_s:
            if not all(map(math.isnan, values)):
                raise ValueError(
                    f"{time!r} lies in the hour that daylight saving skips, so these are not "
                    "local times; give their zone, such as --timezone UTC or Etc/GMT-1 (UTC+1)"
                )
            self._remarks.skipped["lies in the hour that daylight saving skips"] += 1
            return
        time_s = second_s if is_twice or first_s < stream.time_s <= second_s + 3600 else first_s
        if stream.maybe_second is not None:
            if time_s > stream.maybe_second[0]:
                yield stream.maybe_second
            else:
                self._remarks.skipped[REPEATED] += 1
        stream.step_s = abs(time_s - stream.time_s) or stream.step_s
        stream.time_s, stream.row, stream.maybe_second = time_s, (time, body), None
        yield time_s, line, signal, values

    def _values(self, cells: Sequence[Cell], signal: int, mark: DecimalMark) -> list[float]:
        """Words become infinity, which is a bad reading, and an empty cell NaN."""
        if (values := parse_plain_numbers(cells, mark)) is not None:
            return values
        values = []
        for place, cell in enumerate(cells, start=max(signal, 0)):
            number = parse_number(cell, mark) if cell != "" else math.nan
            if number is None and as_text(cell):
                self._remarks.unreadable[self._wanted.signals[place].name] += 1
                number = math.inf
            values.append(math.nan if number is None else number)
        return values
