"""A store as the loss analysis sees it: its boundary, and the heat that its probes measure."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from heatledger.loss.settings import GroundSettings
from heatledger.parts.flows import Flows, MeterLayout
from heatledger.streaming.integrators import Coverage
from heatledger.streaming.timeline import Tick

SURFACES = ("top", "side", "bottom")


class Exchange(NamedTuple):
    """Heat that came with water which no meter saw, at a height that is not known."""

    usual_kwh: float = 0.0
    """If it entered at the inflow temperature, and left from the bottom."""
    if_in_at_top_kwh: float = 0.0
    if_out_at_top_kwh: float = 0.0
    """What the top's temperature would add to that."""


class BlindSpots(NamedTuple):
    """Patterns of heat that the probes may miss, each of about its likely size."""

    cold_layer_kwh: float = 0.0
    """The layer that the floor cools in still water."""
    below_lowest_kwh: float = 0.0
    above_highest_kwh: float = 0.0
    """A gradient that goes on beyond an end probe."""
    pooled_inflow_kwh: float = 0.0


NO_EXCHANGE = Exchange()


class Calorimetry(NamedTuple):
    """What the probes show at one step."""

    energy_kwh: float
    """Above a flat reference that never changes."""
    energy_error_kwh: float
    """The standard error that filled-in readings add."""
    surface_degc: Sequence[float]
    air_degc: float = math.nan
    exchange: Exchange = NO_EXCHANGE
    probed_wall_degc: float = math.nan
    """The store's temperature where the rock probes are."""
    still_floor_k: float = 0.0
    """The bottom's excess temperature, times how far a cold layer has settled on the floor."""
    blind_spots: BlindSpots = BlindSpots()


class Envelope(NamedTuple):
    """The boundary of a store. Each sequence follows SURFACES."""

    areas_m2: Sequence[float]
    is_buried: Sequence[bool]
    ground: GroundSettings | None
    knows_air: bool
    calorimeter_error: float
    """The relative standard error in the scale of the measured energy."""
    rests_on: Sequence[str]
    """The keys of the site file that the boundary and the measured energy follow from."""
    top_w_m2k: float | None = None
    """The lid's conductance by design."""
    one_way_error: float = 0.0
    """In a gain that rests on small movements alone, which coarse probes see poorly."""
    ends_with_mean: float = 1.0
    """How far an error in the mean temperature shows in the top's and the bottom's."""
    calibrates: bool = True
    """Whether the energy is measured well enough to correct the leading meters."""
    expected_loss_kw: Callable[[float, Calorimetry], float] | None = None
    """By the store's age in seconds. It stands in for the designer's prediction."""


class MeteredStore(NamedTuple):
    """All that the loss analysis knows of a store in advance."""

    envelope: Envelope
    heat_capacity_kwh_k: float
    meters: MeterLayout

    @property
    def estimator_keys(self) -> list[str]:
        """The keys that the estimator rests on, and with it all that is learned from its loss."""
        return [*self.envelope.rests_on, *self.meters.leaders_keys]


class Step(NamedTuple):
    tick: Tick
    age_s: float
    """Since the store was commissioned; NaN if that is not known."""
    seen: Calorimetry | None
    flows: Flows | None
    is_continuous: bool
    """False over a gap that no counter bridges. The loss there does not count."""

    @classmethod
    def of(cls, tick: Tick, age_s: float, seen: Calorimetry | None, flows: Flows | None) -> "Step":
        is_bridged = flows is not None and flows.amounts_kwh.coverage == Coverage.COMPLETE
        return cls(tick, age_s, seen, flows, is_continuous=is_bridged or not tick.is_gap)

    @property
    def is_balance_only(self) -> bool:
        """Counters bridge a long gap. Its loss is the balance, as no model may go by its length."""
        return self.is_continuous and self.tick.is_long_gap

    @property
    def is_modelled(self) -> bool:
        return self.is_continuous and not self.tick.is_long_gap
