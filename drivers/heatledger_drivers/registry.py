"""The drivers, by URL scheme."""

from collections.abc import Iterable

from heatledger_drivers.board import Board
from heatledger_drivers.driver import Device, Driver, DriverKind
from heatledger_drivers.modbus import MODBUS
from heatledger_drivers.opcua import OPCUA

DRIVER_KINDS = (MODBUS, OPCUA)


def kind_for(url: str) -> DriverKind:
    for kind in DRIVER_KINDS:
        if url.partition("://")[0] in kind.schemes:
            return kind
    schemes = [f"{scheme}://" for kind in DRIVER_KINDS for scheme in kind.schemes]
    raise ValueError("must start with " + " or ".join(schemes))


def create_drivers(devices: Iterable[Device], board: Board) -> list[Driver]:
    """One driver per endpoint that has signals to read."""
    by_endpoint: dict[str, list[Device]] = {}
    for device in devices:
        if device.signals:
            by_endpoint.setdefault(device.settings.endpoint, []).append(device)
    return [kind_for(group[0].settings.url).create(group, board) for group in by_endpoint.values()]
