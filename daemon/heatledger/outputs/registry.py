"""The kinds of output. Each imports its library only when a site uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from heatledger.outputs.output import Output, Publisher
from heatledger.outputs.settings import InfluxSettings, MqttSettings, OutputSettings


@dataclass(frozen=True)
class OutputKind:
    settings: type[OutputSettings]
    create: Callable[[Any, str, Publisher | None], Output]
    """Takes the settings, the site's name, and the daemon or None for a backfill."""


def _mqtt(settings: MqttSettings, site: str, daemon: Publisher | None) -> Output:
    from heatledger.outputs.mqtt import MqttOutput

    return MqttOutput(settings, site, daemon)


def _influxdb(settings: InfluxSettings, site: str, daemon: Publisher | None) -> Output:
    from heatledger.outputs.influxdb import InfluxOutput

    return InfluxOutput(settings, site)


OUTPUT_KINDS = {
    "mqtt": OutputKind(MqttSettings, _mqtt),
    "influxdb": OutputKind(InfluxSettings, _influxdb),
}


def create_output(settings: OutputSettings, site: str, daemon: Publisher | None) -> Output:
    kind = next(kind for kind in OUTPUT_KINDS.values() if isinstance(settings, kind.settings))
    return kind.create(settings, site, daemon)
