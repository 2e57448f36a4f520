"""The fields and the alarm for probes that are left out, for every kind that has probes."""

from collections.abc import Iterable, Sequence
from itertools import islice

from heatledger.alarms.panel import Finding, beyond
from heatledger.parts.fields import TEXT, FieldGroup
from heatledger.parts.sheet import Sheet

FIELDS = FieldGroup("With probes")
_COUNT = FIELDS.value("failed_probes", "Failed probes", "how many probes are left out")
_FAULTS = FIELDS.value(
    "probe_faults", "Probe faults", "which, and why: `T07 stuck, T12 missing`", TEXT
)
PROBE_FIELDS = (_COUNT, _FAULTS)

PROBE_FAILED_ALARM = "probe_failed"
_DELAY_S = 600.0
_MOST_LISTED = 8
_ALL_SOUND = Finding(PROBE_FAILED_ALARM, False, "", _DELAY_S)


def list_faults(faults: Iterable[tuple[str, str]]) -> str:
    """From each failed probe's name and fault."""
    return ", ".join(f"{name} {fault}" for name, fault in islice(faults, _MOST_LISTED))


def publish_probe_faults(
    sheet: Sheet, counts: Sequence[float], faults: Sequence[str | float]
) -> None:
    """NaN in both, at a step, says nothing about the probes."""
    sheet.show(_COUNT, counts)
    sheet.show(_FAULTS, faults)
    sheet.findings.append(list(map(_finding, counts, faults)))


def _finding(count: float, faults: str | float) -> Finding:
    if count == 0:
        return _ALL_SOUND
    message = f"Probes are left out: {faults}. Check their wiring and their input module."
    return Finding(PROBE_FAILED_ALARM, beyond(count, 0.5, 0.5), message, _DELAY_S)
