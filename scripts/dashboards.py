"""The Grafana dashboards, made from the field definitions. Their queries are InfluxQL."""

from typing import Any

from heatledger.loss.fields import LOSS, PRESENT_LOSS
from heatledger.parts.fields import SHARE, TEXT, Field
from heatledger.service import health_fields
from heatledger.stores.condition import QUALITY
from heatledger.stores.content import ENERGY, SOC
from heatledger.stores.kinds.kind import Chart, StoreKind
from heatledger.stores.kinds.registry import STORE_KINDS
from heatledger.stores.metering.meters import MODE, POWER

_SOURCE = {"type": "influxdb", "uid": "${source}"}
_GRAFANA_UNITS = {
    "kWh": "kwatth", "kW": "kwatt", "kg": "masskg", "m³": "m3", "m": "lengthm", "°C": "celsius",
    "bar": "pressurebar", "h": "h", "s": "s", SHARE: "percentunit", TEXT: "none", "": "none",
}  # fmt: skip
_SITE = '"site" =~ /^$site$/'
_STORE = f'{_SITE} AND "store" =~ /^$store$/'
_OVER_TIME = "AND $timeFilter GROUP BY time($__interval)"
Panel = dict[str, Any]


def grafana_unit(field: Field) -> str:
    return _GRAFANA_UNITS.get(field.unit, f"suffix: {field.unit}")


def _panel(
    kind: str,
    title: str,
    field: Field | None,
    size: tuple[int, int],
    options: dict[str, Any],
    *queries: tuple[str, str],
) -> Panel:
    targets = [
        {
            "refId": chr(65 + n),
            "datasource": _SOURCE,
            "rawQuery": True,
            "query": query,
            "alias": alias,
            "resultFormat": "table" if kind == "table" else "time_series",
        }
        for n, (query, alias) in enumerate(queries)
    ]
    return {
        "type": kind,
        "title": title,
        "description": field.meaning if field else "",
        "datasource": _SOURCE,
        "gridPos": {"w": size[0], "h": size[1]},
        "interval": "1m",
        "targets": targets,
        "options": options,
        "fieldConfig": {
            "defaults": {"unit": grafana_unit(field) if field else "none"},
            "overrides": [],
        },
    }


def _scope(scope: str) -> tuple[str, str, str]:
    """The measurement and condition, more to group by, and a series' name."""
    return {
        "store": (f'"store" WHERE {_STORE}', "", ""),
        "site": (f'"store" WHERE {_SITE}', ', "store"', "$tag_store"),
        "health": (f'"health" WHERE {_SITE}', "", ""),
    }[scope]


def stat(field: Field, scope: str = "store", width: int = 4) -> Panel:
    """Over the last few minutes only, so that an old value cannot pass for the present."""
    source, by, alias = _scope(scope)
    query = (
        f'SELECT last("{field.name}") FROM {source} AND time > ${{__to}}ms - 10m AND $timeFilter'
        + by.replace(",", " GROUP BY")
    )
    options = {
        "reduceOptions": {
            "calcs": ["lastNotNull"],
            "fields": "/^(?!Time$)/" if field.unit == TEXT else "",
        },
        "colorMode": "none",
        "graphMode": "none",
        "textMode": "value_and_name" if alias else "value",
    }
    return _panel("stat", field.label, field, (width, 4), options, (query, alias or field.label))


def chart(declared: Chart, scope: str = "store") -> Panel:
    fields, title, has_band = declared
    source, by, alias = _scope(scope)
    has_pattern = any("<" in field.name for field in fields)
    queries = []
    for field in fields:
        _, is_pattern, ending = field.name.rpartition(">")
        selector = f"/{ending}$/" if is_pattern else f'"{field.name}"'
        query = f"SELECT mean({selector}) FROM {source} {_OVER_TIME}{by} fill(none)"
        queries.append((query, "$col" if is_pattern else alias or field.label))
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "none"},
    }
    panel = _panel(
        "timeseries",
        title or fields[0].label,
        fields[0],
        (12, 8),
        options,
        *queries,
    )
    panel["fieldConfig"]["defaults"]["custom"] = {
        "lineWidth": 2,
        "showPoints": "never",
        "insertNulls": False,
    }
    if has_pattern:
        panel["transformations"] = [
            {"id": "renameByRegex", "options": {"regex": "mean_(.*)", "renamePattern": "$1"}}
        ]
    if has_band:
        low, high = (field.label for field in fields[1:3])
        fill = [
            {"id": "custom.fillBelowTo", "value": low},
            {"id": "custom.fillOpacity", "value": 20},
        ]
        panel["fieldConfig"]["overrides"] = [
            {
                "matcher": {"id": "byName", "options": name},
                "properties": [{"id": "custom.lineWidth", "value": 0}, *more],
            }
            for name, more in ((low, []), (high, fill))
        ]
    return panel


