"""What a kind of store tells about the errors of its energy. Every error is a 95 % limit."""

from collections.abc import Sequence
from typing import NamedTuple

from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.timeline import Tick

_LONG_GAP_H = 18.0


class EnergyErrors(NamedTuple):
    """Of the energy at one step."""

    energy_kwh: float
    noise_kwh: float
    """The error that is new in each reading."""
    biases_kwh: Sequence[float]
    """For each lasting cause, how far the energy would move, with its sign, if that cause were at
    its limit. Only their changes reach the loss, so they cancel over a cycle."""


class Modelled(NamedTuple):
    """One step of a loss that is a conductance times an excess, plus the probes' corrections."""

    loss_kwh: float
    """With the correction."""
    correction_kwh: float
    excess_k: float
    """Positive where the store loses what it holds."""
    error_kw: float
    """What the right conductance would still miss, as for the wind."""
    is_unmetered: bool
    """Whether the probes have added heat that does not count as loss."""
    teaches: bool
    """Whether the conductance was learned anew."""


class Basis(NamedTuple):
    """One step."""

    errors: EnergyErrors | None
    """None where the energy cannot close the balance."""
    modelled: Modelled | None = None
    doubt: str = ""
    """Why the kind's own readings contradict the loss, and what would help."""


class Guess(NamedTuple):
    """The conductance before anything is learned."""

    error_kw_k: float
    exposure_kh: float
    """Its weight against the data."""


class LossTraits(NamedTuple):
    """What holds for a store at all times."""

    bias_count: int
    learning_h: float
    """After this, an interval that is still too wide is `doubtful`."""
    remedy: str
    """What would narrow the errors of the energy, as a sentence."""
    largest_bias_kwh: float = 0.0
    """For a start whose state is no longer known."""
    follows_meters: bool = False
    """Whether the energy is a model of the metered heat, and so shares the meters' errors."""
    least_loss_kwh: float | None = None
    """Where the loss cannot be negative: a lower one within an hour contradicts the meters."""
    guess: Guess | None = None
    """For a store whose steps are `Modelled`."""
    unchecked_error: float = 0.0
    """The relative error of a modelled loss that no probe ever corrects."""
    rests_on: Sequence[str] = ()
    """Besides the keys of the energy and of the meters."""


class Margins(NamedTuple):
    """One step. A margin is half of a 95 % interval."""

    total_kwh: float
    present_kw: float
    causes_kwh: tuple[float, float, float]
    """Roughly what the meters, their outages and the energy add to the total's."""
    is_total_positive: bool
    """Whether physics allows no total below zero."""
    misfit: str = ""
    """How this step contradicts the stated errors, and what would help."""


def believed_hours(tick: Tick) -> float:
    """A long gap may be a wrong clock, which must not widen the interval for good."""
    return _LONG_GAP_H if tick.is_long_gap else tick.step_s / SECONDS_PER_HOUR
