"""Feeds the self-calibrating balance, and turns its state into result fields."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from heatledger.stores.content import SURFACES, Calorimetry, Envelope
from heatledger.stores.loss.balance_filter import (
    EXTRA_KW,
    IN_AT_TOP,
    LOSS,
    OPEN_GAIN_ERROR,
    OUT_AT_TOP,
    BalanceFilter,
    Window,
)
from heatledger.stores.loss.stated_accuracy import SIGMAS_95, apply_accuracies
from heatledger.stores.loss.wall import Wall
from heatledger.stores.meters import Flows
from heatledger.stores.results import INTERVAL_FIELDS, Result
from heatledger.stores.settings import MeterSettings
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import State, Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats

_LONGEST_WINDOW_S = 6 * 3600.0
_WINDOW_SHARE_OF_AGE = 0.2  # short at first, so that a new installation soon has a figure
_ASYMMETRY_ERROR = 2e-4  # between a meter's two directions, which no data can tell from loss
_CYCLE_K, _MOST_ONE_WAY_DOUBT = 30.0, 0.05
_UNSEEN_K = 0.05  # how the probes' lasting error differs between the first state and the present
_INFLOW_ERROR = 0.1  # in the heat that comes and goes with unmetered water
_LARGEST_SPLIT_ERROR = 0.5  # of a surface's own loss


@dataclass
class _OpenWindow(Stateful):
    net_kwh: list[float]
    gross_kwh: list[float]
    is_whole: list[bool]
    terms_kh: Floats
    exchange_kwh: list[float] = field(default_factory=lambda: [0.0] * 3)
    length_s: float = 0.0
    counted_s: float = 0.0
    energy_error_kwh: float = 0.0


class LossEstimator(Stateful):
    saved = (
        "_wall",
        "_filters",
        "_window",
        "_watched_s",
        "_total_terms_kh",
        "_total_gross_kwh",
        "_total_nets_kwh",
        "_total_exchange_kwh",
        "_surface_degc",
        "_still_floor_k",
        "_coefficients",
        "_covariance",
        "_loss_kwh",
        "_loss_variance",
        "_rate_error",
        "_slow_fields",
    )

    def __init__(
        self, envelope: Envelope, meters: Mapping[str, MeterSettings], heat_capacity_kwh_k: float
    ) -> None:
        self._envelope, self._meters = envelope, meters
        self._kwh_k = heat_capacity_kwh_k
        self._wall = wall = Wall(envelope)
        ports: dict[str, list[int]] = {}
        for place, meter in enumerate(meters.values()):
            ports.setdefault(meter.port, []).append(place)
        self._ports = list(ports.values())
        self._leaders = leaders = [port[0] for port in self._ports]
        trusted_errors = [
            0.0 if place in leaders else OPEN_GAIN_ERROR for place in range(len(meters))
        ]
        self._total_gross_kwh, self._total_nets_kwh = 0.0, np.zeros(len(leaders))
        # The trusting filter takes the leading meters at their word, and speaks until the open one
        # can.
        self._filters = {
            name: BalanceFilter(
                self._ports,
                heat_capacity_kwh_k,
                wall.conductance_kw_k,
                wall.prior_mean,
                wall.prior_covariance,
                knows_inflow=envelope.ground is not None,
                gain_errors=errors,
                can_drift=name == "open",
                coarseness=envelope.one_way_error,
            )
            for name, errors, is_needed in (
                ("open", [OPEN_GAIN_ERROR] * len(meters), envelope.calibrates),
                ("trusting", trusted_errors, not self._can_calibrate()),
            )
            if is_needed
        }
        self._window = self._new_window([True] * len(meters))
        self._watched_s = math.nan
        self._total_terms_kh, self._total_exchange_kwh = np.zeros(wall.terms_k.size), np.zeros(3)
        self._surface_degc, self._still_floor_k = np.zeros(len(SURFACES)), 0.0
        # The wall's coefficients, then the loss that the wall model misses.
        self._coefficients, self._covariance = np.zeros(0), np.zeros(0)
        self._loss_kwh = self._loss_variance = self._rate_error = 0.0
        self._slow_fields: Result = {}
        self._basis = np.vstack([wall.basis, np.zeros(wall.basis.shape[1])])
        self._ground_basis = self._basis * wall.share_of(np.array(envelope.is_buried))
        self._surface_bases = [
            self._basis * wall.share_of(row) for row in np.eye(len(SURFACES), dtype=bool)
        ]
        self.fields = (
            *INTERVAL_FIELDS,
            *(f"{name}_gain{part}" for name in meters for part in ("", "_low", "_high", "_status")),
            *(
                name
                for s in SURFACES
                for name in (f"loss_{s}_kwh", f"loss_{s}_error_kwh", f"u_{s}_w_m2k")
            ),
            "carried_kwh",
        )

    def _new_window(self, is_whole: list[bool]) -> _OpenWindow:
        count = len(is_whole)
        return _OpenWindow(
            [0.0] * count, [0.0] * count, is_whole, np.zeros(self._wall.terms_k.size)
        )

    def step(
        self, tick: Tick, age_s: float, seen: Calorimetry | None, flows: Flows, is_continuous: bool
    ) -> Result:
        """The loss over a gap that no counter bridges does not count: it is not continuous."""
        if math.isnan(self._watched_s):
            if seen is None:
                return {}
            self._start(age_s, seen)
        else:
            self._collect(tick, seen, flows, is_continuous)
            if seen is not None and self._is_due(flows):
                self._close_window(tick, seen, flows)
        return (
            self._present_fields() | self._slow_fields
            if seen is not None
            else dict(self._slow_fields)
        )

    def _start(self, age_s: float, seen: Calorimetry) -> None:
        self._watched_s, self._surface_degc = 0.0, seen.surface_degc
        self._wall.start(age_s, seen.surface_degc, seen.air_degc, seen.probed_wall_degc)
        for each in self._filters.values():
            each.start(
                seen.energy_kwh, seen.blind_kwh, self._wall.age_covariance(age_s, seen.surface_degc)
            )
        self._summarise()

    def _collect(
        self, tick: Tick, seen: Calorimetry | None, flows: Flows, is_continuous: bool
    ) -> None:
        window = self._window
        window.length_s += tick.step_s
        for place, metered in enumerate(flows.by_meter):
            inward, outward, coverage = metered.amounts_kwh
            window.net_kwh[place] += inward - outward
            window.gross_kwh[place] += inward + outward
            window.is_whole[place] &= is_continuous and coverage != Coverage.LOST
        if seen is not None:
            self._surface_degc, self._still_floor_k = seen.surface_degc, seen.still_floor_k
            window.exchange_kwh = [
                sum(pair) for pair in zip(window.exchange_kwh, seen.exchange, strict=True)
            ]
            window.energy_error_kwh = seen.energy_error_kwh
            if not math.isnan(seen.probed_wall_degc):
                self._wall.advance_probed(tick.step_s, seen.probed_wall_degc)
        terms_kh = self._wall.advance(
            tick.step_s,
            self._surface_degc,
            seen.air_degc if seen else math.nan,
            self._still_floor_k,
        )
        if is_continuous:
            window.terms_kh += terms_kh.ravel()
            window.counted_s += tick.step_s

    def _is_due(self, flows: Flows) -> bool:
        """It waits a while for a meter that is behind."""
        due_s = min(_LONGEST_WINDOW_S, _WINDOW_SHARE_OF_AGE * self._watched_s)
        is_behind = any(m.amounts_kwh.coverage == Coverage.PENDING for m in flows.by_meter)
        return self._window.length_s >= due_s * (2 if is_behind else 1) - 1e-3

    def _close_window(self, tick: Tick, seen: Calorimetry, flows: Flows) -> None:
        window = self._window
        is_current = [m.amounts_kwh.coverage != Coverage.PENDING for m in flows.by_meter]
        before_kw, after_kw = 0.0, 0.0
        for port in self._ports:
            if metered := next((flows.by_meter[m] for m in port if is_current[m]), None):
                if metered.amounts_kwh.coverage == Coverage.COMPLETE and not tick.is_gap:
                    before_kw += metered.amounts_kwh.net * SECONDS_PER_HOUR / tick.step_s
                after_kw += 0.0 if math.isnan(metered.ahead_kw) else metered.ahead_kw
        closed = Window(
            window.counted_s / SECONDS_PER_HOUR,
            self._wall.basis @ window.terms_kh,
            self._wall.response_kwh_k(window.length_s) / self._kwh_k,
            np.array(window.net_kwh),
            np.array(window.gross_kwh),
            [whole and current for whole, current in zip(window.is_whole, is_current, strict=True)],
            np.array(window.exchange_kwh),
            seen.energy_kwh,
            seen.energy_error_kwh,
            (before_kw, after_kw),
            seen.blind_kwh,
        )
        for each in self._filters.values():
            each.update(closed, min(tick.step_s, tick.max_gap_s) / SECONDS_PER_HOUR)
        self._watched_s += window.length_s
        self._total_terms_kh += window.terms_kh
        self._total_gross_kwh += sum(window.gross_kwh[port[0]] for port in self._ports)
        self._total_nets_kwh += [window.net_kwh[leader] for leader in self._leaders]
        self._total_exchange_kwh += window.exchange_kwh
        self._window = self._new_window(is_current)
        self._summarise()

    def _summarise(self) -> None:
        accuracies = [meter.accuracy for meter in self._meters.values()]
        if self._can_calibrate():
            self._filters.pop("trusting", None)
        speaking = self._filters.get("trusting") or self._filters["open"]
        is_open = "trusting" not in self._filters
        open_mean, open_covariance = speaking.bank.combined()
        mean, covariance = open_mean, open_covariance
        if is_open:
            mean, covariance = apply_accuracies(mean, covariance, speaking.gains, accuracies)
        states = [*range(speaking.wall.start, speaking.wall.stop), EXTRA_KW]
        self._coefficients, self._covariance = mean[states], covariance[np.ix_(states, states)]
        self._loss_kwh, self._loss_variance = float(mean[LOSS]), float(covariance[LOSS, LOSS])
        self._loss_variance += (_INFLOW_ERROR * self._total_exchange_kwh[0]) ** 2
        self._loss_variance += (_ASYMMETRY_ERROR * self._total_gross_kwh) ** 2
        self._loss_variance += (_UNSEEN_K * self._kwh_k) ** 2
        self._rate_error = 0.0
        if not is_open:
            errors = np.array(accuracies)[self._leaders] / SIGMAS_95
            self._loss_variance += float(np.square(errors * self._total_nets_kwh).sum())
            self._rate_error = float(errors.max()) * 2
        self._slow_fields = self._split_fields()
        self._slow_fields["carried_kwh"] = float(
            self._total_exchange_kwh @ [1, *mean[[IN_AT_TOP, OUT_AT_TOP]]]
        )
        for state, (name, meter) in enumerate(self._meters.items(), start=speaking.gains.start):
            log_gain, spread = float(mean[state]), self._spread(covariance[state, state], 1.0)
            open_spread = self._spread(open_covariance[state, state], 1.0)
            if open_spread < meter.accuracy or abs(open_mean[state]) > open_spread + meter.accuracy:
                status = "calibrated"
            else:
                status = "disputed" if abs(log_gain) + spread > 2 * meter.accuracy else "assumed"
            if not is_open:  # a second meter is then known only against the first
                status = (
                    "assumed"
                    if abs(log_gain) <= meter.accuracy
                    or state - speaking.gains.start in self._leaders
                    else "disputed"
                )
            gains = np.exp(
                np.clip([log_gain, log_gain - spread, log_gain + spread], -5, 5)
            ).tolist()
            if status == "assumed":
                gains = [1.0, 1 - meter.accuracy, 1 + meter.accuracy]
            names = (f"{name}_gain{part}" for part in ("", "_low", "_high", "_status"))
            self._slow_fields.update(zip(names, [*gains, status], strict=True))

    def _one_way_doubt(self) -> float:
        """Until the store has been filled and emptied, gain and loss can stand in for each
        other."""
        round_trip_kwh = (self._total_gross_kwh - abs(float(self._total_nets_kwh.sum()))) / 2
        return self._envelope.one_way_error / (1 + round_trip_kwh / (_CYCLE_K * self._kwh_k)) ** 2

    def _can_calibrate(self) -> bool:
        return self._envelope.calibrates and self._one_way_doubt() <= _MOST_ONE_WAY_DOUBT

    def _spread(self, variance: float, value: float) -> float:
        """Half of the 95 % interval, with the calorimeter's own scale error."""
        return SIGMAS_95 * math.sqrt(
            max(variance, 0.0) + (self._envelope.calorimeter_error * value) ** 2
        )

    def _split_fields(self) -> Result:
        """What the wall model misses is shared out in proportion."""
        rows = np.array([basis @ self._total_terms_kh for basis in self._surface_bases])
        parts_kwh = rows @ self._coefficients
        missed_kwh = self._loss_kwh - parts_kwh.sum()
        variances = ((rows @ self._covariance) * rows).sum(axis=1) + missed_kwh**2 / 3
        errors_kwh = SIGMAS_95 * np.sqrt(np.maximum(variances, 0))
        is_told_apart = errors_kwh < _LARGEST_SPLIT_ERROR * parts_kwh
        exposures_kh = self._wall.steady_part(self._total_terms_kh)
        fields: Result = {}
        for place in np.flatnonzero(is_told_apart).tolist():
            surface = SURFACES[place]
            part_kwh = float(
                parts_kwh[place] + missed_kwh * abs(parts_kwh[place]) / np.abs(parts_kwh).sum()
            )
            fields[f"loss_{surface}_kwh"], fields[f"loss_{surface}_error_kwh"] = (
                part_kwh,
                float(errors_kwh[place]),
            )
            if exposures_kh[place] > 0:
                fields[f"u_{surface}_w_m2k"] = float(
                    1000 * part_kwh / (self._wall.areas_m2[place] * exposures_kh[place])
                )
        return fields

    def _present_fields(self) -> Result:
        """Between windows the wall model carries the total on."""
        terms_k = self._wall.terms_k.ravel()
        now, since = self._basis @ terms_k, self._basis @ self._window.terms_kh
        now[-1], since[-1] = 1.0, self._window.counted_s / SECONDS_PER_HOUR
        loss_kw, loss_kwh = (
            float(now @ self._coefficients),
            self._loss_kwh + float(since @ self._coefficients),
        )
        spread_kw = self._spread(
            float(now @ self._covariance @ now)
            + self._wall.blur_kw() ** 2
            + (self._rate_error * loss_kw) ** 2,
            loss_kw,
        )
        spread_kwh = self._spread(
            self._loss_variance + float(since @ self._covariance @ since), loss_kwh
        )
        return {
            "loss_kwh": loss_kwh,
            "loss_low_kwh": loss_kwh - spread_kwh,
            "loss_high_kwh": loss_kwh + spread_kwh,
            "loss_kw": loss_kw,
            "loss_low_kw": loss_kw - spread_kw,
            "loss_high_kw": loss_kw + spread_kw,
        }

    def ground_flow_kw(self) -> float:
        """Into the ground, now; negative while it gives heat back."""
        return float(self._ground_basis @ self._wall.terms_k.ravel() @ self._coefficients)

    def wall_flux_w_m2(self) -> float:
        """What the model expects where the rock probes are."""
        return self._wall.probed_flux_w_m2(self._coefficients[:-1])

    def restore(self, state: State) -> None:
        self._filters = {
            name: each for name, each in self._filters.items() if name in state["filters"]
        }
        super().restore(state)
