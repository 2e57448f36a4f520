"""Scores a store's loss and gains against a simulated plant's truth."""

from typing import NamedTuple

import numpy as np


class Score(NamedTuple):
    """Errors are shares of the true loss. Times are shares of the last four fifths of the run."""

    error: float
    balance_error: float
    margin: float
    """Half of the 95 % interval at the end."""
    gain_error: float
    """Of the worst meter at the end."""
    total_holds: float
    daily_holds: float
    gains_hold: float
    measured: float


def of_store(columns, store):
    prefix = f"{store}."
    return {k.removeprefix(prefix): v for k, v in columns.items() if k.startswith(prefix)}


def recent_gain(truth, meter):
    """Over the last tenth of the run, row by row. It holds while the meter is all but idle."""
    read_kwh, true_kwh = truth[f"{meter}_read_kwh"], truth[f"{meter}_true_kwh"]
    rows = np.arange(len(true_kwh))
    earlier = np.maximum(rows - len(rows) // 10, 0)
    is_known = true_kwh - true_kwh[earlier] > 0.005 * true_kwh[-1]
    known = np.maximum.accumulate(np.where(is_known, rows, is_known.argmax()))
    return (read_kwh - read_kwh[earlier])[known] / (true_kwh - true_kwh[earlier])[known]


def score_loss(results, truth, row_s):
    """Both are one store's columns, by field."""
    true_kwh, per_day = truth["loss_kwh"], round(86400 / row_s)

    def share_held(low, true, high):
        return np.mean(((low <= true) & (true <= high))[len(true) // 5 :])

    def daily_kw(field):
        between_rows_kw = (results[field][1:] + results[field][:-1]) / 2
        days = len(between_rows_kw) // per_day
        return between_rows_kw[: days * per_day].reshape(days, per_day).mean(axis=1)

    meters = [key.removesuffix("_read_kwh") for key in truth if key.endswith("_read_kwh")]
    gains = {f"{meter}_gain": recent_gain(truth, meter) for meter in meters}
    true_kw = np.diff(true_kwh[::per_day]) / 24
    return Score(
        error=results["loss_kwh"][-1] / true_kwh[-1] - 1,
        balance_error=results["loss_balance_kwh"][-1] / true_kwh[-1] - 1,
        margin=(results["loss_high_kwh"] - results["loss_low_kwh"])[-1] / 2 / abs(true_kwh[-1]),
        gain_error=max((results[f][-1] / gain[-1] - 1 for f, gain in gains.items()), key=abs),
        total_holds=share_held(results["loss_low_kwh"], true_kwh, results["loss_high_kwh"]),
        daily_holds=share_held(daily_kw("loss_low_kw"), true_kw, daily_kw("loss_high_kw")),
        gains_hold=np.mean(
            [share_held(results[f"{f}_low"], g, results[f"{f}_high"]) for f, g in gains.items()]
        ),
        measured=np.mean(results["loss_status"][len(true_kwh) // 5 :] == "measured"),
    )


def score_trial(trial, store):
    return score_loss(
        of_store(trial.results, store), of_store(trial.truth, store), trial.plant.row_s
    )
