"""Wired M-Bus."""

from collections.abc import Sequence

from heatledger_drivers.board import Board
from heatledger_drivers.driver import Device, Driver, DriverKind
from heatledger_drivers.mbus.settings import MbusDevice, MbusSignal


def _create(devices: Sequence[Device], board: Board) -> Driver:
    from heatledger_drivers.mbus.driver import MbusDriver

    return MbusDriver(devices, board)


KIND = DriverKind(MbusDevice, MbusSignal, _create, can_list=True)
