"""Publishes records to an MQTT broker, at QoS 1."""

import contextlib
import secrets
from collections.abc import Sequence

from paho.mqtt.enums import MQTTProtocolVersion

from heatledger.outputs.mqtt_connection import Connection, Message
from heatledger.outputs.output import UnavailableError
from heatledger.outputs.settings import MqttSettings
from heatledger.records import Entry
from heatledger_drivers.condition import describe

_PROTOCOLS = {"5": [MQTTProtocolVersion.MQTTv5], "3.1.1": [MQTTProtocolVersion.MQTTv311]}
_PROTOCOLS["auto"] = _PROTOCOLS["5"] + _PROTOCOLS["3.1.1"]


class MqttOutput:
    def __init__(self, settings: MqttSettings, site: str, client_id: str | None) -> None:
        """Without a `client_id` it is a backfill, which must not pass for the daemon."""
        self._settings = settings
        self._root = f"heatledger/{site}"
        # A steady id makes the broker end a half-open connection before its will can do harm.
        self._is_daemon = client_id is not None
        self._client_id = (
            (settings.client_id or client_id) if client_id else f"heatledger-{secrets.token_hex(6)}"
        )
        self._connection: Connection | None = None

    def _status(self, word: bytes) -> Message:
        topic = "status" if self._is_daemon else "backfill"
        return Message(f"{self._root}/{topic}", word, retain=self._is_daemon)

    def connect(self) -> None:
        if self._connection is not None and self._connection.problem is None:
            return
        for protocol in _PROTOCOLS[self._settings.protocol]:
            self.close()
            try:
                connection = Connection(
                    self._settings, self._client_id, self._status(b"offline"), protocol
                )
            except OSError as error:
                raise UnavailableError(describe(error)) from None
            self._connection = connection
            if not connection.may_need_older_protocol:
                break
        if connection.problem is not None:
            raise UnavailableError(connection.problem)
        connection.publish([self._status(b"online")])

    def send(self, entries: Sequence[Entry]) -> dict[int, str]:
        assert self._connection is not None
        messages = [
            Message(f"{self._root}/{e.kind}/{e.name}", e.body, e.is_newest) for e in entries
        ]
        return {
            entries[place].id: reason
            for place, reason in self._connection.publish(messages).items()
        }

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            if connection.problem is None:
                with contextlib.suppress(UnavailableError):
                    connection.publish([self._status(b"offline")], timeout_s=0.5)
            connection.close()
