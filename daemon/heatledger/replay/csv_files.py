"""The files that a replay writes. Each appears whole or not at all."""

import contextlib
import csv
import io
import os
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import TextIO

from pydantic_core import to_json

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


def csv_line(cells: Sequence[object]) -> str:
    """NaN and None become empty cells. By way of JSON, which writes numbers ten times as fast."""
    listed = to_json(cells, inf_nan_mode="null").decode()[1:-1]
    if "\\" in listed:  # some text holds what JSON escapes
        line = io.StringIO()
        csv.writer(line).writerow([cell if cell == cell else None for cell in cells])
        return line.getvalue().removesuffix("\r\n") + "\n"
    pieces = listed.split('"')
    pieces[::2] = [numbers.replace("null", "") for numbers in pieces[::2]]
    pieces[1::2] = [f'"{text}"' if "," in text else text for text in pieces[1::2]]
    return "".join(pieces) + "\n"


@contextlib.contextmanager
def _csv_file(path: Path, header: Sequence[str]) -> Iterator[Callable[[Sequence[object]], object]]:
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: this file is written as CSV; let its name end in .csv")
    with whole_file(path) as text:
        text.write(csv_line(header))
        yield lambda cells: text.write(csv_line(cells))


@contextlib.contextmanager
def results_file(path: Path, run: Replay) -> Iterator[StepWriter]:
    fields = run.engine.fields
    pick = {store: itemgetter(*names) for store, names in fields.items()}

    def write(time_s: float, records: Sequence[Record]) -> None:
        cells = [run.format_time(time_s)]
        for record in records:
            if record.kind == "stores":
                cells += pick[record.name](record.fields)
        write_row(cells)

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
