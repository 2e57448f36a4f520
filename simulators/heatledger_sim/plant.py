"""What the servers and the file writer need from a simulated plant."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
CLOCK = "plant_time"
"""The signal that carries the plant's Unix time."""


class Register(NamedTuple):
    signal: str
    unit_id: int
    area: Literal["holding", "input"]
    address: int
    format: Literal["h", "I", "f", "d"]
    """As in `struct`."""
    scale: float = 1.0
    low_word_first: bool = False


class Plant(Protocol):
    time_s: float
    step_s: float
    registers: Sequence[Register]
    nodes: Mapping[str, str]
    """OPC UA string identifiers, by signal."""
    averaged: Sequence[str]
    """Signals that a historian stores as the mean up to the next row."""

    def advance(self) -> None:
        """Move on by `step_s`."""

    def readings(self) -> dict[str, float]:
        """What the instruments show now. Flows hold until the next step."""

    def truth(self) -> dict[str, float]: ...
