"""The simulated plants. Each takes a seed and, if it is to be served live, its starting time."""

from collections.abc import Callable

from heatledger_sim.cavern_plant import CavernPlant
from heatledger_sim.plant import Plant

SCENARIOS: dict[str, Callable[[int, float | None], Plant]] = {"cavern": CavernPlant}
