"""The site file's keys for OPC UA servers and their signals."""

import base64
import re
import uuid
from typing import NamedTuple, Self
from urllib.parse import unquote

from pydantic import Field, field_validator

from heatledger_drivers.ranges import expand_range
from heatledger_drivers.settings import Seconds, split_network_url
from heatledger_drivers.signals import DeviceSettings, SignalSettings

_NODE = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,5});)?(?P<kind>[isgb])=(?P<id>.+)")


class NodeAddress(NamedTuple):
    namespace: str | int
    """A URI, which is looked up anew in each session, or a fixed index."""
    identifier: str | int | uuid.UUID | bytes

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the notation of OPC 10000-6, 5.3.1.10 and 5.3.1.11."""
        problem = ValueError(f'{text!r} is not a node; write it like "nsu=urn:plant;s=Level"')
        match = _NODE.fullmatch(text)
        if match is None or int(match["index"] or 0) > 0xFFFF:
            raise problem
        identifier: str | int | uuid.UUID | bytes = match["id"]
        try:
            if match["kind"] == "i":
                identifier = int(match["id"])
                identifier.to_bytes(4)
            elif match["kind"] == "g":
                identifier = uuid.UUID(match["id"])
            elif match["kind"] == "b":
                identifier = base64.b64decode(match["id"], validate=True)
        except (ValueError, OverflowError):
            raise problem from None
        return cls(unquote(match["uri"]) if match["uri"] else int(match["index"] or 0), identifier)


class OpcUaDevice(DeviceSettings):
    timeout_s: Seconds = Field(4.0, alias="timeout")

    @field_validator("url")
    @classmethod
    def _with_port(cls, url: str) -> str:
        parts = split_network_url(url, "opc.tcp")
        return url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()


class OpcUaSignal(SignalSettings):
    node: str

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str) -> str:
        for text in expand_range(node):
            NodeAddress.parse(text)
        return node

    def _keys_along_range(self, count: int) -> list[dict[str, object]]:
        along = zip(super()._keys_along_range(count), self._expand("node", count), strict=True)
        return [keys | {"node": node} for keys, node in along]
