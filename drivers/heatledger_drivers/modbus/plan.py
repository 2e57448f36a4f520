"""Groups a device's addresses into few requests, and learns which requests it refuses."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from heatledger_drivers.modbus.codec import BitDecoder, RegisterDecoder, Slot
from heatledger_drivers.modbus.settings import ModbusDevice
from heatledger_drivers.modbus.signals import BIT_AREAS, Area, Location
from heatledger_drivers.readings import Floats


class Request(NamedTuple):
    area: Area
    address: int
    quantity: int

    @classmethod
    def of(cls, location: Location) -> "Request":
        return cls(location.area, location.address, location.size)

    @property
    def end(self) -> int:
        return self.address + self.quantity

    @property
    def reply_bytes(self) -> int:
        return (self.quantity + 7) // 8 if self.area in BIT_AREAS else 2 * self.quantity

    def __str__(self) -> str:
        return f"{self.area} {self.address}" + (f" to {self.end - 1}" if self.quantity > 1 else "")


def decoder_for(locations: Sequence[Location], start: int) -> Callable[[bytes], Floats]:
    """Turns the reply to a request from `start` into one raw number per location."""
    if locations[0].area in BIT_AREAS:
        return BitDecoder([location.address - start for location in locations])
    return RegisterDecoder(
        [Slot(at.address - start, at.data_type, at.order, at.bit_mask) for at in locations]
    )


class Block:
    """One request that covers several spans. A span is the addresses of one number."""

    def __init__(
        self, spans: Sequence[Request], places: Sequence[int], locations: Sequence[Location]
    ) -> None:
        self.spans = spans
        start = spans[0].address
        self.request = Request(spans[0].area, start, max(span.end for span in spans) - start)
        self.places = np.array(places)
        self.decode = decoder_for([locations[place] for place in places], start)


class Plan:
    def __init__(self, locations: Sequence[Location], device: ModbusDevice) -> None:
        self._locations = locations
        self._device = device
        self._places_of: dict[Request, list[int]] = {}
        for place, location in enumerate(locations):
            self._places_of.setdefault(Request.of(location), []).append(place)
        self.holes: set[Request] = set()
        """Spans that the device does not have. Each gets a block of its own."""
        self.cuts: set[Request] = set()
        """Spans that the device will not give together with the one before."""
        self.regroup()

    def block_of(self, spans: Sequence[Request]) -> Block:
        places = [place for span in spans for place in self._places_of[span]]
        return Block(spans, places, self._locations)

    def regroup(self) -> None:
        groups: list[list[Request]] = []
        for span in sorted(self._places_of):
            if not (groups and self._can_join(groups[-1], span)):
                groups.append([])
            groups[-1].append(span)
        self.blocks = [self.block_of(group) for group in groups]

    def _can_join(self, group: list[Request], span: Request) -> bool:
        most = self._device.max_bits if span.area in BIT_AREAS else self._device.max_registers
        return (
            span.area == group[0].area
            and span.address - max(member.end for member in group[-4:]) <= self._device.bridge_gaps
            and span.end - group[0].address <= most
            and span not in self.cuts
            and self.holes.isdisjoint((span, group[-1]))
        )
