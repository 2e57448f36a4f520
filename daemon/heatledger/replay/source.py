"""A site's recorded data."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from heatledger.site.model import Site
from heatledger_drivers.recorded.table import RecordedTable
from heatledger_drivers.text import open_text


@contextlib.contextmanager
def open_rows(site: Site, paths: Sequence[Path]) -> Iterator[RecordedTable]:
    required = site.signals_in_roles(only_needed=True) or set(site.signals)
    with open_text(paths[0]) as text:
        yield RecordedTable(
            paths[0], text, list(site.signals.values()), required, site.settings.zone
        )
