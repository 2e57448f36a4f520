"""Watches the daemon itself: its alarms, its health record, and what it tells those who ask."""

import itertools
import logging
import math
import time
from pathlib import Path
from typing import Any

from heatledger import __version__
from heatledger.alarms.panel import AlarmPanel
from heatledger.records import Record, rfc3339
from heatledger.service import status
from heatledger.service.findings import device_findings, health_findings
from heatledger.service.pipeline import Pipeline
from heatledger.spool.spool import Spool
from heatledger.streaming.state import Stateful

_log = logging.getLogger(__name__)
_DAMAGE_ALARM_S, _HEALTH_EVERY_S, _STALL_MARGIN_S = 86400.0, 60.0, 4.0


class Monitor(Stateful):
    saved = ("_alarms", "_results")

    def __init__(self, folder: Path, spool: Spool, pipeline: Pipeline) -> None:
        self.folder, self._spool, self.pipeline = folder, spool, pipeline
        self._alarms = AlarmPanel()
        self._results: dict[str, dict[str, Any]] = {}
        self._profiles: dict[str, dict[str, Any]] = {}
        self._records: list[Record] = []
        self._damage: str | None = None
        self._started_s = self.stepped_at_s = self._damage_seen_s = time.monotonic()
        self._health_due_s = -math.inf

    def observe(self, records: list[Record], clock_behind_s: float) -> list[Record]:
        """Takes a step's records, and returns them with its own."""
        pipeline, health, now_s = self.pipeline, self._spool.health, time.monotonic()
        tick, self._records = pipeline.engine.tick, records
        self._results = {
            r.name: {"time": rfc3339(r.time_s), **r.fields} for r in records if r.kind == "stores"
        }
        self._profiles.update((r.name, r.fields) for r in records if r.kind == "profiles")
        if health.damage != self._damage:
            self._damage, self._damage_seen_s = health.damage, now_s
        is_damage_new = self._damage is not None and now_s - self._damage_seen_s < _DAMAGE_ALARM_S
        findings = itertools.chain(
            device_findings(pipeline.site, pipeline.board.devices),
            health_findings(health, pipeline.pumps, clock_behind_s, is_damage_new),
        )
        # These delays are in real time, whatever a simulated plant's clock does.
        real_tick = tick._replace(step_s=pipeline.site.settings.interval_s)
        records = records + self._alarms.update(real_tick, findings, pipeline.site.settings.mute)
        for alarm in (record for record in records if record.kind == "alarms"):
            level = logging.WARNING if alarm.fields["active"] else logging.INFO
            _log.log(level, "alarm %s: %s", alarm.name, alarm.fields["message"])
        if tick.run_s >= self._health_due_s:
            self._health_due_s = tick.run_s + _HEALTH_EVERY_S
            records.append(Record("health", "daemon", tick.time_s, self._health()))
        return records

    def is_stepping(self) -> bool:
        return (
            time.monotonic() - self.stepped_at_s
            < 2 * self.pipeline.site.settings.interval_s + _STALL_MARGIN_S
        )

    def _health(self) -> dict[str, float]:
        pipeline, health = self.pipeline, self._spool.health
        devices = pipeline.board.devices.values()
        qualities = (r.fields["quality"].values() for r in self._records if r.kind == "signals")
        return {
            "devices_offline": sum(device.problem is not None for device in devices),
            "bad_signals": sum(list(own).count("bad") for own in qualities),
            "poll_errors": sum(device.errors for device in set(devices)),
            "overruns": sum(device.overruns for device in set(devices))
            + pipeline.schedule.overruns,
            "backlog": max((self._spool.backlog(pump.name) for pump in pipeline.pumps), default=0),
            "spool_fill": health.fill,
            "dropped": sum(health.dropped.values()),
            "alarms_active": len(self._alarms.active) + len(pipeline.engine.alarms.active),
            "uptime_s": round(time.monotonic() - self._started_s),
        }

    def status(self, with_signals: bool = False) -> dict[str, Any]:
        pipeline, site, health = self.pipeline, self.pipeline.site, self._spool.health
        return {
            "site": site.settings.name,
            "version": __version__,
            "timezone": site.settings.timezone,
            "time": rfc3339(self._records[0].time_s) if self._records else None,
            "running": True,
            "is_stepping": self.is_stepping(),
            "health": self._health(),
            "devices": {
                name: {
                    "problem": d.problem,
                    "polls": d.polls,
                    "errors": d.errors,
                    "overruns": d.overruns,
                }
                for name, d in pipeline.board.devices.items()
            },
            "outputs": {
                p.name: {
                    "problem": p.condition.problem,
                    "backlog": self._spool.backlog(p.name),
                    "rejected": p.rejected_count,
                }
                for p in pipeline.pumps
            },
            "spool": {
                "fill": health.fill,
                "dropped": health.dropped,
                "problem": health.write_problem,
            },
            "alarms": status.describe_alarms(self._alarms.active, pipeline.engine.alarms.active),
            "stores": pipeline.engine.about,
            "results": self._results,
            "profiles": self._profiles,
        } | ({"signals": status.describe_signals(site, self._records)} if with_signals else {})
