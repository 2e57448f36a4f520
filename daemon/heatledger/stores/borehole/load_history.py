"""What the load so far has done to the rock, from step responses fitted with first-order lags."""

import math

import numpy as np

from heatledger.physics.boreholes import g_function, retained_share
from heatledger.physics.conduction import ramp_factors
from heatledger.stores.borehole.settings import Boreholes
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.state import Stateful

_LAG_TIMES_S = np.geomspace(300, 3e10, 28)
_FIT_TIMES_S = np.geomspace(600, 5e9, 200)


class LoadHistory(Stateful):
    saved = ("_lags_kw",)

    def __init__(
        self, holes: Boreholes, conductivity: float, diffusivity_m2_s: float, depth_m: float
    ) -> None:
        g = g_function(
            _FIT_TIMES_S,
            diffusivity_m2_s,
            rows=holes.rows,
            columns=holes.columns,
            spacing_m=holes.spacing,
            length_m=holes.length,
            radius_m=holes.radius,
            depth_m=depth_m,
        )
        decays = np.exp(-_FIT_TIMES_S[:, None] / _LAG_TIMES_S)
        k_per_kw = 1000 / (2 * math.pi * conductivity * holes.count * holes.length)
        self._wall_k_kw = np.linalg.lstsq(1 - decays, g * k_per_kw, rcond=1e-7)[0]
        retained = retained_share(_FIT_TIMES_S, diffusivity_m2_s, holes.sizes_m, depth_m)
        self._stored_h = (
            np.linalg.lstsq(decays, retained, rcond=1e-7)[0] * _LAG_TIMES_S / SECONDS_PER_HOUR
        )
        self._lags_kw = np.zeros(len(_LAG_TIMES_S))

    def add(self, step_s: float, amount_kwh: float) -> None:
        if step_s:
            keep, _ = ramp_factors(step_s, _LAG_TIMES_S)
            self._lags_kw = (
                keep * self._lags_kw + (1 - keep) * amount_kwh * SECONDS_PER_HOUR / step_s
            )

    @property
    def wall_rise_k(self) -> float:
        return float(self._wall_k_kw @ self._lags_kw)

    @property
    def stored_kwh(self) -> float:
        """Within the field, above the undisturbed ground."""
        return float(self._stored_h @ self._lags_kw)
