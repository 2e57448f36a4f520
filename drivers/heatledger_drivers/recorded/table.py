"""Recorded files as one table, read a few hundred rows at a time, oldest first.

The rows are sorted in a temporary database on disk. So memory does not grow with the files, and any
fault in them shows before the first row is used.
"""

import contextlib
import itertools
import math
import sqlite3
from array import array
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatledger_drivers.conversion import Scaling
from heatledger_drivers.errors import InputError
from heatledger_drivers.readings import Readings
from heatledger_drivers.recorded.columns import Wanted
from heatledger_drivers.recorded.file import ALL_SIGNALS, REPEATED, RecordedFile, Remarks
from heatledger_drivers.recorded.options import ReadOptions

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE staged (line INTEGER, signal INTEGER, time TEXT, cells BLOB);
CREATE TABLE converted (time REAL, file INTEGER, line INTEGER, signal INTEGER, numbers BLOB);
"""
_LEAST_FILLED_SHARE = 0.5
_MOST_ROWS_AT_ONCE, _MOST_CELLS_AT_ONCE = 256, 20_000
_Part = tuple[float, int, int, int, bytes]  # a row of `converted`


class Rows(NamedTuple):
    times_s: Sequence[float]
    readings: Readings


class RecordedTable:
    def __init__(
        self,
        scratch: sqlite3.Connection,
        paths: Sequence[Path],
        wanted: Wanted,
        options: ReadOptions,
        on_row: Callable[[], None],
    ) -> None:
        self._scratch, self._signals, self._hold_s = scratch, wanted.signals, options.hold_s
        self.remarks = Remarks()
        self._files = files = [RecordedFile(path, wanted, self.remarks) for path in paths]
        scratch.executescript(_SCHEMA)
        for file in files:
            file.stage(scratch, on_row)
        if all(file.is_long for file in files):
            self._check_tags(wanted)
        for number, file in enumerate(files):
            scratch.executemany(
                "INSERT INTO converted VALUES (?, ?, ?, ?, ?)",
                (
                    (time_s, number, line, signal, array("d", values).tobytes())
                    for time_s, line, signal, values in file.convert(scratch, options, files)
                ),
            )
        scratch.executescript("CREATE INDEX by_time ON converted (time)")
        self.has_numeric_times = files[0].counts_from_start
        """Whether the times count seconds from the start."""
        if any(file.counts_from_start != self.has_numeric_times for file in files):
            raise InputError(f"{paths[0]}: some of the files have dates, and others seconds")
        self.row_count: int = scratch.execute(
            "SELECT count(DISTINCT time) FROM converted"
        ).fetchone()[0]
        if not self.row_count:
            raise InputError(f"{paths[0]}: there are no rows with readings")
        self._check_overlaps()
        self._check_filled()
        # A historian stores a device's values already scaled, sentinels included.
        self._scale = Scaling(
            [s.settings.as_recorded() if s.settings.device else s.settings for s in self._signals]
        )

    def _check_tags(self, wanted: Wanted) -> None:
        tags = {tag: signals for file in self._files for tag, signals in file.tags.items()}
        found = {signal for signals in tags.values() for signal in signals}
        try:
            wanted.check_found(found, [tag for tag, signals in tags.items() if not signals], "tag")
        except ValueError as error:
            raise InputError(f"{self._files[0].path}: {error}") from None

    def _check_filled(self) -> None:
        query = "SELECT count(*), count(DISTINCT signal) FROM converted WHERE signal >= 0"
        cells, tags = self._scratch.execute(query).fetchone()
        is_sparse = cells <= _LEAST_FILLED_SHARE * tags * self.row_count
        if is_sparse and self._hold_s is None and all(file.is_long for file in self._files):
            raise InputError(
                f"{self._files[0].path}: the tags have times of their own, so most rows would lack "
                "most signals; say how long a value holds, such as --hold 1h"
            )

    def _check_overlaps(self) -> None:
        """Rows with the same time may repeat or complete each other, but not disagree."""
        query = (
            "SELECT * FROM converted WHERE time IN (SELECT time FROM converted GROUP BY time "
            "HAVING "
            "count(*) > 1 AND (min(signal) < 0 OR count(*) > count(DISTINCT signal))) "
            "ORDER BY time, rowid"
        )
        for _, group in itertools.groupby(self._scratch.execute(query), itemgetter(0)):
            parts = list(group)
            self._merge(parts)
            self.remarks.skipped[REPEATED] += len(parts) - len({part[3] for part in parts})

    def _merge(self, parts: Sequence[_Part]) -> bytes:
        if len(parts) == 1 and parts[0][3] == ALL_SIGNALS:
            return parts[0][4]
        values = array("d", [math.nan]) * len(self._signals)
        for _, file, line, signal, numbers in parts:
            for place, new in enumerate(array("d", numbers), start=max(signal, 0)):
                if not math.isfinite(values[place]):
                    values[place] = new
                elif math.isfinite(new) and new != values[place]:
                    raise InputError(
                        f"{self._files[file].path}, line {line}: another row has the same "
                        "time and other values; keep one of them, and if the times are local, "
                        "give site.timezone or --timezone"
                    )
        return values.tobytes()

    def first_times_s(self, count: int) -> list[float]:
        query = "SELECT DISTINCT time FROM converted ORDER BY time LIMIT ?"
        return [time_s for (time_s,) in self._scratch.execute(query, [count])]

    def __iter__(self) -> Iterator[Rows]:
        width = len(self._signals)
        parts = self._scratch.execute("SELECT * FROM converted ORDER BY time, rowid")
        rows = ((t, self._merge([*own])) for t, own in itertools.groupby(parts, itemgetter(0)))
        count = max(min(_MOST_ROWS_AT_ONCE, _MOST_CELLS_AT_ONCE // width), 1)
        held, held_since_s = np.full((2, width), -math.inf)
        while taken := list(itertools.islice(rows, count)):
            times_s, numbers = zip(*taken, strict=True)
            values = np.frombuffer(bytearray().join(numbers)).reshape(-1, width)
            if self._hold_s is not None:
                for time_s, row in zip(times_s, values, strict=True):
                    is_new = ~np.isnan(row)
                    held[is_new], held_since_s[is_new] = row[is_new], time_s
                    row[:] = np.where(time_s - held_since_s <= self._hold_s, held, np.nan)
            yield Rows(times_s, Readings.of(self._scale(values)))


@contextlib.contextmanager
def open_table(
    paths: Sequence[Path],
    wanted: Wanted,
    options: ReadOptions,
    on_row: Callable[[], None] = lambda: None,
) -> Iterator[RecordedTable]:
    """`on_row` is called for each row while the files are first read."""
    with contextlib.closing(sqlite3.connect("")) as scratch:
        try:
            table = RecordedTable(scratch, paths, wanted, options, on_row)
        except sqlite3.OperationalError as error:
            raise OSError(
                f"cannot sort the rows in a temporary file ({error}); TMPDIR names another folder"
            ) from None
        yield table
