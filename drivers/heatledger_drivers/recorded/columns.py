"""Which column, or which tag of a long table, holds which signal."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from heatledger_drivers.errors import suggest
from heatledger_drivers.recorded.sheets import Line, as_text
from heatledger_drivers.recorded.times import IS_CLOCK, match_date
from heatledger_drivers.signals import Signal

_TIME = re.compile(r"time|date|datum|dato|tid|zeit|seconds|^t\b|^ts$")
_TAG = re.compile(
    r"tag( ?name)?|name|namn|navn|signal|point|sensor|variable|item|_field|messstelle"
)
_VALUE = re.compile(r"_?value|val|värde|værdi|(mess)?wert|reading")
_STATUS = re.compile(r"quality|status|kvalitet|qualität")
_UNIT_AT_END = re.compile(r"(.*?)\s*[\[(]([^\[(]*)[\])]")
_MOST_PROBLEMS_SHOWN = 5


def fold(header: str) -> str:
    return " ".join(header.replace("\ufeff", "").split()).casefold()


def split_unit(header: str) -> tuple[str, str]:
    """`T01 [°C]` is the column T01."""
    found = _UNIT_AT_END.fullmatch(header.strip()) if len(header) < 300 else None
    return (found[1], found[2]) if found else (header.strip(), "")


class LongColumns(NamedTuple):
    tag: int
    value: int
    status: int | None


def _place(header: Sequence[str], pattern: re.Pattern[str]) -> int | None:
    names = (fold(cell).replace("tag_", "tag ") for cell in header)
    return next((place for place, name in enumerate(names) if pattern.fullmatch(name)), None)


def long_columns(header: Sequence[str]) -> LongColumns | None:
    tag, value = _place(header, _TAG), _place(header, _VALUE)
    return (
        None if tag is None or value is None else LongColumns(tag, value, _place(header, _STATUS))
    )


class Wanted:
    """The columns that a site's signals ask for."""

    def __init__(self, signals: Sequence[Signal], required: set[str]) -> None:
        self.signals, self._required = signals, required
        self._names = [signal.settings.column or signal.name for signal in signals]
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for place, name in enumerate(self._names):
            if not signals[place].settings.is_computed:
                self._exact.setdefault(name, []).append(place)
                self._folded.setdefault(fold(name), []).append(place)

    def signals_of(self, header: str) -> list[int]:
        """`t1` may stand for `T1`, unless it is another signal's column."""
        for name in (header.strip(), split_unit(header)[0]):
            found = self._exact.get(name) or self._folded.get(fold(name), [])
            if len({self._names[place] for place in found}) == 1:
                return found
        return []

    def _count_found(self, header: Sequence[str]) -> int:
        return sum(bool(self.signals_of(cell)) for cell in set(header))

    def as_long(self, header: Sequence[str]) -> LongColumns | None:
        """A header that names two of the signals is that of a wide table."""
        return long_columns(header) if self._count_found(header) < 2 else None

    def score(self, header: Sequence[str]) -> float:
        """A long table's header beats one that names a single signal, maybe by chance."""
        return 1.5 if self.as_long(header) else self._count_found(header)

    def columns_in(self, header: Sequence[str]) -> list[int | None]:
        places: list[list[int]] = [[] for _ in self._names]
        for column, cell in enumerate(header):
            for signal in self.signals_of(cell):
                places[signal].append(column)
        for name, columns in zip(self._names, places, strict=True):
            columns[:] = [c for c in columns if header[c].strip() == name] or columns
            if len(columns) > 1:
                raise ValueError(f"the column {name!r} appears {len(columns)} times; keep one")
        others = [cell.strip() for cell in header if cell.strip() and not self.signals_of(cell)]
        self.check_found({n for n, columns in enumerate(places) if columns}, others, "column")
        return [columns[0] if columns else None for columns in places]

    def check_found(self, found: set[int], others: Iterable[str], noun: str) -> None:
        missing = [
            (signal.name, self._names[place])
            for place, signal in enumerate(self.signals)
            if place not in found and signal.name in self._required
        ]
        problems = [
            f"no {noun} {column!r}: {suggest(column, others, 8)} "
            f"(signals.{name}.column names another)"
            for name, column in missing[:_MOST_PROBLEMS_SHOWN]
        ]
        if missing:
            more = len(missing) - len(problems)
            raise ValueError("\n".join(problems + [f"and {more} more"] * (more > 0)))


def time_columns(header: Sequence[str], taken: set[int | None], top: Sequence[Line]) -> list[int]:
    """The time's column, or the date's and the clock's, by what they hold and then by name."""
    free = [place for place in range(len(header)) if place not in taken]
    for _, cells in top:
        texts = [as_text(cells[place]) if place < len(cells) else "" for place in free]
        for place, text in zip(free, texts, strict=True):
            if date := match_date(text):
                clocks = [p for p, t in zip(free, texts, strict=True) if ":" in t and IS_CLOCK(t)]
                return [place, *([] if date["hour"] else clocks[:1])]
    return [place for place in free if _TIME.search(fold(header[place]))][:1] or free[:1] or [0]
