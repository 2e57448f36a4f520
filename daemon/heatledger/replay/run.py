"""Feeds a recorded file to the engine, one step per row."""

import contextlib
import itertools
import statistics
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from heatledger.engine.engine import Engine
from heatledger.records import rfc3339
from heatledger.replay.csv_files import SIGNALS_HEADER, csv_file, results_header, signal_rows
from heatledger.replay.source import open_rows
from heatledger.site.model import Site
from heatledger.stores.results import Result

_ROWS_TO_LEARN_SPACING = 10


@dataclass
class Summary:
    skipped_rows: Counter[str]
    unreadable_cells: Counter[str]
    rows: int = 0
    first_time: str = ""
    last_time: str = ""
    last_results: dict[str, Result] = field(default_factory=dict)
    """Per store, the last row with a known energy, else the last row."""
    rows_by_quality: dict[str, Counter[str]] = field(default_factory=dict)

    advice: dict[str, list[str]] = field(default_factory=dict)

    def note(self, store: str, result: Result) -> None:
        self.rows_by_quality.setdefault(store, Counter())[result["quality"]] += 1
        if result["energy_kwh"] == result["energy_kwh"] or store not in self.last_results:
            self.last_results[store] = result


def replay(site: Site, data: Path, results: Path | None, signals: Path | None) -> Summary:
    with contextlib.ExitStack() as files:
        table = files.enter_context(open_rows(site, [data]))
        rows = iter(table)
        first_rows = list(itertools.islice(rows, _ROWS_TO_LEARN_SPACING))
        steps_s = [b.time_s - a.time_s for a, b in itertools.pairwise(first_rows)] or [1.0]
        engine = Engine(
            site, row_spacing_s=statistics.median_low(steps_s), with_signals=bool(signals)
        )
        write_result = results and files.enter_context(
            csv_file(results, results_header(engine.fields))
        )
        write_signal = signals and files.enter_context(csv_file(signals, SIGNALS_HEADER))
        format_time = "{:.15g}".format if table.has_numeric_times else rfc3339

        summary = Summary(
            table.skipped, table.unreadable, first_time=format_time(first_rows[0].time_s)
        )
        for row in itertools.chain(first_rows, rows):
            summary.rows += 1
            summary.last_time = format_time(row.time_s)
            cells: list[object] = [summary.last_time]
            for record in engine.step(row.time_s, row.readings):
                if record.kind == "stores":
                    cells += [record.fields[name] for name in engine.fields[record.name]]
                    summary.note(record.name, record.fields)
                elif write_signal and record.kind in ("signals", "centred"):
                    for signal_cells in signal_rows(record):
                        write_signal([format_time(record.time_s), *signal_cells])
            if write_result:
                write_result(cells)
    summary.advice = engine.advice()
    return summary
