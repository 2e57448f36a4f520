"""Stands between a client and an MQTT broker, and ends connections on purpose."""

import contextlib
import socket
import threading

from tests.support.processes import free_port


def packets(connection):
    with connection.makefile("rb") as stream:
        while head := stream.read(1):
            size = shift = 0
            while byte := stream.read(1):
                head, size, shift = head + byte, size | (byte[0] & 127) << shift, shift + 7
                if byte[0] < 128:
                    break
            yield head + stream.read(size)


class Relay:
    """`admit(packet, number)` returns False to hang up, and None to swallow the packet."""

    def __init__(self, broker):
        self._broker, self.connections = broker, 0
        self.admit = lambda packet, number: True
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                self.connections += 1
                threading.Thread(target=self._pass_on, args=[client], daemon=True).start()

    def _pass_on(self, client):
        with (
            client,
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", self._broker.port)) as broker,
        ):
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._pass_back, args=[broker, client], daemon=True)
            back.start()
            for number, packet in enumerate(packets(client)):
                if (verdict := self.admit(packet, number)) is False:
                    break
                if verdict:
                    broker.sendall(packet)
            back.join(0.05)  # for the acknowledgements that are on their way
            broker.shutdown(socket.SHUT_RDWR)

    @staticmethod
    def _pass_back(broker, client):
        with contextlib.suppress(OSError):
            while data := broker.recv(65536):
                client.sendall(data)
        with contextlib.suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
