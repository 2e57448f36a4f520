"""A site's recorded data."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from heatledger.site.model import Site
from heatledger_drivers.computed.signals import sources_of
from heatledger_drivers.recorded.columns import Wanted
from heatledger_drivers.recorded.options import ReadOptions
from heatledger_drivers.recorded.table import RecordedTable, open_table


def open_rows(
    site: Site,
    paths: Sequence[Path],
    options: ReadOptions,
    on_row: Callable[[], None] = lambda: None,
) -> contextlib.AbstractContextManager[RecordedTable]:
    needed = site.signals_in_roles(only_needed=True) or set(site.signals)
    required = {signal.name for signal in sources_of(needed, site.signals)}
    wanted = Wanted(list(site.signals.values()), required)
    return open_table(paths, wanted, options, on_row)
