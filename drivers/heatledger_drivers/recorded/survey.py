"""What a recorded file holds, where no site file says what to look for."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from heatledger_drivers.errors import InputError
from heatledger_drivers.recorded.columns import long_columns, split_unit, time_columns
from heatledger_drivers.recorded.sheets import Line, as_text, open_sheet
from heatledger_drivers.recorded.times import match_date
from heatledger_drivers.units import unit_named

_TOP_LINES = 30
_MOST_NAMES = 500


def _count_names(cells: Sequence[str]) -> int:
    return len({cell for cell in cells if re.search(r"[^\W\d_]", cell) and not match_date(cell)})


def names_and_units(path: Path) -> dict[str, str | None]:
    """Each column but the time's, or each tag of a long table, with its unit if one is stated."""
    with open_sheet(path, _count_names) as sheet:
        top = list(itertools.islice(sheet.lines, _TOP_LINES))
        if (long := long_columns(sheet.header)) is not None:
            lines = itertools.chain(top, sheet.lines)
            tags = (as_text(cells[long.tag]) for _, cells in lines if long.tag < len(cells))
            headers = dict.fromkeys(tags, "")
        else:
            times = time_columns(sheet.header, set(), top)
            below = _unit_row(top)
            places = (place for place in range(len(sheet.header)) if place not in times)
            headers = {sheet.header[place].strip(): below.get(place, "") for place in places}
    headers.pop("", None)
    if not headers:
        raise InputError(f"{path}: there is no header that names a column beside the time")
    if len(headers) > _MOST_NAMES:
        raise InputError(f"{path}: there are over {_MOST_NAMES} signals; export one store's alone")
    stems = [split_unit(header)[0] for header in headers]
    found = {}
    for (header, unit_below), stem in zip(headers.items(), stems, strict=True):
        unit = unit_named(split_unit(header)[1])
        name = stem if unit and stem and stems.count(stem) == 1 else header
        found[name] = unit or unit_named(unit_below)
    return found


def _unit_row(top: Sequence[Line]) -> dict[int, str]:
    """Some exports give the units in a row of their own, below the header."""
    for _, cells in top[:3]:
        texts = [as_text(cell).strip("[()]") for cell in cells]
        if sum(unit_named(text) not in (None, "1") for text in texts) > 1:
            return dict(enumerate(texts))
    return {}
