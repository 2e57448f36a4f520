"""The daemon's condition as plain data."""

from collections.abc import Mapping, Sequence
from typing import Any

from heatledger.records import Record, rfc3339
from heatledger.site.model import Site


def describe_alarms(*panels: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: {"since": rfc3339(alarm["since_s"]), "message": alarm["message"]}
        for active in panels
        for name, alarm in active.items()
    }


def describe_signals(site: Site, records: Sequence[Record]) -> dict[str, Any]:
    return {
        name: {
            "value": value,
            "unit": site.signals[name].settings.unit,
            "quality": r.fields["quality"].get(name, "good"),
            "device": r.name,
        }
        for r in records
        if r.kind == "signals"
        for name, value in r.fields["values"].items()
        if name in site.signals
    }
