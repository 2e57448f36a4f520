"""Times as historians and spreadsheets write them."""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from heatledger_drivers.recorded.options import TimeForm

_MONTH_NAMES = "jan/jän feb mar/mär/mrz apr may/maj/mai jun jul aug sep oct/okt nov dec/dez"
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), start=1)
    for name in names.split("/")
}
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>z|(?:utc|gmt)?(?:[-+]\d\d?(?::?\d\d)?)?|ces?t|mes?z)"
)
_PART = r"\d\d?|[^\W\d]{3,9}"
_DATE = re.compile(
    rf"(?P<a>\d{{4}}|{_PART})(?P<mark>[-/. ]) ?(?P<b>{_PART})[-/.,]? ?(?<!\d)(?P<c>\d{{4}}|\d\d?)"
    rf"(?:(?:t|,?\s+(?:kl\.? )?){_CLOCK})?",
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(  # the usual form, for which Python has a faster parser
    r"\d{4}-\d\d-\d\d[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{3})?)?(?:Z|[-+]\d\d:\d\d)?",
    re.ASCII,
)
_COMPACT_ISO = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d):?(\d\d):?(\d\d)?(.*)")
_NUMBER = re.compile(r"-?\d{1,20}(?:[.,]\d*)?(?:e[-+]?\d\d?)?", re.IGNORECASE)
IS_CLOCK = re.compile(_CLOCK, re.IGNORECASE).fullmatch
_NAMED_OFFSETS_H = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_PLACES = {  # of the year, the month and the day
    TimeForm.DAY_FIRST: (2, 1, 0),
    TimeForm.MONTH_FIRST: (2, 0, 1),
    TimeForm.YEAR_FIRST: (0, 1, 2),
}
_SPREADSHEET_ORIGIN = datetime.fromisoformat("1899-12-30")
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100
_EPOCH_S = (3e8, 4.2e9)  # 1979 to 2103


def match_date(text: str) -> re.Match[str] | None:
    if compact := _COMPACT_ISO.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}{}".format(*compact.groups("00")[:6], compact[7])
    found = _DATE.fullmatch(text)
    words = [part for part in found.group("a", "b") if not part.isdigit()] if found else []
    return found if all(word[:3].lower() in _MONTHS for word in words) else None


class TimeSurvey:
    """Looks at every time in a file, to find the one way in which all of them can be read."""

    def __init__(self) -> None:
        self.is_numeric: bool | None = None
        self.orders = set(_PLACES)
        self._seen: tuple[set[str], ...] = (set(), set(), set())
        self._example = ""
        self._least, self._most, self._last, self._step = math.inf, -math.inf, math.nan, math.inf

    def add(self, text: str) -> bool:
        """Whether it is a time, and of the same kind as those before it."""
        if self.is_numeric is False and _PLAIN_ISO.fullmatch(text):
            return True
        if self.is_numeric is not True and (found := match_date(text)):
            self.is_numeric = False
            if len(found["a"]) != 4 or not found["a"].isdigit():
                self._narrow(found)
            return True
        if self.is_numeric is False or not _NUMBER.fullmatch(text):
            return False
        self.is_numeric, self._example, number = True, text, float(text.replace(",", "."))
        self._least, self._most = min(self._least, number), max(self._most, number)
        if 0 < abs(number - self._last) < self._step:
            self._step = abs(number - self._last)
        self._last = number
        return True

    def _narrow(self, found: re.Match[str]) -> None:
        parts, self._example = found.group("a", "b", "c"), self._example or found[0]
        for seen, part in zip(self._seen, parts, strict=True):
            seen.add(part)
        if found["mark"] == "." and parts[0].isdigit():
            self.orders &= {TimeForm.DAY_FIRST}
        for order in list(self.orders):
            year, month, day = (parts[place] for place in _PLACES[order])
            is_valid = year.isdigit() and len(year) > 1 and day.isdigit() and len(day) < 3
            if not is_valid or (month.isdigit() and int(month) > 12):
                self.orders.remove(order)

    def form(self, others: "list[TimeSurvey]") -> TimeForm:
        """The other files of a series settle what this one leaves open."""
        if self.is_numeric:
            return self._numeric_form()
        if not self._example:
            return TimeForm.YEAR_FIRST
        orders = self.orders
        if len(orders) > 1:  # the year does not change more often than the day
            counts = [len(seen) for seen in self._seen]
            orders = {o for o in orders if counts[_PLACES[o][0]] <= max(counts[_PLACES[o][2]], 2)}
        if len(orders) > 1:
            orders = orders.intersection(*(other.orders for other in others)) or orders
        if len(orders) == 1:
            return next(iter(orders))
        choices = " or ".join(f"--times {order}" for order in sorted(orders or _PLACES))
        cause = "can be read in more than one order" if orders else "fit no one order"
        raise ValueError(f"dates such as {self._example!r} {cause}; give {choices}")

    def _numeric_form(self) -> TimeForm:
        may_be_days = _SPREADSHEET_DAYS[0] <= self._least and self._most < _SPREADSHEET_DAYS[1]
        if not may_be_days or 31 < self._step < math.inf:
            if 19_700_101 <= self._least <= self._most <= 21_001_231 or (
                1.97e13 < self._least <= self._most < 2.1e13
            ):
                raise ValueError(
                    f"{self._example!r} may be a date without separators; write it like "
                    "2024-06-10, or give --times seconds"
                )
            return TimeForm.SECONDS
        if self._step <= 1:
            return TimeForm.SPREADSHEET
        raise ValueError(
            f"times such as {self._example!r} may be a spreadsheet's days or seconds; "
            "give --times spreadsheet or --times seconds"
        )

    @property
    def ticks_per_s(self) -> int | None:
        """Where the numbers are Unix times."""
        units = (1000**power for power in range(4))
        return next((n for n in units if _EPOCH_S[0] < self._least / n < _EPOCH_S[1]), None)

    @property
    def has_fractions_of_seconds(self) -> bool:
        return self._step * 86400 < 0.9


