"""The loss through a store's boundary, as a linear function of some unknown coefficients.

Each surface loses heat steadily, and also to a half-space that remembers its temperature history
and can give heat back. The *terms* are those flows for a nominal ground. The *coefficients* say
how the real one differs: by time scale, by surface, and in how warm it was when watching began.
"""

import math
from typing import NamedTuple

import numpy as np

from heatledger.physics.conduction import (
    LAG_TIMES_S,
    half_space_conductances_w_m2k,
    ramp_factors,
)
from heatledger.stores.content import SURFACES, Envelope
from heatledger.stores.settings import USUAL_CONDUCTIVITY_W_MK, USUAL_HEAT_CAPACITY_J_M3K
from heatledger.streaming.block import Mask, delayed, held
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


class WallCourse(NamedTuple):
    """A row for each step."""

    terms_k: Floats
    integrals_kh: Floats
    """Of each term, over the step."""
    probed_k: Floats
    """The terms of the side, where the rock probes are."""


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
        self._response = math.nan, np.zeros(0)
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
        history_lags = np.zeros(_SHAPE)
        history_lags[_HISTORY, _LAGS] = 1000 / (self.areas_m2[self._is_buried].sum() or math.inf)
        self._history_flux = (self.basis * history_lags.ravel()).T
        side = SURFACES.index("side")
        self._side_flux = 1000 * self.basis.reshape(-1, *_SHAPE)[:, side].T / self.areas_m2[side]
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

    def _excess_k(self, surface_degc: Floats, air_degc: Floats) -> Floats:
        air_degc = held(~np.isnan(air_degc), air_degc, self._air_degc)
        self._air_degc = air_degc.item(-1)
        return surface_degc - np.where(self._is_buried, self._ground_degc, air_degc[:, None])

    def start(
        self, age_s: float, surface_degc: Floats, air_degc: float, probed_degc: float
    ) -> WallCourse:
        """As if the store had stood at these temperatures since it was commissioned."""
        unheated = np.exp(-max(_AGE_IF_UNKNOWN_S if math.isnan(age_s) else age_s, 0) / LAG_TIMES_S)
        excess_k = self._excess_k(surface_degc, np.array([air_degc]))
        self.terms_k[_SURFACES] = np.outer(excess_k, [*unheated, 1])
        self.terms_k[_HISTORY] = [*(1 - unheated), 1]
        self._probed_k = (probed_degc - self._ground_degc) * np.array([*unheated, 1])
        terms_k = self.terms_k.reshape(1, -1)
        return WallCourse(terms_k, 0 * terms_k, self._probed_k[None])

    def advance(
        self,
        steps_s: Floats,
        surface_degc: Floats,
        still_floor_k: Floats,
        air_degc: Floats,
        probed_degc: Floats,
    ) -> WallCourse:
        """The air and the probed wall keep their last temperatures where those are NaN."""
        start = np.concatenate([self.terms_k, self._probed_k[None]])
        steady_k = start[None, :, _STEADY].repeat(len(steps_s), axis=0)
        steady_k[:, _SURFACES] = self._excess_k(surface_degc, air_degc)
        steady_k[:, _STILL_FLOOR] = still_floor_k
        probed_k = probed_degc - self._ground_degc
        steady_k[:, -1] = held(~np.isnan(probed_k), probed_k, start[-1, _STEADY])
        change_k = (steady_k - delayed(steady_k, start[:, _STEADY]))[:, :, None]
        keeps, follows = ramp_factors(steps_s[:, None], LAG_TIMES_S)
        lags_k, earlier_k = change_k * follows[:, None], start[:, _LAGS]
        for row_k, keep in zip(lags_k, keeps, strict=True):
            row_k += earlier_k * keep
            earlier_k = row_k
        after = np.concatenate([lags_k, steady_k[:, :, None]], axis=2)
        before = delayed(after, start)
        integrals = (change_k + before - after) * np.append(_LAG_HOURS, 0)
        mean_k = (before[:, :, _STEADY] + steady_k) / 2
        integrals[:, :, _STEADY] = mean_k * (steps_s / SECONDS_PER_HOUR)[:, None]
        self.terms_k, self._probed_k = after[-1, :-1], after[-1, -1]
        flat = (len(steps_s), -1)
        return WallCourse(
            after[:, :-1].reshape(flat), integrals[:, :-1].reshape(flat), after[:, -1]
        )

    def response_kwh_k(self, window_s: float) -> Floats:
        """Per coefficient, the loss in a window over which the measured mean rises by a kelvin."""
        if self._response[0] != window_s:
            _, follow = ramp_factors(window_s, LAG_TIMES_S)
            integrals = np.zeros(_SHAPE)
            integrals[_SURFACES] = np.outer(
                self._with_mean, [*((1 - follow) * _LAG_HOURS), window_s / SECONDS_PER_HOUR / 2]
            )
            self._response = window_s, self.basis @ integrals.ravel()
        return self._response[1]

    def blur_kw(self, course: WallCourse) -> Floats:
        """The standard error in the present loss from knowing each surface by one temperature."""
        blur_kw: Floats = np.abs(course.terms_k) @ self._blur_kw_k
        return blur_kw

    def probed_flux_w_m2(self, course: WallCourse) -> Floats:
        """Per coefficient, what the side wall takes where the rock probes are."""
        flux_w_m2: Floats = course.probed_k @ self._side_flux + course.terms_k @ self._history_flux
        return flux_w_m2

    def share_of(self, surfaces: Mask) -> Floats:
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
