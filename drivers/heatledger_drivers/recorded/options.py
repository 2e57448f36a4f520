"""What a user can say about a recorded file, where the file itself does not."""

import enum
from dataclasses import dataclass
from datetime import UTC, tzinfo


class TimeForm(enum.StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"
    YEAR_FIRST = "year-first"
    SPREADSHEET = "spreadsheet"
    SECONDS = "seconds"


class DecimalMark(enum.StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class ReadOptions:
    zone: tzinfo = UTC
    times: TimeForm | None = None
    decimal: DecimalMark | None = None
    hold_s: float | None = None
    """How long a value stands in for the empty cells after it."""
