"""The command line. Commands import what they need when they run, so that each starts quickly."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from heatledger import __version__
from heatledger.cli import (
    check,
    demo,
    init,
    manual,
    opcua,
    read,
    rejected,
    reload,
    replay,
    report,
    response_test,
    run,
    simulate,
    status,
)
from heatledger_drivers.errors import InputError

app = typer.Typer(
    help="Live energy content and heat loss of thermal energy stores.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they can print local variables, secrets among them
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    check.check,
    read.read,
    opcua.browse,
    opcua.certificate,
    run.run,
    reload.reload,
    status.status,
    rejected.rejected,
    replay.replay,
    report.report,
    response_test.response_test,
    simulate.simulate,
    manual.manual,
):
    app.command()(command)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"heatledger {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The arrays here are small: BLAS threads would cost memory and gain nothing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # At Python's 700, a tenth of a replay goes to looking for garbage.
    gc.set_threshold(10_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack ± and °
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="heatledger")
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # else Python takes a tenth of a second to tidy up as it exits
