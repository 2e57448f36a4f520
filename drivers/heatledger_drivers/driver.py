"""The interface of a driver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from heatledger_drivers.board import Board
from heatledger_drivers.signals import DeviceSettings, Signal, SignalSettings


@dataclass(frozen=True)
class Device:
    name: str
    settings: DeviceSettings
    poll_s: float
    signals: Sequence[Signal]


class Driver(Protocol):
    """Serves all the devices of one endpoint. It only ever reads."""

    async def run(self) -> None:
        """Keep the board up to date until cancelled, whatever the devices do."""


@dataclass(frozen=True)
class DriverKind:
    schemes: tuple[str, ...]
    device_settings: type[DeviceSettings]
    signal_settings: type[SignalSettings]
    create: Callable[[Sequence[Device], Board], Driver]
    """Imports the protocol's library, so that a site pays only for what it uses."""
