"""The loss through a store's boundary, as a linear function of some unknown coefficients.

Each surface loses heat steadily, and also to a half-space that remembers its temperature history
and can give heat back. The half-space is a sum of first-order lags (`physics.conduction`).

The *excesses* are the temperature differences that drive those flows, in K. They form a table
with a column for each lag and one for the steady flow. It has a row for each surface, one for the
cold layer that settles on the floor in still water, and one for the heating before watching began.

The *coefficients* say how the real boundary differs from a nominal one: by time scale, by surface,
and in how warm the ground was at first. Then loss in kW = coefficients · basis · excesses.
"""

import math
from typing import NamedTuple

import numpy as np

from heatledger.loss.calorimetry import SURFACES, Envelope
from heatledger.loss.estimator.term import Prior
from heatledger.loss.settings import USUAL_CONDUCTIVITY_W_MK, USUAL_HEAT_CAPACITY_J_M3K
from heatledger.physics.conduction import LAG_TIMES_S, half_space_conductances_w_m2k
from heatledger.streaming.block import Mask
from heatledger_drivers.readings import Floats

LAGS = slice(len(LAG_TIMES_S))
STEADY = len(LAG_TIMES_S)
SURFACE_ROWS = slice(len(SURFACES))
SIDE = SURFACES.index("side")
BOTTOM = SURFACES.index("bottom")
STILL_FLOOR = len(SURFACES)
HISTORY = len(SURFACES) + 1
SHAPE = (len(SURFACES) + 2, len(LAG_TIMES_S) + 1)

# The nominal boundary. These are typical values, which the coefficients correct.
_FILM_W_M2K = 100.0  # from the water to the wall
_INSULATION_W_M2K = 0.3
_TYPICAL_TRANSIENT_W_M2K = 0.5  # what a buried surface loses beyond its steady flow
# A surface that is not buried has a shell, from thin steel to a concrete slab: a share of the
# ground's fast lags, and none of the slow ones.
_SHELL_SHARES = 0.15 * (LAG_TIMES_S < 30 * 3600)
# The relative error in each flow from knowing a surface by one temperature.
_BLUR = np.append(np.where(LAG_TIMES_S < 86400, 0.15, 0.02), 0.02)


class _TimeScale(NamedTuple):
    hours: float
    error: float
    """Relative, in the flow at this scale."""
    origin: str


_TIME_SCALES = {
    "hour": _TimeScale(1, 0.4, "a film or a lining slows the fastest lags"),
    "day": _TimeScale(20, 0.08, "a lining still has some effect"),
    "weeks": _TimeScale(400, 0.04, "any wall is close to a half-space"),
    "year": _TimeScale(8e3, 0.08, "the edges begin to count"),
    "decades": _TimeScale(2e5, 0.3, "the shape of the store decides"),
}
# Relative errors that several coefficients share.
_KNOWN_ROCK_ERROR = 0.2  # in the effusivity, with a stated conductivity
_UNKNOWN_ROCK_ERROR = 0.4
_BURIED_STEADY_ERROR = 1.0


def _steady_w_m2k(envelope: Envelope) -> Floats:
    """By surface. A buried one loses as a sphere of the same area does."""
    ground = envelope.ground
    conductivity = ground.assumed_conductivity_w_mk if ground else USUAL_CONDUCTIVITY_W_MK
    radius_m = math.sqrt(sum(envelope.areas_m2) / (4 * math.pi))
    steady_w_m2k = np.where(envelope.is_buried, conductivity / radius_m, _INSULATION_W_M2K)
    if envelope.top_w_m2k is not None:
        steady_w_m2k[SURFACES.index("top")] = envelope.top_w_m2k
    return steady_w_m2k


def typical_conductance_kw_k(envelope: Envelope) -> float:
    """A rough overall figure, which sets the scale of the model's own error."""
    transient_w_m2k = _TYPICAL_TRANSIENT_W_M2K * np.array(envelope.is_buried)
    return float(np.dot(envelope.areas_m2, _steady_w_m2k(envelope) + transient_w_m2k)) / 1000


