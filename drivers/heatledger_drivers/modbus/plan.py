"""Groups a device's signals into as few requests as the protocol allows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from heatledger_drivers.modbus.codec import BitDecoder, RegisterDecoder, Slot
from heatledger_drivers.modbus.settings import AREAS, BIT_AREAS, Area, ModbusSignal
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Scaling

_MOST_REGISTERS, _MOST_BITS = 125, 2000


class Point(NamedTuple):
    place: int
    settings: ModbusSignal


class Request(NamedTuple):
    area: Area
    address: int
    quantity: int

    @property
    def reply_bytes(self) -> int:
        return (self.quantity + 7) // 8 if self.area in BIT_AREAS else 2 * self.quantity

    def __str__(self) -> str:
        last = f" to {self.address + self.quantity - 1}" if self.quantity > 1 else ""
        return f"{self.area} {self.address}{last}"


class Block:
    """One request, and how to turn its reply into values."""

    def __init__(self, points: Sequence[Point]) -> None:
        signals = [point.settings for point in points]
        start = min(signal.address for signal in signals)
        end = max(signal.address + signal.size for signal in signals)
        self.request = Request(signals[0].area, start, end - start)
        self.indices = np.array([point.place for point in points])
        self._scale = Scaling(signals)
        self._decode: Callable[[bytes], Floats] = (
            BitDecoder([signal.address - start for signal in signals])
            if self.request.area in BIT_AREAS
            else RegisterDecoder(
                [Slot(s.address - start, s.data_type, s.order, s.bit) for s in signals]
            )
        )

    def values(self, data: bytes) -> Floats:
        return self._scale(self._decode(data))


def plan_blocks(points: Sequence[Point]) -> list[Block]:
    """Merge contiguous addresses. A value is never split over two requests."""
    groups: list[list[Point]] = []
    for area in AREAS:
        most = _MOST_BITS if area in BIT_AREAS else _MOST_REGISTERS
        start = end = -1
        in_area = (point for point in points if point.settings.area == area)
        for point in sorted(in_area, key=lambda point: point.settings.address):
            address, stop = point.settings.address, point.settings.address + point.settings.size
            if address > end or stop - start > most:
                groups.append([])
                start = end = address
            groups[-1].append(point)
            end = max(end, stop)
    return [Block(group) for group in groups]
