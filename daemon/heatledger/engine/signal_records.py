"""Filters the signals and groups them into one record per device."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from heatledger.records import Record
from heatledger.streaming.auto_width import CharacteristicTime
from heatledger.streaming.filters import Filter, FilterSettings, Smoothed
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import QUALITY_NAMES, Floats, Indices, Quality, Readings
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


class _FilteredGroup(_Group, Stateful):
    saved = ("_filter", "_characteristic_time")

    def __init__(self, signals: Sequence[Signal], settings: FilterSettings) -> None:
        super().__init__(signals)
        self.settings = settings
        self._filter = Filter(settings.kernel(), settings.centred)
        self._characteristic_time = CharacteristicTime(len(signals)) if settings.is_auto else None
        names = (f"{signal.name}[{signal.settings.unit}]" for signal in signals)
        described = " ".join([settings.model_dump_json(exclude_defaults=True), *names])
        self.key = hashlib.sha256(described.encode()).hexdigest()[:16]

    def push(self, run_s: float, sample: Floats) -> list[Smoothed]:
        if self._characteristic_time is not None:
            self._characteristic_time.push(run_s, sample)
            self._filter.set_kernel(self.settings.kernel(self._characteristic_time.seconds))
        return self._filter.push(run_s, sample)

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


class SignalRecorder(Stateful):
    saved = ("_filtered",)

    def __init__(self, signals: Sequence[Signal], filters: Mapping[str, FilterSettings]) -> None:
        self._all, self.has_signals = _Group(signals), bool(signals)
        sharing: dict[tuple[FilterSettings, object], list[Signal]] = {}
        for signal in signals:
            if (settings := filters.get(signal.name)) is not None:
                # An automatic width is shared only by signals that are likely to behave alike.
                alike = (signal.settings.device, signal.settings.unit) if settings.is_auto else None
                sharing.setdefault((settings, alike), []).append(signal)
        groups = (_FilteredGroup(group, settings) for (settings, _), group in sharing.items())
        self._filtered = {group.key: group for group in groups}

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
        for group in self._filtered.values():
            is_fresh = readings.quality[group.indices] < Quality.STALE
            sample = np.where(is_fresh, readings.values[group.indices], np.nan)
            for smoothed in group.push(tick.run_s, sample):
                for device, fields in group.fields(smoothed):
                    if group.settings.centred:
                        time_s = tick.time_s - (tick.run_s - smoothed.time_s)
                        delayed.append(Record("centred", device, time_s, fields))
                    else:
                        for key, column in fields.items():
                            current[device].setdefault(key, {}).update(column)
        return [Record("signals", name, tick.time_s, f) for name, f in current.items()] + delayed
