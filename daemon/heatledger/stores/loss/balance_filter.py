"""The self-calibrating balance, one window at a time.

The probes are a calorimeter. Over a window,

    change in energy = metered heat / gain + heat carried by water − loss.

The true energy, the total loss, the meters' gains and the wall's coefficients are all states of a
Kalman filter, so that a better gain also corrects the loss that was booked before. How noisy the
probes are, how well the wall model fits and whether a meter drifts is not known in advance: a bank
of filters covers the choices, and each counts by how well it predicts.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatledger.stores.loss.kalman import FilterBank
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

ENERGY, PROBE_ERROR, LOSS, EXTRA_KW = range(4)
IN_AT_TOP, OUT_AT_TOP = 4, 5
_LAGS_H, _BLIND_SPOTS = [6, 7], [8, 9, 10, 11]
_FIRST_GAIN = 12

OPEN_GAIN_ERROR = 0.3
"""Of the log gains, inside the filter. Stated accuracies are applied to its results."""
# The error in the store's mean temperature: a part that lingers, and noise.
_PROBE_ERRORS_K = (
    (0.005, 0.002),
    (0.015, 0.003),
    (0.045, 0.004),
    (0.045, 0.03),
    (0.14, 0.03),
    (0.45, 0.2),
)
# How far the loss strays from the wall model, as a share of a typical loss and of six hours' flow;
# and how much wider than usual the wall's prior is.
_MISFITS = ((0.004, 0.001, 1), (0.03, 0.002, 1), (0.3, 0.01, 3), (20.0, 0.01, 50))
_STEADY_DRIFT, _FAST_DRIFT = 0.001, 0.05  # per √year
_PROBE_MEMORY_H, _MISFIT_MEMORY_H, _SCORE_MEMORY_H, _HOURS_PER_YEAR = 96.0, 120.0, 2400.0, 8766.0
_PROBE_MEMORY_K = 8.0  # moving this much heat brings other water to the probes
_METER_NOISE = 0.002  # over six hours
_LARGEST_SURPRISE_K, _SURPRISE_PER_COARSENESS_K = 0.25, 6.0
_OUTLIER_SIGMAS = 4.0
_OUTLIERS_FOR_A_JUMP = 6
_TYPICAL_EXCESS_K = 50.0


@dataclass
class Window:
    hours: float
    """Over which the loss counts."""
    wall_kwh: Floats
    """The loss per unit of each wall coefficient."""
    wall_per_kwh: Floats
    """How that would change with an error in the measured energy."""
    net_kwh: Sequence[float]
    gross_kwh: Sequence[float]
    is_whole: Sequence[bool]
    """Per meter: whether it saw all of the window."""
    exchange_kwh: Sequence[float]
    energy_kwh: float
    energy_error_kwh: float
    powers_kw: tuple[float, float]
    """Just before and just after its end."""
    blind_kwh: Sequence[float]


class BalanceFilter(Stateful):
    saved = ("bank", "_ratio_variances", "_outliers", "_is_started", "_filled_variance")

    def __init__(
        self,
        ports: Sequence[Sequence[int]],
        heat_capacity_kwh_k: float,
        conductance_kw_k: float,
        wall_mean: Floats,
        wall_covariance: Floats,
        knows_inflow: bool,
        gain_errors: Sequence[float],
        can_drift: bool,
        coarseness: float,
    ) -> None:
        self._ports = ports
        surprise_k = max(_LARGEST_SURPRISE_K, _SURPRISE_PER_COARSENESS_K * coarseness)
        self._largest_surprise_kwh = surprise_k * heat_capacity_kwh_k
        meters = sum(map(len, ports))
        self.gains = slice(_FIRST_GAIN, _FIRST_GAIN + meters)
        self.wall = slice(self.gains.stop, self.gains.stop + len(wall_mean))
        self._size, self._kwh_k = self.wall.stop, heat_capacity_kwh_k

        choices = list(
            itertools.product(_PROBE_ERRORS_K, _MISFITS, range(-1, meters if can_drift else 0))
        )
        self._probe_variance, self._noise_variance = (
            heat_capacity_kwh_k * np.array([c[0] for c in choices]).T
        ) ** 2
        misfit, self._flow_misfit, self._widening = np.array([c[1] for c in choices]).T
        self._misfit_variance = (misfit * conductance_kw_k * _TYPICAL_EXCESS_K) ** 2
        drifting = np.array([c[2] for c in choices])
        self._drift_variance = (
            np.where(drifting[:, None] == np.arange(meters), _FAST_DRIFT, _STEADY_DRIFT) ** 2
        )

        means, variances = np.zeros((2, len(choices), self._size))
        means[:, self.wall], means[:, OUT_AT_TOP] = wall_mean, 0.2
        variances[:, PROBE_ERROR], variances[:, EXTRA_KW] = (
            self._probe_variance,
            self._misfit_variance,
        )
        variances[:, _BLIND_SPOTS] = 1
        variances[:, IN_AT_TOP], variances[:, OUT_AT_TOP] = (
            (0.0 if knows_inflow else 0.4) ** 2,
            0.4**2,
        )
        variances[:, self.gains] = np.square(gain_errors)
        covariances = variances[:, :, None] * np.eye(self._size)
        covariances[:, self.wall, self.wall] = wall_covariance * self._widening[:, None, None] ** 2
        self.bank = FilterBank(
            means, covariances, -3 * np.log(self._widening) - 2.0 * (drifting >= 0)
        )
        self._ratio_variances = [0.01**2] * meters
        self._outliers = [0] * meters
        self._is_started = False
        self._filled_variance = 0.0

    def start(self, energy_kwh: float, blind_kwh: Sequence[float], wall_doubt: Floats) -> None:
        self.bank.covariances[:, self.wall, self.wall] += wall_doubt
        self._anchor(self._probes_row((0.0, 0.0), blind_kwh), energy_kwh)

    def _probes_row(self, powers_kw: Sequence[float], blind_kwh: Sequence[float]) -> Floats:
        """What the probes show, as a linear function of the state."""
        row = np.zeros(self._size)
        row[ENERGY] = row[PROBE_ERROR] = 1
        row[_LAGS_H[0] : _FIRST_GAIN] = *powers_kw, *blind_kwh
        return row

    def update(self, window: Window, step_h: float) -> None:
        if not self._is_started:
            # A reading can describe a time up to a step away from its stamp, as daily means do.
            self.bank.covariances[:, _LAGS_H, _LAGS_H] = (0.1 + step_h / 3) ** 2
            self._is_started = True
        row = self._probes_row(window.powers_kw, window.blind_kwh)
        chosen = self._choose_meters(window, row)
        self._predict(window, chosen or [])
        if chosen is None:
            self._anchor(row, window.energy_kwh)
            return
        variance = self._noise_variance + (window.energy_error_kwh / 2) ** 2
        surprise = self.bank.surprise(row, window.energy_kwh, variance)
        self.bank.forget(min(window.hours / _SCORE_MEMORY_H, 0.5))
        self.bank.score(surprise)
        # A wild surprise is no news about gain or wall: it is the probes' own error or, if it is
        # too large for that, heat that a meter missed.
        squares = surprise.innovations**2
        excess = np.maximum(squares / _OUTLIER_SIGMAS**2 - surprise.variances, 0)
        is_missed = (excess > 0) & (squares > self._largest_surprise_kwh**2)
        surprise = self.bank.widen(PROBE_ERROR, excess, surprise)
        self.bank.observe(self.bank.widen(ENERGY, is_missed * squares, surprise))
        self.bank.stretch(np.concatenate([np.zeros(self.wall.start), window.wall_per_kwh]))

    def _anchor(self, row: Floats, energy_kwh: float) -> None:
        """Take the energy from the probes alone."""
        others = np.where(np.arange(self._size) == ENERGY, 0.0, -row)
        rows = np.broadcast_to(others, (len(self.bank.means), 1, self._size))
        self.bank.transform(rows, (energy_kwh + self.bank.means @ others)[:, None])
        self.bank.covariances[:, ENERGY, ENERGY] += self._noise_variance

    def _choose_meters(self, window: Window, row: Floats) -> list[int] | None:
        """Per port the first that saw the whole window, unless the probes side with another."""
        usable = [[meter for meter in port if window.is_whole[meter]] for port in self._ports]
        if not all(usable):
            return None
        chosen = [meters[0] for meters in usable]
        for place, (first, *others) in enumerate(usable):
            for other in others:
                if self._compare(window, first, other):
                    continue
                rival = [*chosen[:place], other, *chosen[place + 1 :]]
                prefers_rival = self._mismatch_kwh(window, row, rival) < self._mismatch_kwh(
                    window, row, chosen
                )
                chosen, blamed = (rival, first) if prefers_rival else (chosen, other)
                if window.gross_kwh[blamed] > 0.2 * window.gross_kwh[first + other - blamed]:
                    self._outliers[blamed] += 1  # it measures something, so it has not dropped out
                if self._outliers[blamed] >= _OUTLIERS_FOR_A_JUMP:
                    state, self._outliers[blamed] = _FIRST_GAIN + blamed, 0
                    self.bank.covariances[:, state, state] += OPEN_GAIN_ERROR**2
        return chosen

    def _compare(self, window: Window, first: int, other: int) -> bool:
        """Two meters of the same heat give the ratio of their gains. False if they fall out."""
        gross_kwh = window.gross_kwh[first], window.gross_kwh[other]
        if max(gross_kwh) <= 0.02 * self._kwh_k:
            return True
        if min(gross_kwh) <= 0:
            return False
        row = np.zeros(self._size)
        row[_FIRST_GAIN + first], row[_FIRST_GAIN + other] = 1, -1
        # A window with little flow gives a poorer ratio.
        variance = self._ratio_variances[other] * (1 + 0.5 * self._kwh_k / max(gross_kwh))
        surprise = self.bank.surprise(row, math.log(gross_kwh[0] / gross_kwh[1]), variance)
        weights = self.bank.weights
        square = float(weights.dot(surprise.innovations)) ** 2
        expected = float(weights.dot(surprise.variances))
        limit = _OUTLIER_SIGMAS**2 * expected
        learned = self._ratio_variances[other] * (0.95 + 0.05 * min(square, limit / 2) / expected)
        self._ratio_variances[other] = min(max(learned, 0.001**2), 0.03**2)
        if square > limit:
            return False
        self._outliers[first] = self._outliers[other] = 0
        self.bank.score(surprise)
        self.bank.observe(surprise)
        return True

    def _mismatch_kwh(self, window: Window, row: Floats, meters: Sequence[int]) -> float:
        mean = self.bank.weights @ self.bank.means
        heat_kwh = sum(window.net_kwh[m] * np.exp(-mean[_FIRST_GAIN + m]) for m in meters)
        loss_kwh = window.wall_kwh @ mean[self.wall] + window.hours * mean[EXTRA_KW]
        return abs(
            float(mean @ row + heat_kwh + window.exchange_kwh[0] - loss_kwh) - window.energy_kwh
        )

    def _predict(self, window: Window, meters: Sequence[int]) -> None:
        bank, hours = self.bank, window.hours
        gross_kwh = sum(window.gross_kwh[meter] for meter in meters)
        keep_probe = math.exp(
            -hours / _PROBE_MEMORY_H - gross_kwh / (_PROBE_MEMORY_K * self._kwh_k)
        )
        keep_misfit = math.exp(-hours / _MISFIT_MEMORY_H)

        rows = np.zeros((4, self._size))
        rows[LOSS, self.wall], rows[LOSS, EXTRA_KW] = window.wall_kwh, hours
        rows[ENERGY] = -rows[LOSS]
        usual_kwh, rows[ENERGY, IN_AT_TOP], rows[ENERGY, OUT_AT_TOP] = window.exchange_kwh
        rows[ENERGY, ENERGY] = rows[LOSS, LOSS] = 1
        rows[PROBE_ERROR, PROBE_ERROR], rows[EXTRA_KW, EXTRA_KW] = keep_probe, keep_misfit
        means = bank.means.dot(rows.T)
        means[:, ENERGY] += usual_kwh
        linearised = rows[None].repeat(len(means), axis=0)
        for meter in meters:
            log_gains = np.minimum(np.maximum(bank.means[:, _FIRST_GAIN + meter], -3), 3)
            heat_kwh = window.net_kwh[meter] / np.exp(log_gains)
            linearised[:, ENERGY, _FIRST_GAIN + meter] = -heat_kwh
            means[:, ENERGY] += heat_kwh
        bank.transform(linearised, means)

        filled_variance = window.energy_error_kwh**2
        newly_filled = abs(filled_variance - self._filled_variance)
        self._filled_variance = filled_variance
        # What the model misses while heat flows counts as loss, so the total keeps to the balance.
        moved_variance = gross_kwh**2 * 6 / max(hours, 0.1)
        missed = self._flow_misfit**2 * moved_variance
        added = np.zeros((self.gains.stop, len(means)))
        added[ENERGY], added[LOSS] = missed + _METER_NOISE**2 * moved_variance, missed
        added[PROBE_ERROR] = newly_filled + (1 - keep_probe**2) * (
            self._probe_variance + filled_variance
        )
        added[EXTRA_KW] = (1 - keep_misfit**2) * self._misfit_variance
        added[self.gains] = self._drift_variance.T * (hours / _HOURS_PER_YEAR)
        np.einsum("fss->sf", bank.covariances)[: len(added)] += added  # a view of the diagonals
        bank.covariances[:, ENERGY, LOSS] -= missed
        bank.covariances[:, LOSS, ENERGY] -= missed
