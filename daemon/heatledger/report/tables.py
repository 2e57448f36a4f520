"""The report's tables. A column that holds nothing is left out, and so is an empty table."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.settings import STUDY_METHODS
from heatledger.parts.fields import SHARE
from heatledger.report.evidence import Evidence, StoreEvidence, number
from heatledger.site.display import Scale
from heatledger.stores.catalogue import describe_field
from heatledger.stores.settings import StoreSettings

Cell = str | float
_RANGED = (
    "stratification_number", "mix_number", "thermocline_thickness_m", "exergy_kwh", "usable_kwh",
    "rock_degc", "resistance_mk_w", "material_degc", "liquid_fraction", "pressure_bar", "air_degc",
)  # fmt: skip


class Column(NamedTuple):
    title: str
    decimals: int | None = None
    """None shows four digits."""


class Table(NamedTuple):
    name: str
    columns: list[Column]
    rows: list[list[Cell]]
    note: str = ""

    def as_csv(self) -> str:
        """Its words are the program's own, or names that cannot start a formula."""
        text = io.StringIO()
        cells = (
            [c if isinstance(c, str) else "" if c != c else f"{c:.10g}" for c in row]
            for row in self.rows
        )
        csv.writer(text).writerows([[column.title for column in self.columns], *cells])
        return text.getvalue()


def _table(
    name: str, columns: list[Column], rows: Iterable[Sequence[Cell]], note: str = ""
) -> Table:
    filled = [row for row in rows if any(cell == cell and cell != "" for cell in row[1:])]
    kept = [n for n in range(len(columns)) if any(row[n] == row[n] != "" for row in filled)]
    return Table(name, [columns[n] for n in kept], [[row[n] for n in kept] for row in filled], note)


