"""A site's recorded data."""

import contextlib
from collections.abc import Callable, Sequence

from heatledger.site.model import Site
from heatledger_drivers.computed.signals import sources_of
from heatledger_drivers.recorded.columns import Wanted
from heatledger_drivers.recorded.options import ReadOptions
from heatledger_drivers.recorded.sources import Source
from heatledger_drivers.recorded.table import RecordedTable, open_table


def open_rows(
    site: Site,
    sources: Sequence[Source],
    options: ReadOptions,
    on_row: Callable[[], None] = lambda: None,
) -> contextlib.AbstractContextManager[RecordedTable]:
    needed = site.signals_in_roles(only_needed=True) or set(site.signals)
    required = {signal.name for signal in sources_of(needed, site.signals)}
    covering = {
        name
        for store in site.stores.values()
        for meter in store.meters.values()
        for name in (meter.flow, meter.power, meter.charged, meter.discharged)
        if name and meter.covers
    }
    covering |= {
        str(user.power or user.energy)
        for store in site.stores.values()
        for user in store.electricity.values()
        if user.covers
    }
    per_interval = (signal.name for signal in sources_of(covering, site.signals))
    wanted = Wanted(list(site.signals.values()), required, per_interval)
    return open_table(sources, wanted, options, on_row)
