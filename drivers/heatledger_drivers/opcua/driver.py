"""Follows the nodes of one OPC UA server. What cannot be subscribed to is polled."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import cast

import numpy as np
from asyncua import Client, ua
from asyncua.ua.uaerrors import UaStatusCodeError

from heatledger_drivers.board import Board
from heatledger_drivers.condition import Condition, DeviceStatus, describe
from heatledger_drivers.driver import Device, Inspection
from heatledger_drivers.opcua.session import open_session
from heatledger_drivers.opcua.settings import OpcUaDevice
from heatledger_drivers.opcua.subscription import Subscription
from heatledger_drivers.opcua.values import quality_of, read_nodes, sources_of
from heatledger_drivers.readings import Quality
from heatledger_drivers.schedule import Backoff, Schedule

_UPKEEP_S = 5.0


class OpcUaDriver:
    def __init__(self, devices: Sequence[Device], board: Board) -> None:
        self._board = board
        self._settings = cast(OpcUaDevice, devices[0].settings)
        self._poll_s = min(device.poll_s for device in devices)
        self._sources = sources_of([signal for device in devices for signal in device.signals])
        self._indices = np.concatenate([source.indices for source in self._sources])
        self._node_conditions = [Condition(f"node {source.node}") for source in self._sources]
        self._status = DeviceStatus(
            ", ".join(device.name for device in devices), self._settings.url
        )
        board.devices.update(dict.fromkeys((device.name for device in devices), self._status))
        self._backoff = Backoff(0.5, 5)

    async def run(self) -> None:
        task = asyncio.current_task()
        with contextlib.ExitStack() as first_poll:
            first_poll.enter_context(self._board.polling())
            while not (task and task.cancelling()):  # asyncua can swallow a cancellation
                try:
                    async with open_session(self._settings) as client:
                        try:
                            await self._follow(client, first_poll)
                        finally:
                            self._board.mark_stale(self._indices)
                except Exception as error:  # asyncua raises many unrelated types
                    self._status.errors += 1
                    self._status.fail(describe(error))
                    self._board.mark_stale(self._indices)
                    first_poll.close()
                    await asyncio.sleep(
                        0 if task and task.cancelling() else self._backoff.next_delay_s()
                    )

    async def _follow(self, client: Client, first_poll: contextlib.ExitStack) -> None:
        namespaces = await client.get_namespace_array()
        node_ids = [source.node_id(namespaces) for source in self._sources]
        readable = await self._poll(client, node_ids, range(len(node_ids)))
        first_poll.close()
        subscription = await self._subscribe(client)
        schedule, upkeep_s, task = (
            Schedule(self._board.origin_s, self._poll_s),
            0.0,
            asyncio.current_task(),
        )
        while not (task and task.cancelling()):
            if time.monotonic() >= upkeep_s:
                upkeep_s = time.monotonic() + _UPKEEP_S
                if await client.get_namespace_array() != namespaces:
                    raise ConnectionError("the server's namespaces have changed")
                if subscription is not None:
                    with contextlib.suppress(UaStatusCodeError):
                        await subscription.monitor(readable)
            skipped = schedule.overruns
            await schedule.wait()
            self._status.overruns += schedule.overruns - skipped
            await client.check_connection()
            if subscription is not None:
                subscription.check_alive(self._settings.timeout_s)
            monitored = subscription.monitored if subscription is not None else set()
            with self._board.polling():
                readable = await self._poll(
                    client, node_ids, [h for h in range(len(node_ids)) if h not in monitored]
                )
            self._board.confirm(self._indices, self._poll_s)
            self._status.polls += 1
            self._status.recover()
            self._backoff.reset()

    async def _subscribe(self, client: Client) -> Subscription | None:
        if self._settings.subscribe:
            with contextlib.suppress(UaStatusCodeError):
                subscription = Subscription(client, self._put)
                await subscription.start(self._poll_s)
                return subscription
        return None

    async def _poll(
        self, client: Client, node_ids: Sequence[ua.NodeId | None], handles: Sequence[int]
    ) -> dict[int, ua.NodeId]:
        """Returns the nodes that gave a value."""
        readable = {}
        for handle, data in zip(
            handles, await read_nodes(client, [node_ids[h] for h in handles]), strict=True
        ):
            self._put(handle, data)
            if (node_id := node_ids[handle]) is not None and quality_of(
                data.StatusCode
            ) != Quality.BAD:
                readable[handle] = node_id
        return readable

    def _put(self, handle: int, data: ua.DataValue) -> None:
        source = self._sources[handle]
        self._board.put(
            source.indices, source.values(data), self._poll_s, quality_of(data.StatusCode)
        )
        if (problem := source.problem(data)) is None:
            self._node_conditions[handle].recover()
        else:
            self._node_conditions[handle].fail(problem)

    async def inspect(self) -> list[Inspection]:
        found = [
            [Inspection(signal, source.node) for signal in source.signals]
            for source in self._sources
        ]
        try:
            async with open_session(self._settings) as client:
                namespaces = await client.get_namespace_array()
                node_ids = [source.node_id(namespaces) for source in self._sources]
                values = await read_nodes(client, node_ids)
        except Exception as error:
            return [
                Inspection(i.signal, i.source, problem=describe(error))
                for group in found
                for i in group
            ]
        for source, node_id, data, group in zip(
            self._sources, node_ids, values, found, strict=True
        ):
            for inspection, raw, value in zip(
                group, source.raw(data), source.values(data), strict=True
            ):
                inspection.is_answered = True
                inspection.raw = "" if np.isnan(raw) else f"{raw:.10g}"
                if node_id is None:
                    inspection.problem = f"the server's namespaces are {', '.join(namespaces[1:])}"
                elif np.isnan(raw) or quality_of(data.StatusCode) != Quality.GOOD:
                    inspection.problem = source.problem(data)
                inspection.take(value, quality_of(data.StatusCode))
        return [inspection for group in found for inspection in group]