class StoreTables:
    def __init__(
        self, evidence: Evidence, store: StoreEvidence, settings: StoreSettings | None
    ) -> None:
        self._evidence, self._store, self._settings = evidence, store, settings
        self._energy = store.energy_scale
        self._unit = self._energy.name

    def _energies(self, *titles: str) -> list[Column]:
        return [Column(f"{title} ({self._unit})", 1) for title in titles]

    def _last(self, *names: str) -> list[float]:
        last = self._store.last
        return [number(last, n) * (self._energy.factor if n.endswith("_kwh") else 1) for n in names]

    def monthly(self) -> Table:
        store = self._store
        starts = self._energy(np.array([*(totals for _, totals in store.months), store.totals]))
        amounts = [*np.diff(starts, axis=0).tolist(), (starts[-1] - starts[0]).tolist()]
        names = [*(name for name, _ in store.months), "All"]
        rows: list[list[Cell]] = [
            [name, *row, 100 * (1 - row[4] / row[0]) if row[0] > abs(row[4]) else math.nan]
            for name, row in zip(names, amounts, strict=True)
        ]
        note = (
            "Charge and discharge are as the leading meters read them. The balance loss is "
            "charged − discharged − change + unmetered."
        )
        has_estimator = self._settings is not None and self._settings.has_loss_analysis
        if has_estimator and not math.isnan(number(store.last, "loss_low_kwh")):
            note += (
                " The best estimate corrects for the meters' gains; a month's figure "
                "includes what it has learned about the months before."
            )
        if sum(store.after_last_row_kwh) > 0:
            charged, discharged = (self._energy(kwh) for kwh in store.after_last_row_kwh)
            note += (
                f" The last row's {charged:.1f} {self._unit} in and {discharged:.1f} {self._unit} "
                "out came after the last temperatures, so they are in no loss."
            )
        titles = (
            "Charged",
            "Discharged",
            "Change in energy",
            "Unmetered",
            "Balance loss",
            "Best estimate of loss",
        )
        columns = [Column("Month"), *self._energies(*titles), Column("Efficiency (%)", 0)]
        return _table("monthly", columns, rows if self._evidence.has_dates else rows[-1:], note)

    def extremes(self) -> Table:
        low, high = self._store.lowest, self._store.highest
        rows: list[list[Cell]] = []
        if low and high:
            energies = [self._energy(sample.result["energy_kwh"]) for sample in (low, high)]
            rows = [
                ["Lowest", self._evidence.when(low.time_s), energies[0]],
                ["Highest", self._evidence.when(high.time_s), energies[1]],
                ["Capacity that they imply", "", energies[1] - energies[0]],
                ["Capacity in the site file", "", *self._last("capacity_kwh")],
            ]
        return _table(
            "extremes", [Column("State"), Column("Time"), *self._energies("Energy")], rows
        )

    def methods(self) -> Table:
        titles = {"": "Best estimate", "_balance": "Plain balance", "_predicted": "Prediction"}
        titles |= {f"_{method}": method.replace("_", " ").capitalize() for method in STUDY_METHODS}
        [predicted] = self._last("loss_predicted_kwh")
        rows: list[list[Cell]] = []
        for stem, title in titles.items():
            loss, *more = self._last(
                *(f"loss{stem}{end}_kwh" for end in ("", "_low", "_high", "_sensitivity"))
            )
            rows.append([title, loss, *more, loss / predicted if predicted else math.nan])
        titles_kwh = "Loss", "95 %, low", "95 %, high", "Per 1 % on the meter"
        columns = [Column("Method"), *self._energies(*titles_kwh), Column("Over predicted", 2)]
        return _table(
            "methods",
            columns,
            rows,
            "Only an estimate with an interval corrects the meter. Steady losses and "
            "combined need days of rest between cycles, and fail without.",
        )

    def meters(self) -> Table:
        rows = []
        for name, meter in self._settings.meters.items() if self._settings else ():
            charged, discharged = self._last(f"{name}_charged_kwh", f"{name}_discharged_kwh")
            status = self._store.last.get(f"{name}_gain_status") or ""
            gains = self._last(f"{name}_gain", f"{name}_gain_low", f"{name}_gain_high")
            rows.append(
                [
                    name,
                    charged,
                    discharged,
                    (charged - discharged) / 100,
                    100 * meter.accuracy,
                    *gains,
                    status,
                ]
            )
        columns = [
            Column("Meter"),
            *self._energies("Charged", "Discharged", "Balance loss per 1 %"),
            Column("Stated accuracy (%)", 1),
            *(Column(title, 3) for title in ("Gain", "95 %, low", "95 %, high")),
            Column("Status"),
        ]
        return _table(
            "meters", columns, rows, "A gain is what the meter reads, divided by the truth."
        )

    def recovery(self) -> Table:
        rows: list[list[Cell]] = [
            [
                self._evidence.when(time_s),
                *(100 * number(result, f"{of}_recovery") for of in ("cycle", "rock")),
                100 * number(result, "figure_of_merit"),
            ]
            for time_s, result, _ in self._store.cycles
        ]
        columns = [
            Column("Cycle counted at"),
            Column("Out over in (%)", 1),
            Column("Returned by the ground (%)", 1),
            Column("Figure of merit (%)", 1),
        ]
        return _table(
            "recovery",
            columns,
            rows,
            "A cycle runs from one low point to the next. One that ends lower than it began "
            "can give more than 100 %.",
        )

    def model(self) -> Table:
        names = [name for name in self._store.last if name.startswith(("model_", "u_"))]
        rows: list[list[Cell]] = []
        for name in names:
            unit = describe_field(name).unit.replace(SHARE, "")
            # The linear model is for programs, and goes with the published fields.
            scale = self._store.display.scale(unit) if name.startswith("u_") else Scale(unit)
            if not math.isnan(value := number(self._store.last, name)):
                rows.append([name, scale.name, scale(value)])
        note = (
            "loss_kw = model_k_per_h · model_f · energy_kwh + model_m_kw. A u is a surface's "
            "mean loss coefficient."
        )
        return _table("model", [Column("Field"), Column("Unit"), Column("Value")], rows, note)

    def ranges(self) -> Table:
        rows = []
        for name in _RANGED:
            values, about = self._store.series(name), describe_field(name)
            if len(values := values[~np.isnan(values)]):
                unit = about.unit.replace(SHARE, "")
                scale = self._energy if unit == "kWh" else self._store.display.scale(unit)
                label = f"{about.label} ({scale.name})" if unit else about.label
                rows.append([label, *np.percentile(scale(values), [5, 50, 95]).tolist()])
        columns = [
            Column(title) for title in ("Result", "5 % of the time below", "Median", "5 % above")
        ]
        return _table("ranges", columns, rows)


def signal_quality(evidence: Evidence) -> Table:
    faults: dict[str, list[str]] = {}
    for store in evidence.stores.values():
        for fault, count in store.probe_faults.items():
            probe, _, why = fault.rpartition(" ")
            faults.setdefault(probe, []).append(
                f"{why} {100 * count / store.qualities.total():.2g} %"
            )
    words, rows = ("estimated", "stale", "bad"), []
    for name, counts in sorted(
        evidence.doubts.items(), key=lambda d: (-d[1].total(), d[0] not in faults)
    ):
        shares = [100 * counts[word] / max(evidence.steps, 1) for word in words]
        rows.append([name, 100 - sum(shares), *shares, ", ".join(faults.get(name, []))])
    columns = [Column(f"{word.capitalize()} (%)", 2) for word in ("good", *words)]
    return _table(
        "signals",
        [Column("Signal"), *columns, Column("Left out as")],
        rows,
        "The worst come first.",
    )
