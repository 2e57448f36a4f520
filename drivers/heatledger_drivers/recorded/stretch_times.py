"""The times of many rows at once. Of those within one hour, only the first and last are parsed."""

import itertools
import re
from collections.abc import Sequence

from heatledger_drivers.recorded.times import TimeParser

_AROUND_MINUTES = re.compile(r"([^:]*[T ]\d\d?):([0-5]\d(?::[0-5]\d)?)(?![\d:])(.*)", re.ASCII)
_PAST_HOUR_S = {f"{minute:02}": 60 * minute for minute in range(60)} | {
    f"{minute:02}:{second:02}": 60 * minute + second for minute in range(60) for second in range(60)
}


def unambiguous_times_s(texts: Sequence[str], parse: TimeParser) -> list[float | None]:
    """None for one that is impossible, has two meanings, or depends on the rows before it."""
    if parse.clock_period_s is not None:
        return [None] * len(texts)
    times_s: list[float | None] = []
    matches = map(_AROUND_MINUTES.fullmatch, texts)
    for _, group in itertools.groupby(matches, lambda found: found and found.group(1, 3)):
        same_hour = list(group)
        own = texts[len(times_s) : len(times_s) + len(same_hour)]
        past_s = [_PAST_HOUR_S[found[2]] for found in same_hour if found]
        if len(past_s) > 2 and (start_s := _start_of_hour_s(own, past_s, parse)) is not None:
            times_s += [start_s + seconds for seconds in past_s]
        else:
            times_s += [_only_meaning_s(text, parse) for text in own]
    return times_s


def _start_of_hour_s(texts: Sequence[str], past_s: list[int], parse: TimeParser) -> float | None:
    """None unless the earliest and the latest row agree on it, in whole seconds."""
    least_s, most_s = min(past_s), max(past_s)
    first_s = _only_meaning_s(texts[past_s.index(least_s)], parse)
    last_s = _only_meaning_s(texts[past_s.index(most_s)], parse)
    if first_s is None or last_s != first_s + most_s - least_s or not first_s.is_integer():
        return None
    return first_s - least_s


def _only_meaning_s(text: str, parse: TimeParser) -> float | None:
    try:
        first_s, second_s = parse(text)
    except ValueError:
        return None
    return first_s if first_s == second_s else None
