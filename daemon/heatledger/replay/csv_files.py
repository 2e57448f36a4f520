"""The files that a replay writes. Each appears whole or not at all."""

import contextlib
import csv
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from heatledger.records import Record
from heatledger.replay.run import Replay
from heatledger_drivers.errors import InputError

StepWriter = Callable[[float, Sequence[Record]], None]
_SIGNALS_HEADER = ("time", "signal", "value", "filtered", "rate_per_s", "quality")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[TextIO]:
    is_stream = path.exists() and not path.is_file()  # such as /dev/stdout
    target = path if is_stream else path.resolve()
    partial = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        text = partial.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with text:
            yield text
        if not is_stream:
            partial.replace(target)
    finally:
        if not is_stream:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _csv_file(path: Path, header: Sequence[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    with whole_file(path) as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        # Only NaN differs from itself; it becomes an empty cell.
        yield lambda cells: writer.writerow([c if c == c else None for c in cells])


@contextlib.contextmanager
def results_file(path: Path, run: Replay) -> Iterator[StepWriter]:
    fields = run.engine.fields

    def write(time_s: float, records: Sequence[Record]) -> None:
        cells = (r.fields[name] for r in records if r.kind == "stores" for name in fields[r.name])
        write_row([run.format_time(time_s), *cells])

    header = ["time", *(f"{store}.{field}" for store, names in fields.items() for field in names)]
    with _csv_file(path, header) as write_row:
        yield write


@contextlib.contextmanager
def signals_file(path: Path, run: Replay) -> Iterator[StepWriter]:
    def write(_time_s: float, records: Sequence[Record]) -> None:
        for record in records:
            for cells in _signal_rows(record) if record.kind in ("signals", "centred") else ():
                write_row([run.format_time(record.time_s), *cells])

    with _csv_file(path, _SIGNALS_HEADER) as write_row:
        yield write


def _signal_rows(record: Record) -> Iterator[list[object]]:
    """Without the time. A centred filter's value comes later, in a row of its own."""
    fields = record.fields
    for name in fields.get("values") or fields["filtered"]:
        numbers = [fields.get(key, {}).get(name) for key in ("values", "filtered", "rate_per_s")]
        yield [name, *numbers, fields["quality"].get(name, "good") if "quality" in fields else None]
