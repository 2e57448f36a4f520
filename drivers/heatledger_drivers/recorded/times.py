"""Times in the first column of a recorded file."""

import math
import re
from datetime import datetime, tzinfo

_ISO = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{8}T")
_LATEST_S = 32_503_680_000  # the year 3000; anything later is in another unit


class TimeParser:
    """Reads ISO 8601 times, or seconds from the start, in the order of the file."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._previous_s = -math.inf
        self.is_numeric: bool | None = None

    def __call__(self, cell: str) -> float:
        text = cell.strip()
        is_numeric = not _ISO.match(text)
        try:
            time_s = float(text.replace(",", ".")) if is_numeric else self._parse_iso(text)
        except (ValueError, OverflowError):
            raise ValueError(
                f"{text[:40]!r} is not a time; write it like 2024-06-10T14:00:00Z, "
                "2024-06-10 14:00 or 2024-06-10, or as seconds from the start"
            ) from None
        if self.is_numeric not in (None, is_numeric):
            raise ValueError(f"{text[:40]!r}: the time column mixes dates and plain numbers")
        if not abs(time_s) < _LATEST_S:
            raise ValueError(f"{text[:40]!r} is out of range; a plain number counts seconds")
        self.is_numeric, self._previous_s = is_numeric, time_s
        return time_s

    def _parse_iso(self, text: str) -> float:
        moment = datetime.fromisoformat(text.replace("/", "-").upper().removesuffix(" UTC"))
        if moment.tzinfo is not None:
            return moment.timestamp()
        if text.upper().endswith(" UTC"):
            return datetime.fromisoformat(f"{moment.isoformat()}Z").timestamp()
        first_s = moment.replace(tzinfo=self._zone).timestamp()
        second_s = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        # The hour that repeats in autumn is told apart by the order of the rows.
        return second_s if first_s <= self._previous_s and second_s > first_s else first_s