class WallModel:
    def __init__(self, envelope: Envelope) -> None:
        self._envelope = envelope
        self._is_buried = np.array(envelope.is_buried)
        self.areas_m2 = np.array(envelope.areas_m2)
        self._nominal_kw_k = self._nominal_w_k() / 1000
        self.priors: list[Prior] = []
        self._basis_rows: list[Floats] = []
        self._time_scales = self._declare_time_scales()
        self._declare_surfaces()
        self._steady_flows = self._declare_steady_flows()
        self.earlier_heating = self._declare_earlier_heating()
        """The places of the coefficients for how warm the ground was at first, in K."""
        self._declare_air_and_floor()
        self.basis = np.array(self._basis_rows)
        """In kW/K, by coefficient and excess."""

        blur_kw_k = self._nominal_kw_k * _BLUR
        blur_kw_k[STILL_FLOOR:] = 0
        self.blur_kw_k = blur_kw_k.ravel()
        """Times the size of the excesses, it gives a standard error in the present loss."""
        history_per_m2 = np.zeros(SHAPE)
        history_per_m2[HISTORY, LAGS] = 1 / (self.areas_m2[self._is_buried].sum() or math.inf)
        self.history_w_m2k = 1000 * (self.basis * history_per_m2.ravel()).T
        self.side_w_m2k = 1000 * self.basis.reshape(-1, *SHAPE)[:, SIDE].T / self.areas_m2[SIDE]
        """These two give the flux into the side, by excess and coefficient."""

    def _nominal_w_k(self) -> Floats:
        ground = self._envelope.ground
        conductivity = ground.assumed_conductivity_w_mk if ground else USUAL_CONDUCTIVITY_W_MK
        heat_capacity = ground.assumed_heat_capacity_j_m3k if ground else USUAL_HEAT_CAPACITY_J_M3K
        lags_w_m2k = half_space_conductances_w_m2k(
            effusivity=math.sqrt(conductivity * heat_capacity), film_w_m2k=_FILM_W_M2K
        )
        shares = np.where(self._is_buried[:, None], 1.0, _SHELL_SHARES)
        nominal = np.zeros(SHAPE)
        nominal[SURFACE_ROWS, LAGS] = np.outer(self.areas_m2, lags_w_m2k) * shares
        nominal[SURFACE_ROWS, STEADY] = self.areas_m2 * _steady_w_m2k(self._envelope)
        nominal[HISTORY] = nominal[SURFACE_ROWS].sum(axis=0)
        nominal[HISTORY, STEADY] = nominal[SURFACE_ROWS, STEADY][~self._is_buried].sum()
        nominal[STILL_FLOOR] = -nominal[BOTTOM]
        return nominal

    def _declare(
        self, prior: Prior, rows: slice | int, columns: slice | int, weights: Floats | float = 1.0
    ) -> int:
        """Adds a coefficient that scales some of the nominal flows, and returns its place."""
        basis_row = np.zeros(SHAPE)
        basis_row[rows, columns] = self._nominal_kw_k[rows, columns] * weights
        self._basis_rows.append(basis_row.ravel())
        self.priors.append(prior)
        return len(self.priors) - 1

    def _declare_time_scales(self) -> list[int]:
        return [
            self._declare(
                Prior(f"wall.lags.{name}", 1.0, scale.error, scale.origin),
                SURFACE_ROWS,
                LAGS,
                _shares_of_lags(name),
            )
            for name, scale in _TIME_SCALES.items()
        ]

    def _declare_surfaces(self) -> None:
        for row, surface in enumerate(SURFACES):
            if self._is_buried[row]:
                error, origin = 0.2, "the ground differs from one surface to the next"
            else:
                error, origin = 2.0, "a shell is anything from thin steel to a concrete slab"
            self._declare(Prior(f"wall.lags.{surface}", 0.0, error, origin), row, LAGS)

    def _declare_steady_flows(self) -> list[int]:
        places = []
        for row, surface in enumerate(SURFACES):
            if surface == "top" and self._envelope.top_w_m2k is not None:
                error, origin = 0.2, "the lid's design value"
            elif self._is_buried[row]:
                error, origin = 0.7, "a sphere stands in for the shape, and groundwater may flow"
            else:
                error, origin = 1.0, "the insulation is not stated"
            prior = Prior(f"wall.steady.{surface}", 1.0, error, origin)
            places.append(self._declare(prior, row, STEADY))
        return places

    def _declare_earlier_heating(self) -> list[int]:
        origin = "in K: the store was not always as warm as at the first reading"
        return [
            self._declare(
                Prior(f"wall.history.{name}", 0.0, 8.0, origin),
                HISTORY,
                LAGS,
                _shares_of_lags(name),
            )
            for name in _TIME_SCALES
        ]

    def _declare_air_and_floor(self) -> None:
        if self._envelope.knows_air:
            error, origin = 1.0, "in K: the air at the surfaces against that at the sensor"
        else:
            error, origin = 10.0, "in K: the air's temperature is assumed"
        self._declare(Prior("wall.air", 0.0, error, origin), HISTORY, STEADY)
        origin = "the share of the floor's loss that a settled cold layer holds back"
        self._declare(Prior("wall.still_floor", 0.1, 0.1, origin), STILL_FLOOR, slice(None))

    def prior_covariance(self) -> Floats:
        ground = self._envelope.ground
        knows_rock = ground is not None and ground.conductivity_w_mk is not None
        covariance = np.diag([prior.error**2 for prior in self.priors])
        covariance[np.ix_(self._time_scales, self._time_scales)] += (
            _KNOWN_ROCK_ERROR if knows_rock else _UNKNOWN_ROCK_ERROR
        ) ** 2
        covariance[np.ix_(self._steady_flows, self._steady_flows)] += (
            _BURIED_STEADY_ERROR** 2 * np.outer(self._is_buried, self._is_buried)
        )
        return covariance

    def basis_of(self, surfaces: Mask) -> Floats:
        """The part of the basis that belongs to some of the surfaces."""
        shares = np.zeros(SHAPE)
        shares[SURFACE_ROWS] = surfaces[:, None]
        shares[STILL_FLOOR] = surfaces[BOTTOM]
        for columns, carriers in ((LAGS, self._is_buried), (STEADY, ~self._is_buried)):
            areas_m2 = self.areas_m2 * (carriers if carriers.any() else 1)
            shares[HISTORY, columns] = areas_m2[surfaces].sum() / areas_m2.sum()
        basis: Floats = self.basis * shares.ravel()
        return basis


def _shares_of_lags(time_scale: str) -> Floats:
    """A hat function in log time. Those of all the time scales add up to 1."""
    knots_s = [3600 * scale.hours for scale in _TIME_SCALES.values()]
    peak = [float(name == time_scale) for name in _TIME_SCALES]
    return np.asarray(np.interp(np.log(LAG_TIMES_S), np.log(knots_s), peak))
