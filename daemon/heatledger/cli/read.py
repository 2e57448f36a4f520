"""`heatledger read`."""

import math
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from heatledger.cli.common import SiteFile, load_live_site, print_columns, start_logging

if TYPE_CHECKING:
    from heatledger_drivers.driver import Inspection


def _value_text(value: float, unit: str) -> str:
    shown_unit = {"ohm": "degC", "1": ""}.get(unit, unit)
    return "–" if math.isnan(value) else f"{value:.8g} {shown_unit}".strip()


def _print_table(inspections: list["Inspection"]) -> None:
    from heatledger_drivers.units import is_plausible

    rows, hints = [("Signal", "Source", "Raw", "Value", "Quality")], []
    for found in inspections:
        name, unit = found.signal.name, found.signal.settings.unit
        quality = found.quality.name.lower() + (f": {found.problem}" if found.problem else "")
        if not math.isnan(found.value) and not is_plausible(found.value, unit):
            quality += ", but implausible"
        rows.append((name, found.source, found.raw, _value_text(found.value, unit), quality))
        if found.alternatives:
            hints.append(f"\n{name} with other settings:")
            hints += [
                f"  {keys} gives {_value_text(value, unit)}"
                + " (plausible)" * is_plausible(value, unit)
                for keys, value in found.alternatives.items()
            ]
    print_columns(rows)
    for hint in hints:
        print(hint)


def _print_json(inspections: list["Inspection"]) -> None:
    from pydantic_core import to_json

    document = {
        found.signal.name: {
            "source": found.source,
            "raw": found.raw,
            "value": found.value,
            "quality": found.quality.name.lower(),
            "problem": found.problem,
            "alternatives": found.alternatives,
        }
        for found in inspections
    }
    print(to_json(document, indent=2, inf_nan_mode="null").decode())


def read(
    site_file: SiteFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Poll every signal once, and show its raw words, value and quality."""
    import asyncio

    from heatledger.site.notes import device_notes
    from heatledger_drivers.board import Board
    from heatledger_drivers.computed.computer import inspect_computed
    from heatledger_drivers.registry import create_drivers

    site = load_live_site(site_file, with_outputs=False)

    async def inspect_all() -> list["Inspection"]:
        drivers = create_drivers(site.devices.values(), Board(len(site.signals)))
        groups = await asyncio.gather(*(driver.inspect() for driver in drivers))
        return [found for group in groups for found in group]

    start_logging()
    inspections = asyncio.run(inspect_all())
    inspections += inspect_computed(site.signals, inspections)
    inspections.sort(key=lambda found: found.signal.index)
    if as_json:
        _print_json(inspections)
    else:
        _print_table(inspections)
    for note in device_notes(site):
        print(f"note: {note}", file=sys.stderr if as_json else sys.stdout)
    if not all(found.is_answered for found in inspections):
        raise typer.Exit(1)
