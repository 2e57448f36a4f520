"""What a kind of store has to provide: how much heat it holds, and what that heat is exposed to."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from heatledger.alarms.panel import Finding
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result
from heatledger.stores.settings import GroundSettings, StoreSettings
from heatledger.streaming.block import Block
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Readings
from heatledger_drivers.signals import Signal

SURFACES = ("top", "side", "bottom")


class Envelope(NamedTuple):
    """The boundary of a store. Each sequence follows SURFACES."""

    areas_m2: Sequence[float]
    is_buried: Sequence[bool]
    ground: GroundSettings | None
    knows_air: bool
    calorimeter_error: float
    """The relative standard error in the scale of the measured energy."""
    top_w_m2k: float | None = None
    """The lid's conductance by design."""
    one_way_error: float = 0.0
    """In a gain that rests on small movements alone, which coarse probes see poorly."""
    ends_with_mean: float = 1.0
    """How far an error in the mean temperature shows in the top's and the bottom's."""
    calibrates: bool = True
    """Whether the energy is measured well enough to correct the leading meters."""


class Exchange(NamedTuple):
    """Heat that came with water which no meter saw, at a height that is not known."""

    usual_kwh: float = 0.0
    """If it entered at the inflow temperature, and left from the bottom."""
    if_in_at_top_kwh: float = 0.0
    if_out_at_top_kwh: float = 0.0
    """What the top's temperature would add to that."""


NO_EXCHANGE = Exchange()


class Calorimetry(NamedTuple):
    """What the loss estimator needs from one step."""

    energy_kwh: float
    """Above a flat reference that never changes."""
    energy_error_kwh: float
    """The standard error that filled-in readings add."""
    surface_degc: Sequence[float]
    air_degc: float
    exchange: Exchange = NO_EXCHANGE
    probed_wall_degc: float = math.nan
    """The store's temperature where the rock probes are."""
    still_floor_k: float = 0.0
    """The bottom's excess temperature, times how far a cold layer has settled on the floor."""
    blind_kwh: Sequence[float] = (0.0,) * 4
    """Patterns of heat that the probes may miss, each of about the likely size."""


class Content(NamedTuple):
    """NaN stands for unknown."""

    energy_kwh: float
    capacity_kwh: float
    quality: int
    extras: Mapping[str, Any]
    """The kind's own result fields."""
    calorimetry: Calorimetry | None = None
    reference_shift_kwh: float = 0.0
    """How much of this step's change in energy comes from a new reference."""
    profile: tuple[Floats, Floats] | None = None
    """Heights and temperatures."""


class ContentModel(Stateful):
    extra_fields: tuple[str, ...] = ()
    aliases: tuple[tuple[str, str], ...] = ()
    """The kind's own names for fields that all kinds have."""
    predicts_loss = False
    loss_memory_s = 30 * 86400.0
    """Long enough for the loss to be compared with a prediction."""
    range_degc: list[float]
    """From cold to hot."""
    envelope: Envelope | None = None
    """None where the energy is not measured independently of the meters."""
    heat_capacity_kwh_k: float
    """Roughly; it sets the scale for noise, and for what power counts as idle or impossible."""
    layout: str
    """Differs whenever the settings make what was learned from the probes useless."""
    reference: str
    """Differs whenever the settings count the energy from another level."""

    @property
    def about(self) -> dict[str, Any]:
        """For a picture."""
        return {"range_degc": self.range_degc}

    def measure(self, tick: Tick, readings: Readings, flows: Flows | None) -> Content:
        raise NotImplementedError

    def measure_block(self, block: Block, flows: Sequence[Flows | None]) -> Iterable[Content]:
        """A kind defines this or `measure`. If it works ahead here, the methods below can no longer
        take the step's values from its state."""
        rows = map(block.readings.row, range(len(block.ticks)))
        return map(self.measure, block.ticks, rows, flows)

    def expected_loss_kw(self, age_s: float, seen: Calorimetry) -> float:
        """For a kind that `predicts_loss`; it stands in for the designer's prediction."""
        raise NotImplementedError

    def findings(self, tick: Tick, result: Result) -> Iterable[Finding]:
        """The kind's own alarms."""
        return ()

    def advice(self) -> list[str]:
        """Lines for the site file, from what has been learned."""
        return []


@dataclass(frozen=True)
class StoreKind:
    settings: type[StoreSettings]
    create: Callable[[Any, Mapping[str, Signal]], ContentModel]
