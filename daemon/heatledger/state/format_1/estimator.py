"""The loss estimator. Format 1 kept its states and its filters by their places alone."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatledger.state.format_1 import streams
from heatledger.state.format_1.streams import figures, record
from heatledger.state.stateful import State

_SURFACES = ("top", "side", "bottom")
_TIME_SCALES = ("hour", "day", "weeks", "year", "decades")
_STATES_BEFORE_GAINS = (
    "energy", "probes.lingering", "loss", "misfit.rate", "exchange.in_at_top",
    "exchange.out_at_top", "probes.lag_before", "probes.lag_after", "probes.cold_layer",
    "probes.below_lowest", "probes.above_highest", "probes.pooled_inflow",
)  # fmt: skip
_STATES_AFTER_GAINS = (
    *(f"wall.lags.{name}" for name in (*_TIME_SCALES, *_SURFACES)),
    *(f"wall.steady.{name}" for name in _SURFACES),
    *(f"wall.history.{name}" for name in _TIME_SCALES),
    "wall.air",
    "wall.still_floor",
)
_PROBE_CHOICES = ("finest", "fine", "ordinary", "ordinary and noisy", "coarse", "coarsest")
_MISFIT_CHOICES = ("close", "fair", "poor", "none")
_SPLIT_TOTALS = [f"loss_{surface}{part}_kwh" for surface in _SURFACES for part in ("", "_error")]


def migrate_estimator(
    old: State,
    leaders: Mapping[str, str],
    booked_kwh: tuple[float, float],
    totals: dict[str, float],
) -> State:
    """`booked_kwh` is its own loss and margin as last published; NaN where a method was chosen."""
    meters = list(leaders)
    published = old["slow_fields"]
    split_kwh = {name: published[name] for name in _SPLIT_TOTALS if name in published}
    carried_kwh = {name: published[name] for name in ("carried_kwh",) if name in published}
    totals |= split_kwh | carried_kwh
    window = old["window"]
    memory = record(
        excesses=old["wall"]["terms_k"],
        probed_excesses=old["wall"]["probed_k"],
        surfaces=old["surface_degc"].tolist(),
        still_floor=old["still_floor_k"],
        air=old["wall"]["air_degc"],
    )
    terms = {
        "misfit": _term([window["counted_s"] / 3600], [0.0], {}),
        "wall": _term(window["terms_kh"], old["total_terms_kh"], split_kwh) | {"memory": memory},
        "exchange": _term(window["exchange_kwh"], old["total_exchange_kwh"], carried_kwh),
    }
    filters = old["filters"]
    loss_kwh, margin_kwh = booked_kwh
    is_booked = not math.isnan(loss_kwh)
    return record(
        terms=terms,
        windows=_windows(old, leaders),
        open_filter=_filter(filters.get("open"), meters, drifting=meters),
        trusting_filter=_filter(filters.get("trusting"), meters, drifting=[]),
        calibrating="trusting" not in filters,
        loss=record(booked=0.0 if math.isnan(old["watched_s"]) else loss_kwh),
        revised_loss=record(booked=loss_kwh if is_booked else 0.0),
        margin=record(booked=margin_kwh if is_booked else 0.0),
    )


def _term(open_amounts: object, closed_amounts: object, booked: Mapping[str, float]) -> State:
    return record(
        open_amounts=np.array(open_amounts, dtype=float),
        closed_amounts=np.array(closed_amounts, dtype=float),
        figures=figures(booked),
    )


def _windows(old: State, leaders: Mapping[str, str]) -> State:
    window = old["window"]
    nets_kwh = dict(zip(dict.fromkeys(leaders.values()), old["total_nets_kwh"], strict=True))
    tallies = {
        name: record(
            net=window["net_kwh"][place],
            gross=window["gross_kwh"][place],
            saw_all=window["is_whole"][place],
            closed_net=float(nets_kwh.get(name, 0.0)),
            # Only the leaders' sum was kept, and only that is used.
            closed_gross=0.0 if place else old["total_gross_kwh"],
        )
        for place, name in enumerate(leaders)
    }
    return record(
        meters=tallies,
        closed_length=old["watched_s"],
        length=window["length_s"],
        modelled_length=window["counted_s"],
        balance_only=False,
        earlier_energy_error=math.sqrt(next(iter(old["filters"].values()))["filled_variance"]),
    )


def _filter(old: State | None, meters: Sequence[str], drifting: Sequence[str]) -> State | None:
    if old is None:
        return None
    bank = streams.filter_bank(old["bank"]) | {
        "states": [*_STATES_BEFORE_GAINS, *(f"gain.{m}" for m in meters), *_STATES_AFTER_GAINS],
        "choices": {
            "probes": list(_PROBE_CHOICES),
            "misfit": list(_MISFIT_CHOICES),
            "gains": ["steady", *(f"{meter} drifts" for meter in drifting)],
        },
    }
    compared = zip(meters, old["ratio_variances"], old["outliers"], strict=True)
    records = {
        meter: record(ratio_noise=variance, outlier_count=outliers)
        for meter, variance, outliers in compared
    }
    return record(bank=bank, meter_choice=record(meters=records))
