"""A fully mixed tank with exact readings, whose meters can be calibrated within weeks."""

from tests.support.sites import TANK

# A gain cannot be told from the heat that a small tank's shell may hold, or that few probes miss.
LARGE_TANK = (
    TANK.replace("T{1..4}", "T{1..24}")
    .replace("first = 0.5, step = 1", "first = 1, step = 2")
    .replace("width = 10, length = 10, height = 4", "width = 100, length = 100, height = 48")
)
HOURLY_POWER = 'meters.main = { power = "P", covers = "previous" }\n'
_LOSS_KW = 500
_KWH_K = 545_000
_RISES_K = [4] * 6 + [0] * 18 + [-4] * 6 + [0] * 18  # by the hour


def run_days(bench, days, night_draw_kw=0):
    """It is charged one morning and discharged the next. P reads 10 % high, and Q 10 % low."""
    rows = []
    for count in range(24 * days):
        hour = (round(bench.time_s / 3600) + count) % len(_RISES_K)
        power_kw = _KWH_K * _RISES_K[hour] + _LOSS_KW
        power_kw += night_draw_kw * (hour % 24 < 12)
        rows.append({"T": 60 + sum(_RISES_K[: hour + 1]), "P": 1.1 * power_kw, "Q": 0.9 * power_kw})
    return bench.steps(rows)[-1]