class TimeParser:
    def __init__(self, survey: TimeSurvey, form: TimeForm, zone: tzinfo) -> None:
        if bool(survey.is_numeric) == (form in _PLACES):
            held = "plain numbers" if survey.is_numeric else "dates"
            raise ValueError(f"--times {form} does not fit this file, whose times are {held}")
        self.form, self._zone, self._ticks_per_s = form, zone, survey.ticks_per_s
        self._digits = 3 if survey.has_fractions_of_seconds else 0
        self.counts_from_start = form == TimeForm.SECONDS and self._ticks_per_s is None

    def __call__(self, text: str) -> tuple[float, float]:
        """The first and the second meaning. They differ in the hour that repeats in autumn, and
        the second is the earlier in the hour that spring skips."""
        try:
            if self.form == TimeForm.SECONDS:
                time_s = float(text.replace(",", ".")) / (self._ticks_per_s or 1)
                if abs(time_s) > _EPOCH_S[1]:
                    raise ValueError("it is out of range")
                return time_s, time_s
            if self.form == TimeForm.SPREADSHEET:
                seconds = round(86400 * float(text.replace(",", ".")), self._digits)
                moment = _SPREADSHEET_ORIGIN + timedelta(seconds=seconds)
            else:
                moment = self._parse_date(text)
            if not 1900 < moment.year < 3000:
                raise ValueError("the year is out of range")
            if moment.tzinfo is not None:
                return (time_s := moment.timestamp()), time_s
            first_s = moment.replace(tzinfo=self._zone).timestamp()
            return first_s, moment.replace(tzinfo=self._zone, fold=1).timestamp()
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{text[:40]!r} is not a time: {error}") from None

    def _parse_date(self, text: str) -> datetime:
        if _PLAIN_ISO.fullmatch(text):
            return datetime.fromisoformat(text)
        found = match_date(text)
        assert found is not None
        parts = found.group("a", "b", "c")
        is_iso = len(parts[0]) == 4 and parts[0].isdigit()
        places = _PLACES[TimeForm.YEAR_FIRST if is_iso else self.form]
        year, month, day = (parts[place] for place in places)
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
        second = float((found["second"] or "0").replace(",", "."))
        if found["half"] and hour <= 12:
            hour = hour % 12 + 12 * (found["half"][0] in "pP")
        if minute > 59 or second >= 61 or 3600 * hour + 60 * minute + second > 86400:
            raise ValueError("there is no such time of day")
        midnight = datetime(
            century + int(year),
            _MONTHS.get(month[:3].lower()) or int(month),
            int(day),
            tzinfo=_zone_of(found["zone"].lower()) if found["zone"] else None,
        )
        return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def _zone_of(text: str) -> tzinfo:
    if text in _NAMED_OFFSETS_H:
        return timezone(timedelta(hours=_NAMED_OFFSETS_H[text]))
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    if found is None:
        return UTC
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)
