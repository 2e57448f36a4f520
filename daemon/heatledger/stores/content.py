"""What a kind of store has to provide: how much heat it holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from heatledger.stores.settings import StoreSettings
from heatledger.streaming.state import State
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Readings
from heatledger_drivers.signals import Signal


class Content(NamedTuple):
    """NaN stands for unknown."""

    energy_kwh: float
    capacity_kwh: float
    quality: int
    extras: Mapping[str, float]
    """The kind's own result fields."""


class ContentModel(Protocol):
    extra_fields: tuple[str, ...]
    heat_capacity_kwh_k: float
    """Roughly; it sets the scale for what power counts as idle and what as impossible."""
    definition: str
    """Differs whenever the settings give another energy for the same readings."""

    def measure(self, tick: Tick, readings: Readings) -> Content: ...

    def save(self) -> State: ...

    def restore(self, state: State) -> None: ...


@dataclass(frozen=True)
class StoreKind:
    settings: type[StoreSettings]
    create: Callable[[Any, Mapping[str, Signal]], ContentModel]
