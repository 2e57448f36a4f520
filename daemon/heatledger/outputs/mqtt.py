"""Publishes records to an MQTT broker, at QoS 1.

paho keeps unacknowledged messages in memory and sends them again by itself. The spool does that
job here, so each connection gets a new client that never reconnects.
"""

import contextlib
import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from heatledger.outputs.output import Entry, UnavailableError
from heatledger.outputs.settings import MqttSettings
from heatledger_drivers.condition import describe

_KEEPALIVE_S = 30
_MOST_IN_FLIGHT = 20


class _Connection:
    def __init__(self, settings: MqttSettings, client_id: str, status_topic: str) -> None:
        self._timeout_s = settings.timeout_s
        self._changed = threading.Condition()
        self._is_accepted = False
        self._acknowledged = 0
        self.problem: str | None = None

        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False
        )
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.connect_timeout = settings.timeout_s
        client.max_inflight_messages = _MOST_IN_FLIGHT
        client.will_set(status_topic, "offline", qos=1, retain=True)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.read_password())
        url = urlsplit(settings.url)
        if url.scheme == "mqtts":
            client.tls_set_context(ssl.create_default_context(cafile=settings.ca_file))
        client.connect(
            url.hostname or "", url.port or (8883 if url.scheme == "mqtts" else 1883), _KEEPALIVE_S
        )
        client.loop_start()

    def _on_connect(
        self,
        _client: Client,
        _data: object,
        _flags: object,
        reason: ReasonCode,
        _properties: object,
    ) -> None:
        with self._changed:
            if reason.is_failure:
                self.problem = f"the broker refused the connection: {reason}"
            self._is_accepted = not reason.is_failure
            self._changed.notify()

    def _on_disconnect(self, *_arguments: object) -> None:
        with self._changed:
            self.problem = self.problem or "the connection was lost"
            self._changed.notify()

    def _on_publish(self, *_arguments: object) -> None:
        with self._changed:
            self._acknowledged += 1
            self._changed.notify()

    def _wait_until(self, is_done: Callable[[], bool], timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: is_done() or self.problem, timeout_s)
            if not is_done():
                self.problem = self.problem or "the broker did not answer in time"
                raise UnavailableError(self.problem)

    def wait_until_accepted(self) -> None:
        self._wait_until(lambda: self._is_accepted, self._timeout_s)

    def publish(self, messages: Sequence[tuple[str, bytes, bool]], timeout_s: float) -> None:
        self._acknowledged = 0
        for topic, payload, retain in messages:
            self._client.publish(topic, payload, qos=1, retain=retain)
        self._wait_until(lambda: self._acknowledged >= len(messages), timeout_s)

    def close(self) -> None:
        if self.problem is None:
            self._client.disconnect()
        elif isinstance(stream := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)  # without a farewell the broker sends the will


class MqttOutput:
    def __init__(self, settings: MqttSettings, site: str, name: str) -> None:
        self._settings = settings
        self._root = f"heatledger/{site}"
        self._client_id = settings.client_id or f"heatledger-{secrets.token_hex(6)}"
        self._connection: _Connection | None = None

    def connect(self) -> None:
        if self._connection is not None and self._connection.problem is None:
            return
        self.close()
        try:
            self._connection = _Connection(self._settings, self._client_id, f"{self._root}/status")
        except OSError as error:
            raise UnavailableError(describe(error)) from None
        self._connection.wait_until_accepted()
        self._connection.publish(
            [(f"{self._root}/status", b"online", True)], self._settings.timeout_s
        )

    def send(self, entries: Sequence[Entry]) -> None:
        assert self._connection is not None
        self._connection.publish(
            [(f"{self._root}/{e.kind}/{e.name}", e.body, e.kind == "stores") for e in entries],
            self._settings.timeout_s,
        )

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            if connection.problem is None:
                with contextlib.suppress(UnavailableError):
                    connection.publish([(f"{self._root}/status", b"offline", True)], timeout_s=0.5)
            connection.close()
