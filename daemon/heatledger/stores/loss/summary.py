"""Turns the state of the self-calibrating balance into result fields."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatledger.stores.content import SURFACES, Envelope
from heatledger.stores.loss.balance_filter import (
    EXTRA_KW,
    IN_AT_TOP,
    LOSS,
    OUT_AT_TOP,
    BalanceFilter,
)
from heatledger.stores.loss.stated_accuracy import SIGMAS_95, StatedAccuracies
from heatledger.stores.loss.wall import Wall, WallCourse
from heatledger.stores.results import INTERVAL_FIELDS, Result
from heatledger.stores.settings import MeterSettings
from heatledger.streaming.state import Stateful
from heatledger_drivers.readings import Floats

_ASYMMETRY_ERROR = 2e-4  # between a meter's two directions, which no data can tell from loss
_UNSEEN_K = 0.05  # how the probes' lasting error differs between the first state and the present
_INFLOW_ERROR = 0.1  # in the heat that comes and goes with unmetered water
_LARGEST_SPLIT_ERROR = 0.5  # of a surface's own loss
_PRESENT_FIELDS = [f"loss{end}_{unit}" for end in ("", "_low", "_high") for unit in ("kw", "kwh")]
_SPLIT_FIELDS = [(f"loss_{s}_kwh", f"loss_{s}_error_kwh", f"u_{s}_w_m2k") for s in SURFACES]


@dataclass
class Totals(Stateful):
    """Over the closed windows."""

    total_terms_kh: Floats
    total_nets_kwh: Floats
    """Of each leading meter."""
    total_exchange_kwh: Floats
    total_gross_kwh: float = 0.0


@dataclass
class Summary(Stateful):
    """What is known at the end of a window."""

    coefficients: Floats = field(default_factory=lambda: np.zeros(0))
    """The wall's, then the loss that the wall model misses."""
    covariance: Floats = field(default_factory=lambda: np.zeros(0))
    loss_kwh: float = 0.0
    loss_variance: float = 0.0
    rate_error: float = 0.0
    slow_fields: Result = field(default_factory=dict)


class Estimate(NamedTuple):
    fields: Result
    ground_kw: float = math.nan
    """Into the ground; negative while it gives heat back."""
    wall_flux_w_m2: float = math.nan
    """What the model expects where the rock probes are."""


