"""Modbus."""

from collections.abc import Sequence

from heatledger_drivers.board import Board
from heatledger_drivers.driver import Device, Driver, DriverKind
from heatledger_drivers.modbus.settings import ModbusDevice
from heatledger_drivers.modbus.signals import ModbusSignal


def _create(devices: Sequence[Device], board: Board) -> Driver:
    from heatledger_drivers.modbus.driver import ModbusDriver

    return ModbusDriver(devices, board)


KIND = DriverKind(ModbusDevice, ModbusSignal, _create)
