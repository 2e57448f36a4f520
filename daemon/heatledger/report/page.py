"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Callable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from heatledger import __version__
from heatledger.report.evidence import Evidence
from heatledger.report.findings import find
from heatledger.report.tables import Cell, Column, StoreTables, Table, signal_quality
from heatledger.site.model import Site

if TYPE_CHECKING:  # it needs matplotlib
    from heatledger.report.charts import StoreCharts


class _Section(NamedTuple):
    title: str
    table: Callable[[StoreTables], Table] | None
    chart: "Callable[[StoreCharts], bytes | None]" = lambda _: None
    title_without_chart: str | None = None


_SECTIONS = (
    _Section("Monthly ledger", StoreTables.monthly, lambda charts: charts.energy()),
    _Section("Temperature over time", None, lambda charts: charts.temperatures()),
    _Section("Lowest and highest state", StoreTables.extremes, lambda charts: charts.extremes()),
    _Section("Loss by every method", StoreTables.methods, lambda charts: charts.loss()),
    _Section("Meters, and what their errors do", StoreTables.meters),
    _Section("Recovery", StoreTables.recovery),
    _Section("The loss model", StoreTables.model),
    _Section(
        "Stratification and working range",
        StoreTables.ranges,
        lambda charts: charts.stratification(),
        "Working range",
    ),
)
_MOST_ROWS_SHOWN = {"recovery": 12}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _data_url(kind: str, body: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(body).decode()}"


def _cell(cell: Cell, column: Column) -> str:
    if isinstance(cell, str):
        return f'<td class="words">{escape(cell)}</td>'
    decimals = 0 if column.decimals is None and abs(cell) >= 1000 else column.decimals
    text = f"{cell:z.4g}" if decimals is None else f"{cell:z,.{decimals}f}"
    text = text.replace(",", "\u202f").replace("-", "−")
    return f"<td>{text if cell == cell else '–'}</td>"


def _table(table: Table, file_name: str) -> str:
    rows = table.rows[-_MOST_ROWS_SHOWN.get(table.name, 0) :]
    head = "".join(
        f'<th class="{"words" * isinstance(cell, str)}">{escape(column.title)}</th>'
        for column, cell in zip(table.columns, rows[0], strict=True)
    )
    body = "\n".join(f"<tr>{''.join(map(_cell, row, table.columns))}</tr>" for row in rows)
    shortened = f" These are the last {len(rows)}." * (len(rows) < len(table.rows))
    link = _data_url("text/csv", table.as_csv().encode("utf-8-sig"))
    return (
        f"<table><thead><tr>{head}</tr></thead>\n{body}</table>\n"
        f'<p class="note">{escape(table.note)}{shortened} '
        f'<a download="{escape(file_name)}" href="{link}">CSV</a></p>'
    )


class Report:
    def __init__(self, site: Site, evidence: Evidence, with_charts: bool) -> None:
        self._site, self._evidence, self._with_charts = site, evidence, with_charts
        self.findings = find(site, evidence)
        self._tables = {"signals.csv": signal_quality(evidence)}
        self._file_names: dict[tuple[str, _Section], str] = {}
        for name, store in evidence.stores.items():
            tables = StoreTables(evidence, store, site.stores.get(name))
            for section in self._sections(name):
                if section.table is not None:
                    table = section.table(tables)
                    file_name = self._file_names[name, section] = f"{name}-{table.name}.csv"
                    self._tables[file_name] = table
        self._tables = {name: table for name, table in self._tables.items() if table.rows}

    def _sections(self, store: str) -> Sequence[_Section]:
        """The sum of the stores has only a ledger."""
        return _SECTIONS if store in self._site.stores else _SECTIONS[:1]

    def csv_files(self) -> dict[str, str]:
        return {name: table.as_csv() for name, table in self._tables.items()}

    def _store(self, name: str) -> Iterator[str]:
        charts = None
        if self._with_charts:
            from heatledger.report.charts import StoreCharts

            charts = StoreCharts(self._evidence, self._evidence.stores[name])
        yield f"<h2>{escape(name)}</h2>"
        if self._evidence.stores[name].display.held == "cold":
            yield '<p class="note">It stores cold, so energy, charge and loss all mean cold.</p>'
        for section in self._sections(name):
            parts, title, file_name = [], section.title, self._file_names.get((name, section), "")
            if charts and (svg := section.chart(charts)):
                parts.append(f'<img alt="{title}" src="{_data_url("image/svg+xml", svg)}">')
            else:
                title = section.title_without_chart or title
            if file_name in self._tables:
                parts.append(_table(self._tables[file_name], file_name))
            if parts:
                yield f"<section><h3>{title}</h3>{''.join(parts)}</section>"

    def html(self) -> str:
        evidence, name = self._evidence, escape(self._site.settings.name)
        zone = f" ({evidence.zone})" * evidence.has_dates
        period = f"{evidence.when(evidence.first_s)} to {evidence.when(evidence.last_s)}{zone}"
        signals = self._tables.get("signals.csv")
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{name}: quality-assurance report</title>",
                f"<style>{Path(__file__).with_name('page.css').read_text()}</style>",
                f"<h1>{name}: quality-assurance report</h1>",
                f'<p class="note">{escape(period)}, from {escape(evidence.source)}. Made by '
                f"heatledger {__version__}. Each ± is a 95 % interval.</p>",
                '<h2>Findings</h2><ul class="findings">',
                *(
                    f'<li class="{"attention" * needs_attention}">{escape(text)}</li>'
                    for needs_attention, text in self.findings
                ),
                "</ul>",
                *(part for store in evidence.stores for part in self._store(store)),
                "<h2>Data quality</h2>",
                *(f'<p class="note">{escape(remark)}</p>' for remark in evidence.remarks),
                _table(signals, "signals.csv") if signals else "",
                "</html>\n",
            ]
        )
