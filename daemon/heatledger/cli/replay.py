"""`heatledger replay`."""

from pathlib import Path
from typing import Annotated

import typer

from heatledger.cli.common import SiteFile, counted
from heatledger_drivers.errors import InputError


def replay(
    site_file: SiteFile,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A CSV file: time, then the signals.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="RESULTS.csv", help="Write each row's results.")
    ] = None,
    signals: Annotated[
        Path | None,
        typer.Option(metavar="SIGNALS.csv", help="Write the cleaned and filtered signals."),
    ] = None,
) -> None:
    """Run recorded data through the engine, and print the ledger."""
    from rich.console import Console

    from heatledger.cli.ledger_table import ledger_table, print_advice
    from heatledger.replay.run import replay as run_replay
    from heatledger.site.load import load_site

    taken = {site_file.resolve(), data.resolve()}
    for path in filter(None, (out, signals)):
        if path.resolve() in taken:
            raise InputError(f"{path}: writing there would replace another of this command's files")
        taken.add(path.resolve())

    summary = run_replay(load_site(site_file), data, out, signals)
    print(f"{counted(summary.rows, 'row')}, {summary.first_time} to {summary.last_time}")
    for reason, count in summary.skipped_rows.items():
        print(f"Skipped {counted(count, 'row')}: {reason}")
    for name, count in summary.unreadable_cells.items():
        print(f"{name}: {counted(count, 'cell')} without a number, taken as bad")
    if summary.last_results:
        Console().print(ledger_table(summary.last_results))
    for store, counts in summary.rows_by_quality.items():
        if set(counts) != {"good"}:
            print(
                f"{store}: rows are " + ", ".join(f"{n} {quality}" for quality, n in counts.items())
            )
    print_advice(summary.advice)
