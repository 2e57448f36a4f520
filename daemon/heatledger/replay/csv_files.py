"""The files that a replay writes. Each appears whole or not at all."""

import contextlib
import csv
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from heatledger.records import Record
from heatledger_drivers.errors import InputError

RowWriter = Callable[[Iterable[object]], None]
SIGNALS_HEADER = ("time", "signal", "value", "filtered", "rate_per_s", "quality")


@contextlib.contextmanager
def csv_file(path: Path, header: Sequence[str]) -> Iterator[RowWriter]:
    is_stream = path.exists() and not path.is_file()  # such as /dev/stdout
    target = path if is_stream else path.resolve()
    partial = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        text = partial.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    try:
        with text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(header)
            # Only NaN differs from itself; it becomes an empty cell.
            yield lambda cells: writer.writerow([c if c == c else None for c in cells])
        if not is_stream:
            partial.replace(target)
    finally:
        if not is_stream:
            partial.unlink(missing_ok=True)


def results_header(fields: Mapping[str, Sequence[str]]) -> list[str]:
    return ["time", *(f"{store}.{field}" for store, names in fields.items() for field in names)]


def signal_rows(record: Record) -> Iterator[list[object]]:
    """Without the time. A centred filter's value comes later, in a row of its own."""
    fields = record.fields
    for name in fields.get("values") or fields["filtered"]:
        numbers = [fields.get(key, {}).get(name) for key in ("values", "filtered", "rate_per_s")]
        yield [name, *numbers, fields["quality"].get(name, "good") if "quality" in fields else None]