class Summariser:
    def __init__(
        self,
        envelope: Envelope,
        wall: Wall,
        meters: Mapping[str, MeterSettings],
        leaders: Sequence[int],
        heat_capacity_kwh_k: float,
    ) -> None:
        self._scale_error, self._wall, self._leaders = envelope.calorimeter_error, wall, leaders
        self._unseen_kwh = _UNSEEN_K * heat_capacity_kwh_k
        self._accuracies = [meter.accuracy for meter in meters.values()]
        self._stated = StatedAccuracies(self._accuracies)
        self._basis = np.vstack([wall.basis, np.zeros(wall.basis.shape[1])])
        self._ground_basis = self._basis * wall.share_of(np.array(envelope.is_buried))
        self._surface_bases = np.array(
            [self._basis * wall.share_of(row) for row in np.eye(len(SURFACES), dtype=bool)]
        )
        self._gain_fields = [
            [f"{name}_gain{part}" for part in ("", "_low", "_high", "_status")] for name in meters
        ]
        self.fields = (
            *INTERVAL_FIELDS,
            *(name for names in (*self._gain_fields, *_SPLIT_FIELDS) for name in names),
            "carried_kwh",
        )

    def summarise(self, balance: BalanceFilter, is_open: bool, totals: Totals) -> Summary:
        """A filter that is not open takes the leading meters at their word."""
        mean, covariance = open_mean, open_covariance = balance.bank.combined()
        if is_open:
            mean, covariance = self._stated.apply(mean, covariance, balance.gains)
        states = np.array([*range(balance.wall.start, balance.wall.stop), EXTRA_KW])
        summary = Summary(mean[states], covariance[states][:, states], mean.item(LOSS))
        usual_kwh, in_at_top_kwh, out_at_top_kwh = totals.total_exchange_kwh.tolist()
        summary.loss_variance = (
            covariance.item(LOSS, LOSS)
            + (_INFLOW_ERROR * usual_kwh) ** 2
            + (_ASYMMETRY_ERROR * totals.total_gross_kwh) ** 2
            + self._unseen_kwh**2
        )
        if not is_open:
            errors = np.array([self._accuracies[leader] for leader in self._leaders]) / SIGMAS_95
            summary.loss_variance += float(np.square(errors * totals.total_nets_kwh).sum())
            summary.rate_error = float(errors.max()) * 2
        fields = summary.slow_fields = self._split_fields(summary, totals.total_terms_kh)
        fields["carried_kwh"] = (
            usual_kwh
            + in_at_top_kwh * mean.item(IN_AT_TOP)
            + out_at_top_kwh * mean.item(OUT_AT_TOP)
        )
        for meter, names in enumerate(self._gain_fields):
            state = balance.gains.start + meter
            final = self._log_gain(mean, covariance, state)
            by_data = self._log_gain(open_mean, open_covariance, state) if is_open else None
            fields.update(zip(names, self._gain(meter, *final, by_data), strict=True))
        return summary

    def _log_gain(self, mean: Floats, covariance: Floats, state: int) -> tuple[float, float]:
        """With half of its 95 % interval, which includes the calorimeter's own scale error."""
        variance = max(covariance.item(state, state), 0.0) + self._scale_error**2
        return mean.item(state), SIGMAS_95 * math.sqrt(variance)

    def _gain(
        self, meter: int, log_gain: float, spread: float, by_data: tuple[float, float] | None
    ) -> list[float | str]:
        """Gain, low, high and status. `by_data` is without the stated accuracies."""
        accuracy = self._accuracies[meter]
        if by_data is None:  # a second meter is then known only against the first
            status = (
                "assumed" if abs(log_gain) <= accuracy or meter in self._leaders else "disputed"
            )
        elif by_data[1] < accuracy or abs(by_data[0]) > by_data[1] + accuracy:
            status = "calibrated"
        else:
            status = "disputed" if abs(log_gain) + spread > 2 * accuracy else "assumed"
        if status == "assumed":
            return [1.0, 1 - accuracy, 1 + accuracy, status]
        logs = (log_gain, log_gain - spread, log_gain + spread)
        return [*(math.exp(min(max(log, -5), 5)) for log in logs), status]

    def _split_fields(self, summary: Summary, terms_kh: Floats) -> Result:
        """What the wall model misses is shared out in proportion."""
        rows = self._surface_bases @ terms_kh
        parts_kwh = (rows @ summary.coefficients).tolist()
        variances = (rows @ summary.covariance @ rows.T).diagonal().tolist()
        exposures_m2kh = (self._wall.areas_m2 * self._wall.steady_part(terms_kh)).tolist()
        missed_kwh, gross_kwh = summary.loss_kwh - sum(parts_kwh), sum(map(abs, parts_kwh))
        fields: Result = {}
        for (loss, error, u_value), part_kwh, variance, exposure_m2kh in zip(
            _SPLIT_FIELDS, parts_kwh, variances, exposures_m2kh, strict=True
        ):
            error_kwh = SIGMAS_95 * math.sqrt(max(variance + missed_kwh**2 / 3, 0))
            if error_kwh < _LARGEST_SPLIT_ERROR * part_kwh:
                fields[loss], fields[error] = part_kwh * (1 + missed_kwh / gross_kwh), error_kwh
                if exposure_m2kh > 0:
                    fields[u_value] = 1000 * fields[loss] / exposure_m2kh
        return fields

    def estimates(
        self,
        summaries: Sequence[Summary],
        course: WallCourse,
        since_kh: Floats,
        since_h: Sequence[float],
    ) -> list[Estimate]:
        """For each step, from the last summary before it. The wall model carries the total on."""
        coefficients = np.array([summary.coefficients for summary in summaries])
        covariances = np.array([summary.covariance for summary in summaries])
        settled_kwh, settled_variance, rate_error = np.array(
            [(s.loss_kwh, s.loss_variance, s.rate_error) for s in summaries]
        ).T
        # Per step, a row for the present rate and one for the loss since the summary.
        rows = np.stack([course.terms_k @ self._basis.T, since_kh @ self._basis.T], axis=1)
        rows[:, 0, -1], rows[:, 1, -1] = 1.0, since_h
        losses = (rows * coefficients[:, None]).sum(axis=2)
        losses[:, 1] += settled_kwh
        variances = (rows @ covariances * rows).sum(axis=2)
        variances[:, 0] += self._wall.blur_kw(course) ** 2 + (rate_error * losses[:, 0]) ** 2
        variances[:, 1] += settled_variance
        spreads = SIGMAS_95 * np.sqrt(np.maximum(variances, 0) + (self._scale_error * losses) ** 2)
        present = np.concatenate([losses, losses - spreads, losses + spreads], axis=1)
        ground_kw = (course.terms_k @ self._ground_basis.T * coefficients).sum(axis=1)
        flux_w_m2 = (self._wall.probed_flux_w_m2(course) * coefficients[:, :-1]).sum(axis=1)
        fields = [summary.slow_fields.copy() for summary in summaries]
        for own, values in zip(fields, present.tolist(), strict=True):
            own.update(zip(_PRESENT_FIELDS, values, strict=True))
        return list(map(Estimate, fields, ground_kw.tolist(), flux_w_m2.tolist()))
