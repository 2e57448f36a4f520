"""Follows the nodes of one OPC UA server through a subscription."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from asyncua import Client, Node, ua
from asyncua.common.subscription import DataChangeNotif

from heatledger_drivers.board import Board
from heatledger_drivers.condition import Condition, describe
from heatledger_drivers.driver import Device
from heatledger_drivers.opcua.settings import NodeAddress, OpcUaSignal
from heatledger_drivers.readings import Quality
from heatledger_drivers.schedule import Backoff
from heatledger_drivers.signals import Scaling, Signal


class OpcUaDriver:
    def __init__(self, devices: Sequence[Device], board: Board) -> None:
        self._board = board
        self._settings = devices[0].settings
        self._poll_s = min(device.poll_s for device in devices)
        self._signals = [signal for device in devices for signal in device.signals]
        self._indices = np.array([signal.index for signal in self._signals])
        self._by_node: dict[ua.NodeId, list[Signal]] = {}
        self._condition = Condition(f"device {devices[0].name} at {self._settings.url}")

    async def run(self) -> None:
        backoff = Backoff(0.5, 10)
        while True:
            client = Client(self._settings.url, timeout=self._settings.timeout_s)
            client.session_timeout = 30_000
            try:
                with self._board.polling():
                    await client.connect()
                    await self._subscribe(client)
                self._condition.recover()
                backoff.reset()
                while True:
                    await client.nodes.server_state.read_value()
                    self._board.confirm(self._indices, self._poll_s)
                    await asyncio.sleep(self._poll_s)
            except Exception as error:  # asyncua raises many unrelated types
                self._condition.fail(describe(error))
                self._board.mark_stale(self._indices)
            finally:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), 1)
            await asyncio.sleep(backoff.next_delay_s())

    async def _subscribe(self, client: Client) -> None:
        namespaces = await client.get_namespace_array()
        self._by_node = {}
        for signal in self._signals:
            namespace, identifier = NodeAddress.parse(cast(OpcUaSignal, signal.settings).node)
            index = namespaces.index(namespace) if isinstance(namespace, str) else namespace
            node_id = ua.NodeId(cast(Any, identifier), ua.Int16(index))
            self._by_node.setdefault(node_id, []).append(signal)
        nodes = [client.get_node(node_id) for node_id in self._by_node]
        for node, value in zip(nodes, await client.read_attributes(nodes), strict=True):
            self._put(node.nodeid, value)
        subscription = await client.create_subscription(1000 * self._poll_s, self)
        await subscription.subscribe_data_change(
            nodes, sampling_interval=ua.Double(1000 * self._poll_s)
        )

    def datachange_notification(self, node: Node, val: Any, data: DataChangeNotif) -> None:
        self._put(node.nodeid, data.monitored_item.Value)

    def _put(self, node_id: ua.NodeId, data: ua.DataValue) -> None:
        value = data.Value.Value if data.Value else None
        is_good = data.StatusCode is None or data.StatusCode.is_good()
        raw = float(value) if is_good and isinstance(value, int | float) else np.nan
        for signal in self._by_node[node_id]:
            values = Scaling([signal.settings])(np.array([raw]))
            self._board.put(np.array([signal.index]), values, self._poll_s, Quality.GOOD)