def temperature_by_height() -> Panel:
    query = f'SELECT mean("degc") FROM "layer" WHERE {_STORE} {_OVER_TIME}, "height_m" fill(null)'
    options = {
        "calculate": False,
        "cellGap": 0,
        "cellValues": {"unit": "celsius"},
        "yAxis": {"unit": "lengthm"},
        "color": {"mode": "scheme", "scheme": "RdYlBu", "reverse": False, "steps": 64},
        "rowsFrame": {"layout": "unknown"},
        "legend": {"show": True},
    }
    panel = _panel(
        "heatmap", "Temperature by height", None, (24, 10), options, (query, "$tag_height_m")
    )
    return panel | {"maxDataPoints": 300}


def alarms() -> Panel:
    """Each alarm's last state, however old, as one may stand for months."""
    query = (
        'SELECT "message" FROM (SELECT last("active") AS "active", "message" FROM "alarm" '
        f'WHERE {_SITE} GROUP BY "alarm") WHERE "active" > 0 GROUP BY "alarm"'
    )
    return _panel("table", "Active alarms", None, (24, 6), {"showHeader": True}, (query, ""))


def _variable(name: str, query: str) -> dict[str, Any]:
    return {
        "type": "query",
        "name": name,
        "label": name.title(),
        "datasource": _SOURCE,
        "query": query,
        "refresh": 2,
        "sort": 1,
    }


def _dashboard(name: str, panels: list[Panel], has_store: bool = False) -> dict[str, Any]:
    x = y = 0
    for number, panel in enumerate(panels, start=1):
        if x + panel["gridPos"]["w"] > 24:
            x, y = 0, y + panels[number - 2]["gridPos"]["h"]
        panel["id"] = number
        panel["gridPos"] |= {"x": x, "y": y}
        x += panel["gridPos"]["w"]
    variables = [
        {"type": "datasource", "name": "source", "label": "Data source", "query": "influxdb"},
        _variable("site", 'SHOW TAG VALUES FROM "health" WITH KEY = "site"'),
    ]
    if has_store:
        variables.append(
            _variable("store", f'SHOW TAG VALUES FROM "store" WITH KEY = "store" WHERE {_SITE}')
        )
    return {
        "uid": f"heatledger-{name}",
        "title": f"heatledger: {name}",
        "tags": ["heatledger"],
        "schemaVersion": 41,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "1m",
        "time": {"from": "now-7d", "to": "now"},
        "links": [
            {
                "type": "dashboards",
                "title": "heatledger",
                "tags": ["heatledger"],
                "asDropdown": False,
                "icon": "",
                "includeVars": True,
                "keepTime": True,
                "targetBlank": False,
                "tooltip": "",
            }
        ],
        "templating": {"list": variables},
        "panels": panels,
    }


def _panels_of(kind: StoreKind) -> list[Panel]:
    return [
        *map(stat, (SOC, ENERGY, POWER, MODE, PRESENT_LOSS, QUALITY)),
        alarms(),
        *(chart(own) if isinstance(own, Chart) else temperature_by_height() for own in kind.charts),
    ]


def dashboards() -> dict[str, dict[str, Any]]:
    overview = [
        *(stat(field, "site", 12) for field in (SOC, PRESENT_LOSS)),
        alarms(),
        *(chart(Chart([field]), "site") for field in (SOC, POWER, PRESENT_LOSS, LOSS)),
    ]
    health_now = (
        health_fields.UPTIME,
        health_fields.DEVICES_OFFLINE,
        health_fields.BAD_SIGNALS,
        health_fields.BACKLOG,
        health_fields.SPOOL_FILL,
        health_fields.DROPPED,
    )
    health_over_time = (
        health_fields.BACKLOG,
        health_fields.BAD_SIGNALS,
        health_fields.POLL_ERRORS,
        health_fields.OVERRUNS,
    )
    health = [
        *(stat(field, "health") for field in health_now),
        alarms(),
        *(chart(Chart([field]), "health") for field in health_over_time),
    ]
    return {
        "overview": _dashboard("overview", overview),
        "health": _dashboard("health", health),
    } | {
        name: _dashboard(name, _panels_of(kind), has_store=True)
        for name, kind in STORE_KINDS.items()
    }
