"""One connection to an MQTT broker.

paho keeps unacknowledged messages in memory and sends them again by itself. The spool does that
job here, so each connection gets a new client that never reconnects.
"""

import contextlib
import socket
import threading
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from heatledger.outputs.output import UnavailableError
from heatledger.outputs.settings import MqttSettings

_KEEPALIVE_S = 30
_MOST_IN_FLIGHT = 20
_UNSUPPORTED_VERSION = 132
_PACKET_OVERHEAD_BYTES = 12


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Connection:
    """Raises OSError if the broker cannot be reached."""

    def __init__(
        self, settings: MqttSettings, client_id: str, will: Message, protocol: MQTTProtocolVersion
    ) -> None:
        self._timeout_s = settings.timeout_s
        self._changed = threading.Condition()
        self._answers: dict[int, ReasonCode] = {}
        self._window, self._largest_bytes = _MOST_IN_FLIGHT, 2**28
        self.refusal: ReasonCode | None = None
        self.is_accepted = False
        self.problem: str | None = None

        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.on_connect, client.on_disconnect, client.on_publish = (
            self._on_connect,
            self._on_disconnect,
            self._on_publish,
        )
        client.connect_timeout = settings.timeout_s
        client.max_inflight_messages = 0  # `publish` keeps the window, which the broker may narrow
        client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.read_password())
        if settings.is_secure:
            client.tls_set_context(settings.tls_context())
        url = urlsplit(settings.url)
        client.connect(
            url.hostname or "", url.port or (8883 if settings.is_secure else 1883), _KEEPALIVE_S
        )
        if isinstance(stream := client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        with self._changed:
            if not self._changed.wait_for(
                lambda: self.is_accepted or self.problem, self._timeout_s
            ):
                self.problem = "the broker did not answer in time"

    @property
    def may_need_older_protocol(self) -> bool:
        """An old broker says so, or just hangs up."""
        return not self.is_accepted and (
            self.refusal is None or self.refusal.value == _UNSUPPORTED_VERSION
        )

    def _on_connect(
        self,
        _client: Client,
        _data: object,
        _flags: object,
        reason: ReasonCode,
        properties: Properties | None,
    ) -> None:
        with self._changed:
            if reason.is_failure:
                self.refusal, self.problem = reason, f"the broker refused the connection: {reason}"
            self.is_accepted = not reason.is_failure
            self._window = min(self._window, getattr(properties, "ReceiveMaximum", self._window))
            self._largest_bytes = getattr(properties, "MaximumPacketSize", self._largest_bytes)
            self._changed.notify()

    def _on_disconnect(self, *_arguments: object) -> None:
        with self._changed:
            self.problem = self.problem or "the connection was lost"
            self._changed.notify()

    def _on_publish(
        self, _client: Client, _data: object, mid: int, reason: ReasonCode, _properties: object
    ) -> None:
        with self._changed:
            self._answers[mid] = reason
            self._changed.notify()

    def publish(
        self, messages: Sequence[Message], timeout_s: float | None = None
    ) -> dict[int, str]:
        """By place, why the broker refused any. Only MQTT 5 tells."""
        refused: dict[int, str] = {}
        in_flight: dict[int, int] = {}
        for place, (topic, payload, retain) in enumerate(messages):
            if len(topic.encode()) + len(payload) + _PACKET_OVERHEAD_BYTES > self._largest_bytes:
                refused[place] = f"larger than the broker's limit of {self._largest_bytes} bytes"
                continue
            while len(in_flight) >= self._window:
                self._collect(in_flight, refused, timeout_s)
            in_flight[self._client.publish(topic, payload, qos=1, retain=retain).mid] = place
        while in_flight:
            self._collect(in_flight, refused, timeout_s)
        return refused

    def _collect(
        self, in_flight: dict[int, int], refused: dict[int, str], timeout_s: float | None
    ) -> None:
        with self._changed:
            self._changed.wait_for(
                lambda: self._answers or self.problem, timeout_s or self._timeout_s
            )
            answers, self._answers = self._answers, {}
        if not answers:
            self.problem = self.problem or "the broker did not acknowledge in time"
            raise UnavailableError(self.problem)
        for mid, reason in answers.items():
            place = in_flight.pop(mid, None)
            if place is not None and reason.is_failure:
                refused[place] = str(reason)

    def close(self) -> None:
        if self.problem is None:
            self._client.disconnect()
        elif isinstance(stream := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)  # without a farewell the broker sends the will
