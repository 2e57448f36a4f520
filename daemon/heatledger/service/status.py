"""The daemon's condition, as plain data and as findings for the alarms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from heatledger.alarms.panel import AlarmPanel, Finding
from heatledger.outputs.pump import Pump
from heatledger.records import rfc3339
from heatledger.spool.spool import Health
from heatledger_drivers.condition import DeviceStatus

_FILLING, _NO_LONGER_FILLING = 0.8, 0.6
_CLOCK_BEHIND_S = 60.0


def health_findings(
    health: Health, pumps: Sequence[Pump], clock_behind_s: float, is_damage_new: bool
) -> Iterator[Finding]:
    dropped = health.dropped
    yield Finding(
        "spool_filling",
        None if _NO_LONGER_FILLING < health.fill < _FILLING else health.fill >= _FILLING,
        f"The spool is {min(health.fill, 1):.0%} full, and has dropped {dropped['signals']} "
        f"signal records and {dropped['results']} results so far. Check the outputs, and the free "
        "space on the disk.",
    )
    yield Finding(
        "disk_unwritable",
        health.write_problem is not None,
        f"The state cannot be saved ({health.write_problem}). Results are still published, but a "
        "restart would lose the totals since. Check whether the disk is full or read-only.",
    )
    yield Finding(
        "spool_corrupt",
        is_damage_new,
        f"Unsent records were lost: {health.damage}. Check the disk and the power supply.",
    )
    yield Finding(
        "clock_behind",
        clock_behind_s > _CLOCK_BEHIND_S,
        f"The computer's clock is {clock_behind_s:.0f} s behind the last record, so the time "
        "stamps go on by themselves. Check the time server and the clock's battery.",
    )
    for pump in pumps:
        yield Finding(
            f"records_rejected.{pump.name}",
            pump.rejected_count > 0,
            f"The output {pump.name} has refused {pump.rejected_count} records. They are kept; "
            "`heatledger rejected` shows why.",
        )


def describe_devices(devices: Mapping[str, DeviceStatus]) -> dict[str, Any]:
    return {
        name: {"problem": d.problem, "polls": d.polls, "errors": d.errors, "overruns": d.overruns}
        for name, d in devices.items()
    }


def describe_alarms(panel: AlarmPanel) -> dict[str, Any]:
    return {
        name: {"since": rfc3339(alarm["since_s"]), "message": alarm["message"]}
        for name, alarm in panel.active.items()
    }
