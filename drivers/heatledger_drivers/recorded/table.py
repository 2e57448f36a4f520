"""Recorded files as one table, oldest row first.

The rows are sorted in a temporary database on disk. So memory does not grow with the files, and any
fault in them shows before the first row is used.
"""

import contextlib
import itertools
import math
import sqlite3
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatledger_drivers.conversion import Scaling
from heatledger_drivers.errors import InputError
from heatledger_drivers.readings import Floats, Readings
from heatledger_drivers.recorded.columns import Wanted
from heatledger_drivers.recorded.file import ALL_SIGNALS, REPEATED, RecordedFile, Remarks
from heatledger_drivers.recorded.options import ReadOptions

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE staged (line INTEGER, signal INTEGER, time TEXT, cells BLOB);
CREATE TABLE converted (time REAL, file INTEGER, line INTEGER, signal INTEGER, numbers BLOB);
"""
_LEAST_FILLED_SHARE = 0.5


class Row(NamedTuple):
    time_s: float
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
        self.row_count = sum(1 for _ in self._merged(self.remarks))
        if not self.row_count:
            raise InputError(f"{paths[0]}: there are no rows with readings")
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

    def _merged(self, remarks: Remarks) -> Iterator[tuple[float, Floats]]:
        rows = self._scratch.execute("SELECT * FROM converted ORDER BY time, rowid")
        for time_s, group in itertools.groupby(rows, key=lambda row: row[0]):
            values = np.full(len(self._signals), np.nan)
            seen: set[int] = set()
            for _, file, line, signal, body in group:
                new = np.frombuffer(body)
                old = values if signal == ALL_SIGNALS else values[signal : signal + 1]
                if seen & {signal, ALL_SIGNALS} or (seen and signal == ALL_SIGNALS):
                    if (np.isfinite(old) & np.isfinite(new) & (old != new)).any():
                        raise InputError(
                            f"{self._files[file].path}, line {line}: another row has the same "
                            "time and other values; keep one of them, and if the times are local, "
                            "give site.timezone or --timezone"
                        )
                    remarks.skipped[REPEATED] += signal in seen
                    new = np.where(np.isfinite(old), old, new)
                old[:] = new
                seen.add(signal)
            yield time_s, values

    def __iter__(self) -> Iterator[Row]:
        held, held_since_s = np.full((2, len(self._signals)), -math.inf)
        for time_s, values in self._merged(Remarks()):
            if self._hold_s is not None:
                is_new = ~np.isnan(values)
                held[is_new], held_since_s[is_new] = values[is_new], time_s
                values = np.where(time_s - held_since_s <= self._hold_s, held, np.nan)
            yield Row(time_s, Readings.of(self._scale(values)))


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
