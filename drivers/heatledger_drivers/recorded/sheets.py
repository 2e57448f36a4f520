"""A text table or a workbook as numbered rows of cells, from its header on."""

import contextlib
import csv
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from heatledger_drivers.errors import InputError
from heatledger_drivers.text import open_text

Cell = str | float
Line = tuple[int, Sequence[Cell]]
HeaderScore = Callable[[Sequence[str]], float]
LONGEST_LINE, MOST_COLUMNS = 1_000_000, 30_000
_MOST_LINES_ABOVE_HEADER = 50
_DELIMITERS = ",;\t|"


class Sheet(NamedTuple):
    header: list[str]
    lines: Iterator[Line]
    delimiter: str | None
    """None in a workbook."""


@contextlib.contextmanager
def open_sheet(path: Path, score: HeaderScore) -> Iterator[Sheet]:
    """The header is the row, under the delimiter or on the worksheet, that scores best."""
    if _is_zip(path):
        with _open_workbook(path) as workbook:
            yield _best_worksheet(path, workbook, score)
    else:
        with open_text(path) as text:
            yield _text_sheet(path, text, score)


def _is_zip(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(4) == b"PK\3\4"
    return False


def _bounded_lines(path: Path, text: TextIO) -> Iterator[str]:
    while line := text.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE or "\0" in line:
            raise InputError(
                f"{path}: this is not a text table with lines of at most {LONGEST_LINE} "
                "characters; export it as CSV or xlsx"
            )
        yield line


def _check_width(path: Path, count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"{path}: there are more than {MOST_COLUMNS} columns; export fewer")


def _text_sheet(path: Path, text: TextIO, score: HeaderScore) -> Sheet:
    lines, top, best = _bounded_lines(path, text), [], None
    for number, line in enumerate(itertools.islice(lines, _MOST_LINES_ABOVE_HEADER), start=1):
        top.append(line)
        for mark in _DELIMITERS if line.strip(_DELIMITERS + ' "\n') else ():
            try:
                cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            except csv.Error:  # one cell too long, as under the wrong delimiter
                continue
            _check_width(path, len(cells))
            found = (score(cells), len(cells) > 1, -number, len(cells)), number, mark, cells
            best = found if best is None or found[0] > best[0] else best
    if best is None:
        raise InputError(f"{path}: the file is empty")
    _, above, delimiter, header = best

    def numbered() -> Iterator[Line]:
        below = itertools.chain(top[above:], lines)
        rows = csv.reader(below, delimiter=delimiter, skipinitialspace=True)
        line = above
        try:
            for cells in rows:
                is_one_line, line = above + rows.line_num == line + 1, above + rows.line_num
                if not is_one_line and any("\n" in cell for cell in cells if len(cell) > 200):
                    raise csv.Error("a quotation mark above is never closed")
                yield line, cells
        except csv.Error as error:
            raise InputError(f"{path}, line {above + rows.line_num}: {error}") from None

    return Sheet(header, numbered(), delimiter)


@contextlib.contextmanager
def _as_workbook_error(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything in openpyxl
        raise InputError(
            f"{path}: cannot read it as an xlsx workbook ({error}); save it again, or as CSV"
        ) from None


@contextlib.contextmanager
def _open_workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with _as_workbook_error(path):
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(workbook):
            yield workbook


def _as_cell(value: object) -> Cell:
    if isinstance(value, datetime):
        moment = (value + timedelta(milliseconds=5)).isoformat(timespec="milliseconds")[:-1]
        return moment.removesuffix("T00:00:00.00")  # a serial number is only good to 10 ms or so
    if isinstance(value, time):
        return value.isoformat()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value)


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _worksheet_lines(path: Path, worksheet: Any) -> Iterator[Line]:
    with _as_workbook_error(path):
        worksheet.reset_dimensions()  # some exporters state them wrongly
        for number, values in enumerate(worksheet.iter_rows(values_only=True), start=1):
            yield number, [_as_cell(value) for value in values]


def _best_worksheet(path: Path, workbook: Any, score: HeaderScore) -> Sheet:
    found = []
    for worksheet in workbook.worksheets:
        top = itertools.islice(_worksheet_lines(path, worksheet), _MOST_LINES_ABOVE_HEADER)
        headers = [(n, texts) for n, cells in top if any(texts := [*map(as_text, cells)])]
        if headers:
            number, header = max(headers, key=lambda h: (score(h[1]), sum(map(bool, h[1])) > 1))
            found.append((score(header), worksheet, number, header))
    if not found:
        raise InputError(f"{path}: the workbook is empty")
    most = max(points for points, *_ in found)
    best = [entry for entry in found if entry[0] == most][: None if most else 1]
    header = best[0][3]
    if any(other != header for *_, other in best):
        titles = " and ".join(repr(worksheet.title) for _, worksheet, *_ in best)
        raise InputError(f"{path}: the sheets {titles} fit equally well; keep one of them")
    lines = (  # sheets with the same header, such as one a month, follow each other
        (number, [*cells, *[""] * (len(header) - len(cells))][: len(header)])
        for _, worksheet, above, _ in best
        for number, cells in itertools.islice(_worksheet_lines(path, worksheet), above, None)
    )
    return Sheet(header, lines, None)
