"""A latent store's own alarms."""

from collections.abc import Sequence

from heatledger.alarms.panel import Finding, beyond

SUPERCOOLED_ALARM = "supercooled"
OVERHEATED_ALARM = "overheated"
_SUPERCOOLED_DELAY_S = 3600.0
_OVERHEATED_DELAY_S = 600.0
_OVERHEATED_HYSTERESIS_K = 2.0


def supercooled_findings(are_supercooled: Sequence[float]) -> list[Finding]:
    message = (
        "The material is liquid below its melting point, so its latent heat is not "
        "available. Check the nucleation, and expect a sudden rise in temperature."
    )
    return [
        Finding(SUPERCOOLED_ALARM, beyond(flag, 0.5, 0.5), message, _SUPERCOOLED_DELAY_S)
        for flag in are_supercooled
    ]


def overheated_findings(hottest_degc: Sequence[float], limit_degc: float) -> list[Finding]:
    message = (
        f"The material is above {limit_degc:g} °C, where it degrades. Check the "
        f"charging temperature and its control."
    )
    cleared_degc = limit_degc - _OVERHEATED_HYSTERESIS_K
    return [
        Finding(
            OVERHEATED_ALARM, beyond(degc, limit_degc, cleared_degc), message, _OVERHEATED_DELAY_S
        )
        for degc in hottest_degc
    ]
