"""One connection to a broker, which only subscribes.

paho is driven from the event loop and has no thread, so that `Pace` governs all of its work. It
speaks MQTT 3.1.1, which also tells of a refused subscription and of a retained message.
"""

import asyncio
import concurrent.futures
import contextlib
import os
import select
import threading
import time
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from heatledger_drivers.mqtt.pace import Pace
from heatledger_drivers.mqtt.payloads import LARGEST_PAYLOAD_BYTES
from heatledger_drivers.mqtt.settings import MqttDevice

_KEEPALIVE_S = 10
_CHUNK_BYTES = 65_536
_KEPT_BYTES = LARGEST_PAYLOAD_BYTES + 2 * _CHUNK_BYTES  # a topic may take 64 KiB
_MOST_PACKETS_AT_ONCE = 50
_LONGEST_BEHIND_S = 10.0


class RefusedError(Exception):
    """The broker has turned the connection down."""


class FloodError(Exception):
    """Hanging up is the only way to be rid of a backlog."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool
    came_at_s: float
    """Monotonic. For a message that has waited in the socket, the earliest that it can be."""


class _BoundedClient(Client):
    """paho would gather a packet of up to 256 MB. This drops what lies beyond the limit."""

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][_KEPT_BYTES:]
        return super()._sock_recv(min(bufsize, _CHUNK_BYTES))


class Link:
    def __init__(self, settings: MqttDevice, pace: Pace) -> None:
        self._settings = settings
        self._pace = pace
        self._messages: list[Message] = []
        self._unanswered: dict[int | None, str] = {}
        self._answered_at_s = 0.0
        self._caught_up_at_s = 0.0
        self._is_accepted = False
        self._refusal: str | None = None
        self.refused_topics: set[str] = set()
        self._client = client = _BoundedClient(
            CallbackAPIVersion.VERSION2,
            settings.client_id or f"heatledger{os.urandom(6).hex()}",
            transport="websockets" if settings.url.startswith("ws") else "tcp",
            reconnect_on_failure=False,
        )
        client.connect_timeout = settings.timeout_s
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message

    async def open(self) -> None:
        # Not in the loop's executor, where a connection that hangs would hold up the exit.
        dialled: concurrent.futures.Future[None] = concurrent.futures.Future()
        dialled.set_running_or_notify_cancel()
        threading.Thread(target=self._dial, args=[dialled], daemon=True).start()
        async with asyncio.timeout(self._settings.timeout_s):
            try:
                await asyncio.wrap_future(dialled)
            except asyncio.CancelledError:
                abandoned = self._client
                dialled.add_done_callback(lambda _: _hang_up(abandoned))
                raise
            self._pace.resume()
            self._caught_up_at_s = time.monotonic()
            while not self._is_accepted:
                await self.receive(self._settings.timeout_s)

    def _dial(self, dialled: concurrent.futures.Future[None]) -> None:
        settings = self._settings
        url = urlsplit(settings.url)
        try:
            self._client.ws_set_options(path=url.path or "/mqtt")
            if settings.username is not None:
                self._client.username_pw_set(settings.username, settings.read_password())
            if settings.is_secure:
                self._client.tls_set_context(settings.tls_context())
            self._client.connect(url.hostname or "", url.port or 0, _KEEPALIVE_S)
        except Exception as error:
            dialled.set_exception(error)
        else:
            dialled.set_result(None)

    def close(self) -> None:
        if self._caught_up_at_s:  # else the socket is still the dialling thread's
            _hang_up(self._client)

    @property
    def is_subscribing(self) -> bool:
        return bool(self._unanswered)

    async def subscribe(self, topics: Iterable[str]) -> None:
        """One to a packet, as some brokers take only a few."""
        for topic in topics:
            _, packet_id = self._client.subscribe(topic)
            self._unanswered[packet_id] = topic
            self._answered_at_s = time.monotonic()
            await self._pace.rest_if_due()

    async def receive(self, longest_s: float) -> list[Message]:
        """The next few messages, if any. Raises when the connection has ended."""
        await self._pace.rest_if_due()
        if not self._has_data():
            await self._wait_for_data(longest_s)
            self._caught_up_at_s = time.monotonic()
        elif time.monotonic() - self._caught_up_at_s > _LONGEST_BEHIND_S:
            raise FloodError("messages come faster than they can be read")
        for _ in range(_MOST_PACKETS_AT_ONCE):
            if not self._has_data():
                self._caught_up_at_s = time.monotonic()
                break
            self._check(self._client.loop_read())
            if self._pace.is_due or sum(len(m.payload) for m in self._messages) > _CHUNK_BYTES:
                break
        if self._client.want_write():
            self._check(self._client.loop_write())
        if self._client.loop_misc():
            raise TimeoutError("the broker has stopped answering")
        if self._unanswered and self._caught_up_at_s > (
            self._answered_at_s + self._settings.timeout_s
        ):
            raise TimeoutError("the broker does not answer a subscription")
        messages = self._messages
        self._messages = []
        return messages

    def _check(self, error_code: int) -> None:
        if self._refusal is not None:
            raise RefusedError(f"the broker refused the connection: {self._refusal}")
        if error_code:
            raise ConnectionError("the connection was lost")

    def _descriptor(self) -> int:
        if (stream := self._client.socket()) is None:
            raise ConnectionError("the connection was lost")
        return stream.fileno()

    def _has_data(self) -> bool:
        watcher = select.poll()
        watcher.register(self._descriptor(), select.POLLIN)
        decrypted_bytes = getattr(self._client.socket(), "pending", int)()
        return bool(decrypted_bytes or watcher.poll(0))

    async def _wait_for_data(self, longest_s: float) -> None:
        loop = asyncio.get_running_loop()
        descriptor = self._descriptor()
        woken = asyncio.Event()
        timer = loop.call_later(longest_s, woken.set)
        loop.add_reader(descriptor, woken.set)
        try:
            await woken.wait()
        finally:
            timer.cancel()
            loop.remove_reader(descriptor)
            self._pace.resume()

    def _on_connect(
        self, _client: Client, _data: object, _flags: object, reason: ReasonCode, _more: object
    ) -> None:
        self._is_accepted = not reason.is_failure
        self._refusal = str(reason) if reason.is_failure else None

    def _on_subscribe(
        self, _client: Client, _data: object, mid: int, reasons: list[ReasonCode], _more: object
    ) -> None:
        self._answered_at_s = time.monotonic()
        if (topic := self._unanswered.pop(mid, None)) is None:
            return
        if any(reason.is_failure for reason in reasons):
            self.refused_topics.add(topic)
        else:
            self.refused_topics.discard(topic)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        self._messages.append(Message(message.topic, payload, message.retain, self._caught_up_at_s))


def _hang_up(client: Client) -> None:
    with contextlib.suppress(OSError):
        client.disconnect()
        if (stream := client.socket()) is not None:
            stream.close()
