"""Feeds recorded rows to the engine, one step per row."""

import itertools
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from heatledger.engine.engine import Engine
from heatledger.records import Record, rfc3339
from heatledger.site.model import Site
from heatledger.stores.results import Result
from heatledger_drivers.recorded.table import RecordedTable

_ROWS_TO_LEARN_SPACING = 10


@dataclass
class Summary:
    first_s: float
    last_s: float
    last_results: dict[str, Result] = field(default_factory=dict)
    """Per store, the last row with a known energy, else the last row."""
    rows_by_quality: dict[str, Counter[str]] = field(default_factory=dict)

    def note(self, record: Record) -> None:
        store, result, self.last_s = record.name, record.fields, record.time_s
        if store not in self.rows_by_quality:
            self.rows_by_quality[store] = Counter()
        self.rows_by_quality[store][result["quality"]] += 1
        if result["energy_kwh"] == result["energy_kwh"] or store not in self.last_results:
            self.last_results[store] = result


class Replay:
    """Iterate once, for each row's time and records."""

    def __init__(self, site: Site, table: RecordedTable, with_signals: bool) -> None:
        self.table, rows = table, iter(table)
        first = list(itertools.islice(rows, _ROWS_TO_LEARN_SPACING))
        self._rows = itertools.chain(first, rows)
        steps_s = [b.time_s - a.time_s for a, b in itertools.pairwise(first)] or [1.0]
        self.spacing_s = statistics.median_low(steps_s)
        self.engine = Engine(site, row_spacing_s=self.spacing_s, with_signals=with_signals)
        self.summary = Summary(first[0].time_s, first[0].time_s)
        self.format_time = "{:.15g}".format if table.has_numeric_times else rfc3339

    def __iter__(self) -> Iterator[tuple[float, list[Record]]]:
        for row in self._rows:
            records = self.engine.step(row.time_s, row.readings)
            self.summary.last_s = row.time_s
            for record in records:
                if record.kind == "stores":
                    self.summary.note(record)
            yield row.time_s, records
