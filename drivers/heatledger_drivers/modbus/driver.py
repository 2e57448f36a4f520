"""Polls the units of one Modbus endpoint."""

import asyncio
from collections.abc import Sequence
from typing import cast

from heatledger_drivers.board import Board
from heatledger_drivers.condition import Condition, describe
from heatledger_drivers.driver import Device
from heatledger_drivers.modbus.framing import GarbledError, RefusedError
from heatledger_drivers.modbus.link import Link
from heatledger_drivers.modbus.plan import Point, plan_blocks
from heatledger_drivers.modbus.settings import ModbusDevice, ModbusSignal
from heatledger_drivers.schedule import Schedule


class ModbusDriver:
    def __init__(self, devices: Sequence[Device], board: Board) -> None:
        self._devices = devices
        self._board = board
        self._link = Link(*cast(ModbusDevice, devices[0].settings).host_and_port)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                for device in self._devices:
                    tasks.create_task(self._poll_for_ever(device))
        finally:
            self._link.close()

    async def _poll_for_ever(self, device: Device) -> None:
        settings = cast(ModbusDevice, device.settings)
        blocks = plan_blocks(
            [Point(signal.index, cast(ModbusSignal, signal.settings)) for signal in device.signals]
        )
        condition = Condition(f"device {device.name} at {settings.url}")
        schedule = Schedule(self._board.origin_s, device.poll_s)
        while True:
            await schedule.wait()
            problem = None
            with self._board.polling():
                for block in blocks:
                    try:
                        data = await self._link.read(
                            settings.unit_id, block.request, settings.timeout_s
                        )
                    except (OSError, GarbledError, RefusedError) as error:
                        problem = f"{block.request}: {describe(error)}"
                        self._board.mark_stale(block.indices)
                    else:
                        self._board.put(block.indices, block.values(data), device.poll_s)
            if problem is None:
                condition.recover()
            else:
                condition.fail(problem)
