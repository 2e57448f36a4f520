"""How wrong a latent store's energy and modelled loss may be, as 95 % limits."""

import math

from heatledger.loss.bounds.basis import EnergyErrors, Guess, LossTraits
from heatledger.stores.kinds.latent.charge import Anchor, Charge
from heatledger.stores.kinds.latent.settings import LatentSettings

# Handbook values, for a technical grade that ages, times a mass from a delivery note.
_LATENT_HEAT_ERROR = 0.05
_HEAT_CAPACITY_ERROR = 0.1
# Of the modelled loss.
_WEATHER_ERROR = 0.15
_ROAD_ERROR = 0.5
_UNKNOWN_AIR_K = 15.0
_LEARNING_H = 30 * 24.0
NO_PROBES = (
    "Without probes the loss is only a guess from loss_w_k or from the mass. "
    "Probes in the material would let the cycles measure it."
)


def loss_traits(settings: LatentSettings, charge: Charge, guess: Guess, kw_k: float) -> LossTraits:
    """`kw_k` is the guessed conductance."""
    return LossTraits(
        bias_count=2,
        learning_h=_LEARNING_H,
        remedy="The probes give the energy only when all the material is solid or liquid, and "
        f"that has been too rare. Emptying the store until it is all {charge.empty_phase} would "
        "help.",
        largest_bias_kwh=_LATENT_HEAT_ERROR * charge.capacity_kwh,
        guess=guess,
        unchecked_error=0.0 if settings.probes or not kw_k else guess.error_kw_k / kw_k,
        rests_on=("ambient", "mobile"),
    )


def energy_errors(charge: Charge, anchor: Anchor) -> EnergyErrors | None:
    """None while the melted share is unknown."""
    if anchor.phase is None:
        return None
    latent_kwh = charge.latent_kwh if anchor.phase == "liquid" else 0.0
    sensible_kwh = anchor.enthalpy_kwh - latent_kwh
    return EnergyErrors(
        energy_kwh=anchor.enthalpy_kwh,
        noise_kwh=anchor.error_kwh,
        biases_kwh=(_LATENT_HEAT_ERROR * latent_kwh, _HEAT_CAPACITY_ERROR * sensible_kwh),
    )


def weather_error_kw(kw_k: float, excess_k: float, *, is_away: bool, knows_air: bool) -> float:
    share = _ROAD_ERROR if is_away else _WEATHER_ERROR
    return kw_k * math.hypot(share * excess_k, 0.0 if knows_air else _UNKNOWN_AIR_K)
