"""Filters the signals and groups them into one record per device."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from heatledger.records import Record
from heatledger.streaming.filters import Filter, FilterSettings, Smoothed
from heatledger.streaming.state import State
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import QUALITY_NAMES, Indices, Quality, Readings
from heatledger_drivers.signals import Signal

NO_DEVICE = ""


class _Group:
    """Signals that are handled as one array, and who of them belongs to which device."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self.indices = np.array([signal.index for signal in signals], dtype=np.intp)
        places: dict[str, list[int]] = {}
        for place, signal in enumerate(signals):
            places.setdefault(signal.settings.device or NO_DEVICE, []).append(place)
        self.by_device: dict[str, tuple[list[str], Indices]] = {
            device: ([signals[place].name for place in own], np.array(own))
            for device, own in places.items()
        }


class _FilteredGroup(_Group):
    def __init__(self, signals: Sequence[Signal], settings: FilterSettings) -> None:
        super().__init__(signals)
        self.settings = settings
        self.filter = Filter(settings.kernel(), settings.centred)
        self.key = " ".join(
            [settings.model_dump_json(), *(f"{s.name}[{s.settings.unit}]" for s in signals)]
        )

    def fields(self, smoothed: Smoothed) -> Iterator[tuple[str, dict[str, dict[str, float]]]]:
        columns = {"filtered": smoothed.values}
        if self.settings.derivative:
            columns["rate_per_s"] = smoothed.slopes_per_s
        for device, (names, places) in self.by_device.items():
            yield (
                device,
                {
                    key: dict(zip(names, column[places].tolist(), strict=True))
                    for key, column in columns.items()
                },
            )


class SignalRecorder:
    def __init__(self, signals: Sequence[Signal], filters: Mapping[str, FilterSettings]) -> None:
        self._all = _Group(signals)
        sharing: dict[FilterSettings, list[Signal]] = {}
        for signal in signals:
            if signal.name in filters:
                sharing.setdefault(filters[signal.name], []).append(signal)
        self._filtered = [_FilteredGroup(group, settings) for settings, group in sharing.items()]

    def step(self, tick: Tick, readings: Readings) -> list[Record]:
        values, quality = readings.values[self._all.indices], readings.quality[self._all.indices]
        current: dict[str, dict[str, Any]] = {}
        for device, (names, places) in self._all.by_device.items():
            own = quality[places]
            current[device] = {
                "values": dict(zip(names, values[places].tolist(), strict=True)),
                "filtered": {},
                "quality": {
                    names[place]: QUALITY_NAMES[own[place]] for place in np.flatnonzero(own)
                },
            }

        delayed = []
        for group in self._filtered:
            is_fresh = readings.quality[group.indices] < Quality.STALE
            sample = np.where(is_fresh, readings.values[group.indices], np.nan)
            for smoothed in group.filter.push(tick.run_s, sample):
                for device, fields in group.fields(smoothed):
                    if group.settings.centred:
                        time_s = tick.time_s - (tick.run_s - smoothed.time_s)
                        delayed.append(Record("centred", device, time_s, fields))
                    else:
                        for key, column in fields.items():
                            current[device].setdefault(key, {}).update(column)
        return [Record("signals", name, tick.time_s, f) for name, f in current.items()] + delayed

    def save(self) -> State:
        return {group.key: group.filter.save() for group in self._filtered}

    def restore(self, state: State) -> None:
        for group in self._filtered:
            if group.key in state:
                group.filter.restore(state[group.key])
