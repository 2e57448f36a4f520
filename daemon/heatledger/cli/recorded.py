"""What the commands that read recorded files share: options, progress and remarks."""

import contextlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from heatledger_drivers.errors import InputError
from heatledger_drivers.recorded.options import DecimalMark, ReadOptions, Repeats, TimeForm

if TYPE_CHECKING:
    from heatledger.parts.mistakes import Mistake
    from heatledger.site.model import Site
    from heatledger_drivers.recorded.table import RecordedTable

Times = Annotated[
    TimeForm | None,
    typer.Option(
        help="How to read times that are ambiguous: day-first, month-first, "
        "year-first, swapped, spreadsheet, milliseconds, seconds, minutes, hours or days.",
        metavar="FORM",
    ),
]
Decimal = Annotated[DecimalMark | None, typer.Option(help="The decimal mark, where ambiguous.")]
Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The file's zone, if not site.timezone.")
]
Hold = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION", help="Let a value stand this long, if only changes are logged."
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet to read.")]
RepeatedTimes = Annotated[
    Repeats | None, typer.Option(help="What to keep of rows that have the same time.")
]
_Item = TypeVar("_Item")


def duration_s(flag: str, text: str | None) -> float | None:
    from heatledger_drivers.settings import parse_duration_s

    try:
        return None if text is None else parse_duration_s(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def check_targets(sources: Iterable[Path], targets: Iterable[Path | None]) -> None:
    taken = {path.resolve() for path in sources}
    for path in filter(None, targets):
        if path.resolve() in taken:
            raise InputError(f"{path}: writing there would replace another of this command's files")
        taken.add(path.resolve())


@contextlib.contextmanager
def read_table(
    site: "Site", paths: Sequence[Path], options: ReadOptions
) -> Iterator["RecordedTable"]:
    from heatledger.replay.source import open_rows

    with contextlib.ExitStack() as closing:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress, SpinnerColumn

            columns = SpinnerColumn(), "Reading: {task.completed} rows"
            with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
                task = progress.add_task("", total=None)
                rows = open_rows(site, paths, options, lambda: progress.advance(task))
                table = closing.enter_context(rows)
        else:
            table = closing.enter_context(open_rows(site, paths, options))
        yield table


def with_progress(steps: Iterable[_Item], count: int) -> Iterable[_Item]:
    if not sys.stderr.isatty():
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, "Replaying", count, console=Console(stderr=True), transient=True)


def print_mistakes(mistakes: Sequence["Mistake"]) -> None:
    for mistake in mistakes:
        print(f"MISTAKE: {mistake.message}")
