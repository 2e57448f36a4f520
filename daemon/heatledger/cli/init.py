"""`heatledger init`."""

from pathlib import Path
from typing import Annotated

import typer

from heatledger.cli.common import Scenario
from heatledger.shipped_files import shipped
from heatledger_drivers.errors import InputError, suggest


def example_site(scenario: str) -> str:
    examples = {path.stem: path for path in sorted(shipped("config").glob("*.toml"))}
    if scenario not in examples:
        raise InputError(f"unknown scenario {scenario!r}; {suggest(scenario, examples)}")
    return examples[scenario].read_text(encoding="utf-8")


def init(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(metavar="SITE.toml", help="Where to write it.")] = Path(
        "site.toml"
    ),
) -> None:
    """Write a commented site file to start from."""
    text = example_site(scenario)
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{out} exists and is left as it is; choose another with --out") from None
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}") from None
    print(f"Wrote {out}. Edit it, then run: heatledger check {out}")
