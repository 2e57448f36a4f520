"""The Grafana dashboards, made from the field definitions. Their queries are InfluxQL."""

from typing import Any

from heatledger.fields import SHARE, TEXT, describe_field

_SOURCE = {"type": "influxdb", "uid": "${source}"}
_GRAFANA_UNITS = {
    "kWh": "kwatth", "kW": "kwatt", "kg": "masskg", "m³": "m3", "m": "lengthm", "°C": "celsius",
    "bar": "pressurebar", "h": "h", "s": "s", SHARE: "percentunit", TEXT: "none", "": "none",
}  # fmt: skip
_SITE = '"site" =~ /^$site$/'
_STORE = f'{_SITE} AND "store" =~ /^$store$/'
_OVER_TIME = "AND $timeFilter GROUP BY time($__interval)"
Panel = dict[str, Any]


def grafana_unit(field: str) -> str:
    unit = describe_field(field).unit
    return _GRAFANA_UNITS.get(unit, f"suffix: {unit}")


def _panel(
    kind: str,
    title: str,
    field: str | None,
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
        "description": describe_field(field).meaning if field else "",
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


def stat(field: str, scope: str = "store", width: int = 4) -> Panel:
    """Over the last few minutes only, so that an old value cannot pass for the present."""
    (source, by, alias), about = _scope(scope), describe_field(field)
    query = (
        f'SELECT last("{field}") FROM {source} AND time > ${{__to}}ms - 10m AND $timeFilter'
        + by.replace(",", " GROUP BY")
    )
    options = {
        "reduceOptions": {
            "calcs": ["lastNotNull"],
            "fields": "/^(?!Time$)/" if about.unit == TEXT else "",
        },
        "colorMode": "none",
        "graphMode": "none",
        "textMode": "value_and_name" if alias else "value",
    }
    return _panel("stat", about.label, field, (width, 4), options, (query, alias or about.label))


def chart(
    *fields: str, title: str = "", scope: str = "store", band: bool = False, example: str = ""
) -> Panel:
    """With `band`, the second and third fields are the interval of the first."""
    source, by, alias = _scope(scope)
    queries = [
        (f"SELECT mean({f}) FROM {source} {_OVER_TIME}{by} fill(none)", "$col")
        if example
        else (
            f'SELECT mean("{f}") FROM {source} {_OVER_TIME}{by} fill(none)',
            alias or describe_field(f).label,
        )
        for f in fields
    ]
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "none"},
    }
    panel = _panel(
        "timeseries",
        title or describe_field(fields[0]).label,
        example or fields[0],
        (12, 8),
        options,
        *queries,
    )
    panel["fieldConfig"]["defaults"]["custom"] = {
        "lineWidth": 2,
        "showPoints": "never",
        "insertNulls": False,
    }
    if example:
        panel["transformations"] = [
            {"id": "renameByRegex", "options": {"regex": "mean_(.*)", "renamePattern": "$1"}}
        ]
    if band:
        low, high = (describe_field(field).label for field in fields[1:3])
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


def dashboards() -> dict[str, dict[str, Any]]:
    def glance() -> list[Panel]:
        return [
            *map(stat, ("soc", "energy_kwh", "power_kw", "mode", "loss_kw", "quality")),
            alarms(),
        ]

    def loss() -> list[Panel]:
        return [
            chart("loss_kw", "loss_low_kw", "loss_high_kw", band=True),
            chart("loss_kwh", "loss_low_kwh", "loss_high_kwh", "loss_balance_kwh", band=True),
        ]

    kinds = {
        "water": [
            chart("soc"),
            chart("power_kw"),
            temperature_by_height(),
            *loss(),
            chart("/_gain$/", title="Meter gains", example="meter_gain"),
            chart(
                "thermocline_height_m",
                "thermocline_thickness_m",
                "level_m",
                title="Thermocline and level",
            ),
        ],
        "borehole": [
            chart("soc"),
            chart("power_kw"),
            *loss(),
            chart("rock_degc", "fluid_degc", title="Temperatures"),
            chart("resistance_mk_w"),
        ],
        "latent": [
            chart("soc", "soc_low", "soc_high", band=True),
            chart("power_kw"),
            chart("liquid_fraction"),
            chart("material_degc", "hottest_degc"),
            chart("loss_kwh", "transit_loss_kwh"),
            chart("delivery_kwh"),
        ],
        "air": [
            chart("soc"),
            chart("power_kw"),
            chart("pressure_bar"),
            chart("mass_kg"),
            chart("leak_kg_h", "leak_error_kg_h"),
            chart(
                "/_stage_efficiency$/", title="Stage efficiencies", example="any_stage_efficiency"
            ),
            chart("compression_heat_kw"),
            chart("round_trip_efficiency"),
        ],
    }
    overview = [stat(field, "site", 12) for field in ("soc", "loss_kw")]
    overview += [
        alarms(),
        *(chart(field, scope="site") for field in ("soc", "power_kw", "loss_kw", "loss_kwh")),
    ]
    health = [
        stat(f, "health")
        for f in ("uptime_s", "devices_offline", "bad_signals", "backlog", "spool_fill", "dropped")
    ]
    health += [
        alarms(),
        *(chart(f, scope="health") for f in ("backlog", "bad_signals", "poll_errors", "overruns")),
    ]
    return {
        "overview": _dashboard("overview", overview),
        "health": _dashboard("health", health),
    } | {
        kind: _dashboard(kind, glance() + panels, has_store=True) for kind, panels in kinds.items()
    }
