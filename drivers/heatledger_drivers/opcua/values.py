"""OPC UA nodes and values as the signals' readings. Source times are ignored."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from asyncua import Client, ua

from heatledger_drivers.conversion import Scaling
from heatledger_drivers.opcua.settings import NodeAddress, OpcUaSignal
from heatledger_drivers.readings import Floats, Quality
from heatledger_drivers.signals import Signal

NODES_PER_CALL = 100  # small PLCs refuse long lists
_CODE_BITS, _LIMIT_BITS = 0xFFFF0000, 0x00000300
_QUALITY_OF_CODE = {
    ua.StatusCodes.GoodLocalOverride: Quality.ESTIMATED,
    ua.StatusCodes.UncertainLastUsableValue: Quality.STALE,
    ua.StatusCodes.UncertainNoCommunicationLastUsableValue: Quality.STALE,
    ua.StatusCodes.UncertainInitialValue: Quality.BAD,
}


def quality_of(status: ua.StatusCode | None) -> Quality:
    if status is None:
        return Quality.GOOD
    if status.value & _CODE_BITS in _QUALITY_OF_CODE:
        return _QUALITY_OF_CODE[status.value & _CODE_BITS]
    if status.is_good():
        is_at_limit = status.value & _LIMIT_BITS in (0x100, 0x200)
        return Quality.ESTIMATED if is_at_limit else Quality.GOOD
    return Quality.ESTIMATED if status.is_uncertain() else Quality.BAD


def element_of(value: object, index: int | None) -> float:
    """NaN for anything but a number in the expected place."""
    if index is not None:
        value = value[index] if isinstance(value, list) and index < len(value) else None
    return float(value) if isinstance(value, int | float) else np.nan


class Source:
    """One node, and the signals that come from it."""

    def __init__(self, node: str, signals: Sequence[Signal]) -> None:
        self.node = node
        self.signals = signals
        self.indices = np.array([signal.index for signal in signals])
        self._elements = [cast(OpcUaSignal, signal.settings).index for signal in signals]
        self._scale = Scaling([signal.settings for signal in signals])

    def node_id(self, namespaces: Sequence[str]) -> ua.NodeId | None:
        namespace, identifier = NodeAddress.parse(self.node)
        if isinstance(namespace, str):
            if namespace not in namespaces:
                return None
            namespace = namespaces.index(namespace)
        return ua.NodeId(cast(Any, identifier), ua.Int16(namespace))

    def raw(self, data: ua.DataValue) -> Floats:
        value = data.Value.Value if data.Value is not None else None
        return np.array([element_of(value, index) for index in self._elements])

    def values(self, data: ua.DataValue) -> Floats:
        return self._scale(self.raw(data))

    def problem(self, data: ua.DataValue) -> str | None:
        if data.StatusCode is not None and quality_of(data.StatusCode) != Quality.GOOD:
            return ua.StatusCode(ua.UInt32(data.StatusCode.value & _CODE_BITS)).name
        value = data.Value.Value if data.Value is not None else None
        if isinstance(value, list):
            if any(index is None or index >= len(value) for index in self._elements):
                return f"it is an array of {len(value)}; use a range of signals, or index"
        elif self._elements[0] is not None:
            return "it is not an array; give the node a range too, as in s=T{01..24}"
        elif not isinstance(value, int | float):
            return "it is not a number"
        return None


def sources_of(signals: Sequence[Signal]) -> list[Source]:
    by_node: dict[str, list[Signal]] = {}
    for signal in signals:
        by_node.setdefault(cast(OpcUaSignal, signal.settings).node, []).append(signal)
    return [Source(node, group) for node, group in by_node.items()]


async def read_nodes(client: Client, node_ids: Sequence[ua.NodeId | None]) -> list[ua.DataValue]:
    """None, for a node whose namespace the server lacks, reads as an unknown node."""
    known = [node_id for node_id in node_ids if node_id is not None]
    values: list[ua.DataValue] = []
    for start in range(0, len(known), NODES_PER_CALL):
        values += await client.uaclient.read_attributes(
            known[start : start + NODES_PER_CALL], ua.AttributeIds.Value
        )
    if len(values) != len(known):
        raise ConnectionError("the server's answer has the wrong number of values")
    unknown = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown)))
    answers = iter(values)
    return [unknown if node_id is None else next(answers) for node_id in node_ids]
