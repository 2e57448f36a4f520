"""The loss through a store's boundary, as a linear function of some unknown coefficients.

Each surface loses heat steadily, and also to a half-space that remembers its temperature history
and can give heat back. The *terms* are those flows for a nominal ground. The *coefficients* say
how the real one differs: by time scale, by surface, and in how warm it was when watching began.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heatledger.physics.conduction import (
    LAG_TIMES_S,
    half_space_conductances_w_m2k,
    ramp_factors,
    usual_ramp_factors,
)
from heatledger.stores.content import SURFACES, Envelope
from heatledger.stores.settings import USUAL_CONDUCTIVITY_W_MK, USUAL_HEAT_CAPACITY_J_M3K
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_USUAL_FILM_W_M2K = 100.0
_USUAL_INSULATION_W_M2K = 0.3
_USUAL_AIR_DEGC = 15.0
_AGE_IF_UNKNOWN_S = 2 * 365 * 86400.0
# A surface that is not buried has a shell, from thin steel to a concrete slab: a share of the
# ground's fast lags, and none of the slow ones.
_SHELL_SHARES, _SHELL_ERROR = 0.15 * (LAG_TIMES_S < 30 * 3600), 2.0

# Time scales at which the ground may differ from a half-space, and by how much (standard errors):
# a film or a lining acts on the fast ones, the shape of the store on the slow ones.
_KNOTS_S = 3600 * np.array([1, 20, 400, 8e3, 2e5])
_KNOT_ERRORS = np.array([0.4, 0.08, 0.04, 0.08, 0.3])
_HISTORY_ERROR_K = 8.0
_FAST_S, _FAST_BLUR, _SLOW_BLUR = 86400.0, 0.15, 0.02

# Each row of terms has the lags, then the steady flow. After the surfaces come a row for the cold
# layer that settles on the floor in still water, and one for the memory of earlier heating.
_LAGS, _STEADY = slice(len(LAG_TIMES_S)), len(LAG_TIMES_S)
_SURFACES, _STILL_FLOOR, _HISTORY = slice(len(SURFACES)), len(SURFACES), len(SURFACES) + 1
_BOTTOM = SURFACES.index("bottom")
_SHAPE = (len(SURFACES) + 2, len(LAG_TIMES_S) + 1)
_LAG_HOURS = LAG_TIMES_S / SECONDS_PER_HOUR


class Wall(Stateful):
    saved = ("terms_k", "_air_degc", "_probed_k")

    def __init__(self, envelope: Envelope) -> None:
        ground = envelope.ground
        self._ground_degc = ground.temperature_degc if ground else math.nan
        conductivity = (ground and ground.conductivity_w_mk) or USUAL_CONDUCTIVITY_W_MK
        heat_capacity = (ground and ground.heat_capacity_j_m3k) or USUAL_HEAT_CAPACITY_J_M3K
        self._with_mean = [envelope.ends_with_mean, 1.0, envelope.ends_with_mean]
        self._is_buried = np.array(envelope.is_buried)
        self.areas_m2 = areas_m2 = np.array(envelope.areas_m2)
        self._lags_w_m2k = half_space_conductances_w_m2k(
            math.sqrt(conductivity * heat_capacity), _USUAL_FILM_W_M2K
        )
        radius_m = math.sqrt(areas_m2.sum() / (4 * math.pi))
        self._steady_w_m2k = np.where(
            self._is_buried, conductivity / radius_m, _USUAL_INSULATION_W_M2K
        )
        if envelope.top_w_m2k is not None:
            self._steady_w_m2k[0] = envelope.top_w_m2k
        self.conductance_kw_k = (
            float(areas_m2 @ (self._steady_w_m2k + 0.5 * self._is_buried)) / 1000
        )
        """A typical overall figure, which sets the scale of the model's own error."""

        self.terms_k = np.zeros(_SHAPE)
        self._probed_k = np.zeros(_SHAPE[1])
        self._air_degc = _USUAL_AIR_DEGC
        self._build_basis(envelope, knows_rock=bool(ground and ground.conductivity_w_mk))

    def _build_basis(self, envelope: Envelope, knows_rock: bool) -> None:
        """`basis` turns terms in K into kW per unit of each coefficient."""
        nominal = np.zeros(_SHAPE)
        nominal[_SURFACES, _LAGS] = np.outer(self.areas_m2, self._lags_w_m2k) * np.where(
            self._is_buried[:, None], 1.0, _SHELL_SHARES
        )
        nominal[_SURFACES, _STEADY] = self.areas_m2 * self._steady_w_m2k
        nominal[_HISTORY] = nominal[_SURFACES].sum(axis=0)
        nominal[_HISTORY, _STEADY] = nominal[_SURFACES, _STEADY][~self._is_buried].sum()
        nominal[_STILL_FLOOR] = -nominal[_BOTTOM]
        blur = nominal * np.append(
            np.where(LAG_TIMES_S < _FAST_S, _FAST_BLUR, _SLOW_BLUR), _SLOW_BLUR
        )
        blur[_STILL_FLOOR:] = 0
        self._blur_kw_k = blur.ravel() / 1000
        hats = np.array(
            [np.interp(np.log(LAG_TIMES_S), np.log(_KNOTS_S), row) for row in np.eye(5)]
        )

        def pick(rows: slice | int, columns: slice | int, weight: Floats | float = 1.0) -> Floats:
            part = np.zeros(_SHAPE)
            part[rows, columns] = nominal[rows, columns] * weight
            return part.ravel() / 1000

        surfaces = range(len(SURFACES))
        self.basis = np.array(
            [pick(_SURFACES, _LAGS, hat) for hat in hats]
            + [pick(surface, _LAGS) for surface in surfaces]
            + [pick(surface, _STEADY) for surface in surfaces]
            + [pick(_HISTORY, _LAGS, hat) for hat in hats]
            + [pick(_HISTORY, _STEADY), pick(_STILL_FLOOR, slice(None))]
        )
        self.prior_mean = np.concatenate([np.ones(5), np.zeros(3), np.ones(3), np.zeros(6), [0.1]])
        errors = np.concatenate(
            [
                _KNOT_ERRORS,
                np.where(self._is_buried, 0.2, _SHELL_ERROR),
                np.where(self._is_buried, 0.7, 1.0),
                np.full(5, _HISTORY_ERROR_K),
                [1.0 if envelope.knows_air else 10.0],  # K: the air that the surfaces really face
                [0.1],
            ]
        )
        if envelope.top_w_m2k is not None:
            errors[8] = 0.2
        self.prior_covariance = np.diag(errors**2)
        self.prior_covariance[:5, :5] += (0.2 if knows_rock else 0.4) ** 2
        self.prior_covariance[8:11, 8:11] += np.outer(self._is_buried, self._is_buried)

    def age_covariance(self, age_s: float, surface_degc: Floats) -> Floats:
        """What to add to the prior for a store of unknown age, which may be new."""
        doubt_k = np.zeros(len(self.prior_mean))
        if math.isnan(age_s) and self._is_buried.any():
            doubt_k[11:16] = 0.5 * (surface_degc.mean() - self._ground_degc)
        return np.outer(doubt_k, doubt_k)

    def _excess_k(self, surface_degc: Floats, air_degc: float) -> Floats:
        if not math.isnan(air_degc):
            self._air_degc = air_degc
        return surface_degc - np.where(self._is_buried, self._ground_degc, self._air_degc)

    def start(
        self, age_s: float, surface_degc: Floats, air_degc: float, probed_degc: float
    ) -> None:
        """As if the store had stood at these temperatures since it was commissioned."""
        unheated = np.exp(-max(_AGE_IF_UNKNOWN_S if math.isnan(age_s) else age_s, 0) / LAG_TIMES_S)
        self.terms_k[_SURFACES] = np.outer(self._excess_k(surface_degc, air_degc), [*unheated, 1])
        self.terms_k[_HISTORY] = [*(1 - unheated), 1]
        self._probed_k = (probed_degc - self._ground_degc) * np.array([*unheated, 1])

    def advance(
        self, step_s: float, surface_degc: Floats, air_degc: float, still_floor_k: float
    ) -> Floats:
        """Returns each term's integral over the step, in K·h."""
        keep, follow = usual_ramp_factors(step_s)
        before = self.terms_k
        self.terms_k = after = before.copy()
        after[_SURFACES, _STEADY] = self._excess_k(surface_degc, air_degc)
        after[_STILL_FLOOR, _STEADY] = still_floor_k
        change_k = (after[:, _STEADY] - before[:, _STEADY])[:, None]
        after[:, _LAGS] = before[:, _LAGS] * keep + change_k * follow
        integrals = (before + after) * (step_s / SECONDS_PER_HOUR / 2)
        integrals[:, _LAGS] = (change_k + before[:, _LAGS] - after[:, _LAGS]) * _LAG_HOURS
        return integrals

    def response_kwh_k(self, window_s: float) -> Floats:
        """Per coefficient, the loss in a window over which the measured mean rises by a kelvin."""
        _, follow = ramp_factors(window_s, LAG_TIMES_S)
        integrals = np.zeros(_SHAPE)
        integrals[_SURFACES] = np.outer(
            self._with_mean, [*((1 - follow) * _LAG_HOURS), window_s / SECONDS_PER_HOUR / 2]
        )
        return self.basis @ integrals.ravel()

    def blur_kw(self) -> float:
        """The standard error in the present loss from knowing each surface by one temperature."""
        return float(self._blur_kw_k @ np.abs(self.terms_k.ravel()))

    def advance_probed(self, step_s: float, probed_degc: float) -> None:
        keep, follow = usual_ramp_factors(step_s)
        change_k = probed_degc - self._ground_degc - self._probed_k[_STEADY]
        self._probed_k[_LAGS] = self._probed_k[_LAGS] * keep + change_k * follow
        self._probed_k[_STEADY] += change_k

    def probed_flux_w_m2(self, coefficients: Floats) -> float:
        """What the side wall takes where the rock probes are."""
        kw_per_k = (coefficients @ self.basis).reshape(_SHAPE)
        side = SURFACES.index("side")
        from_history_kw = kw_per_k[_HISTORY, _LAGS] @ self.terms_k[_HISTORY, _LAGS]
        buried_m2 = self.areas_m2[self._is_buried].sum()
        return 1000 * float(
            kw_per_k[side] @ self._probed_k / self.areas_m2[side] + from_history_kw / buried_m2
        )

    def share_of(self, surfaces: NDArray[np.bool_]) -> Floats:
        """How much of each term belongs to some of the surfaces."""
        shares = np.zeros(_SHAPE)
        shares[_SURFACES] = surfaces[:, None]
        shares[_STILL_FLOOR] = surfaces[_BOTTOM]
        for columns, carriers in ((_LAGS, self._is_buried), (_STEADY, ~self._is_buried)):
            areas_m2 = self.areas_m2 * (carriers if carriers.any() else 1)
            shares[_HISTORY, columns] = areas_m2[surfaces].sum() / areas_m2.sum()
        return shares.ravel()

    @staticmethod
    def steady_part(terms: Floats) -> Floats:
        """Of each surface."""
        return terms.reshape(_SHAPE)[_SURFACES, _STEADY]
