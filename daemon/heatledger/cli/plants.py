"""What `demo` and `simulate` share: options, the simulated plant, and its site file."""

import math
import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from heatledger.cli.init import example_site
from heatledger_drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from heatledger_sim.plant import Plant
    from heatledger_sim.serving import Ports

Speed = Annotated[float, typer.Option(min=0.1, max=20000, help="Plant seconds per real second.")]
Seed = Annotated[
    int, typer.Option(min=0, help="Another seed gives other rock, meters and schedules.")
]


def create_plant(scenario: str, seed: int, speed: float | None, with_past: bool = False) -> "Plant":
    """With a speed the plant is for serving, and its clock starts now, or a demo's past ago."""
    from heatledger_sim.scenarios import SCENARIOS

    if scenario not in SCENARIOS:
        raise InputError(f"unknown scenario {scenario!r}; {suggest(scenario, SCENARIOS)}")
    if speed is None:
        return SCENARIOS[scenario](seed)
    if math.isnan(speed):
        raise InputError("--speed must be a number")
    kind = SCENARIOS[scenario]
    start_s = round(datetime.now(UTC).timestamp()) - with_past * (
        86400 * kind.demo_days + kind.row_s
    )
    return kind(seed, start_s, max(kind.row_s / 6, 120) if with_past else 60)


def served_site(scenario: str, plant: "Plant", ports: "Ports", speed: float) -> str:
    """The scenario's example site, pointed at a running simulator and following its clock."""
    text = example_site(scenario)
    text = text.replace(":5020", f":{ports.modbus}").replace(":4840", f":{ports.opcua}")
    text = re.sub(r"commissioned = \S+", f"commissioned = {plant.commissioned}", text)
    interval = "1s" if speed <= 600 else "200ms"
    return text.replace('interval = "10s"', f'interval = "{interval}"').replace(
        "# clock =", "clock ="
    )
