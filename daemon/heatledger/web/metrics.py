"""The daemon's state in Prometheus's text format."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from heatledger_drivers.readings import QUALITY_NAMES

_LABEL_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def _samples(state: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, str], object]]:
    for store, result in state["results"].items():
        for field, value in result.items():
            yield (
                f"store_{field}",
                {"store": store},
                QUALITY_NAMES.index(value) if field == "quality" else value,
            )
    for name, signal in state["signals"].items():
        yield "signal_value", {"signal": name}, signal["value"]
        yield "signal_quality", {"signal": name}, QUALITY_NAMES.index(signal["quality"])
    for name, device in state["devices"].items():
        yield "device_up", {"device": name}, device["problem"] is None and device["polls"] > 0
        for count in ("polls", "errors", "overruns"):
            yield f"device_{count}_total", {"device": name}, device[count]
    for name, output in state["outputs"].items():
        yield "output_up", {"output": name}, output["problem"] is None
        for count in ("backlog", "rejected"):
            yield f"output_{count}", {"output": name}, output[count]
    for name in state["alarms"]:
        yield "alarm_active", {"alarm": name}, 1
    for field, value in state["health"].items():
        yield field, {}, value


def render_metrics(state: Mapping[str, Any]) -> str:
    """An unknown value is left out. Quality is 0 for good, up to 3 for bad."""
    families: dict[str, dict[str, float]] = {}
    for name, labels, value in _samples(state):
        if isinstance(value, int | float) and value == value:
            text = ",".join(
                f'{k}="{v.translate(_LABEL_ESCAPES)}"'
                for k, v in {"site": state["site"], **labels}.items()
            )
            families.setdefault("heatledger_" + re.sub(r"[^A-Za-z0-9_]", "_", name), {})[text] = (
                float(value)
            )
    return "".join(
        f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        + "".join(f"{name}{{{labels}}} {value!r}\n" for labels, value in samples.items())
        for name, samples in families.items()
    )
