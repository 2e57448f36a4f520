"""A Modbus endpoint that can misbehave on purpose, on a real socket or pty. No pymodbus in it."""

import contextlib
import os
import select
import socket
import struct
import threading
import time
import tty
from typing import NamedTuple

from tests.support.processes import free_port


class Asked(NamedTuple):
    unit: int
    function: int
    address: int
    count: int
    at_s: float


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


def usual_word(unit, address):
    """Each register has its own value, so that a reply in the wrong place shows."""
    return 1000 * unit + address


class Exchange:
    def __init__(self, device, asked, transaction, write):
        self._device, self.asked, self.transaction, self.write = device, asked, transaction, write
        unit, function, address, count, _ = asked
        words = [device.word(unit, a) for a in range(address, address + count)]
        if None in words:
            self.pdu = self.exception(2)
        elif function <= 2:
            bits = sum(bool(word) << n for n, word in enumerate(words))
            self.pdu = bytes([function, (count + 7) // 8]) + bits.to_bytes(
                (count + 7) // 8, "little"
            )
        else:
            self.pdu = struct.pack(f">BB{count}H", function, 2 * count, *words)

    def exception(self, code):
        return bytes([self.asked.function | 0x80, code])

    def frame(self, pdu=None, unit=None):
        body = bytes([unit or self.asked.unit]) + (pdu or self.pdu)
        if self._device.is_ascii:
            return b":%s%02X\r\n" % (body.hex().upper().encode(), -sum(body) & 255)
        if self._device.is_rtu:
            return with_crc(body)
        return self.transaction + struct.pack(">HH", 0, len(body)) + body

    def reply(self, pdu=None, unit=None):
        self._device.replied_at_s.append(time.monotonic())
        self.write(self.frame(pdu, unit))

    def reply_later(self, delay_s):
        """Other requests are answered meanwhile."""
        timer = threading.Timer(delay_s, self.reply)
        timer.daemon = True
        timer.start()


class ModbusEndpoint:
    """Set `word(unit, address)`, None for a hole, and `behave(exchange)`."""

    def __init__(self, scheme, folder):
        self.is_rtu, self.is_ascii = scheme.startswith("rtu"), scheme.startswith("ascii")
        self._is_serial = not scheme.endswith("tcp")
        self._path, self.port = folder / "ttyUSB0", free_port()
        where = f"{self._path}?baud=9600" if self._is_serial else f"127.0.0.1:{self.port}"
        self.url = f"modbus+{scheme}://{where}"
        self.word, self.behave = usual_word, Exchange.reply
        self.asked, self.replied_at_s = [], []
        self.connections = self.most_open = 0
        self.open_sockets = []
        self._stop = None

    def start(self):
        self._stop = stop = threading.Event()
        if self._is_serial:
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            self._path.symlink_to(os.ttyname(theirs))
            job = self._serve_pty, ours, theirs, stop
        else:
            job = self._accept, socket.create_server(("127.0.0.1", self.port)), stop
        self._thread = threading.Thread(target=job[0], args=job[1:], daemon=True)
        self._thread.start()

    def stop(self):
        if self._stop is not None:
            self._stop.set()
            self._thread.join()
            self.drop_connections()
            self._path.unlink(missing_ok=True)

    def drop_connections(self):
        for connection in list(self.open_sockets):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _serve_pty(self, ours, theirs, stop):
        with os.fdopen(ours, "r+b", buffering=0) as port, os.fdopen(theirs, "rb"):

            def read(size):
                while not stop.is_set():
                    if select.select([port], [], [], 0.02)[0]:
                        return port.read(size)
                return b""

            self._serve(read, port.write)

    def _accept(self, listener, stop):
        listener.settimeout(0.02)
        with listener:
            while not stop.is_set():
                with contextlib.suppress(TimeoutError):
                    connection, _ = listener.accept()
                    self.open_sockets.append(connection)
                    self.connections += 1
                    self.most_open = max(self.most_open, len(self.open_sockets))
                    threading.Thread(
                        target=self._serve_socket, args=[connection], daemon=True
                    ).start()

    def _serve_socket(self, connection):
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(connection.recv, connection.sendall)
        self.open_sockets.remove(connection)

    def _serve(self, read, write):
        def write_quietly(data):
            with contextlib.suppress(OSError, ValueError):
                write(data)

        size, request = 17 if self.is_ascii else 8 if self.is_rtu else 12, b""
        while data := read(size - len(request)):
            request += data
            if len(request) == size:
                body = request[:6] if self.is_rtu else request[6:]
                if self.is_ascii:
                    checked = bytes.fromhex(request[1:-2].decode())
                    assert sum(checked) % 256 == 0
                    body = checked[:6]
                fields = struct.unpack(">BBHH", body)
                self.asked.append(Asked(*fields, time.monotonic()))
                self.behave(Exchange(self, self.asked[-1], request[:2], write_quietly))
                request = b""
