"""M-Bus meters that can misbehave on purpose, on a real socket or pty. No driver code in it."""

import os
import select
import socket
import threading
import tty

ACK = b"\xe5"
# 37,351 kWh, 561.08 m³, 34.7 kW, 0.543 m³/h, 101.69 °C and 46.16 °C
USUAL = "0406e7910000 04142cdb0000 042d5b010000 043b1f020000 0259b927 025d0812"


def long_frame(body):
    return bytes([0x68, len(body), len(body), 0x68, *body, sum(body) & 0xFF, 0x16])


def telegram(records=USUAL, address=5, meter_id="12345678", medium=4, status=0, signature="0000"):
    header = bytes([8, address, 0x72, *bytes.fromhex(meter_id)[::-1], 0x2D, 0x2C, 1, medium, 0])
    return long_frame(header + bytes([status]) + bytes.fromhex(signature + records))


def kwh_record(kwh, vif="06"):
    return "04" + vif + int(kwh).to_bytes(4, "little").hex()


class Meter:
    """It has the address and the id of its first frame, and follows the frame count bit."""

    def __init__(self, *frames):
        self.frames = list(frames)
        self.address = frames[0][5]
        self.id = frames[0][7:11]
        self.sent = []
        """The place of each telegram that it has sent."""
        self._is_selected = False
        self._place = -1
        self._last_bit = None

    def hear(self, request):
        if request[0] == 0x68:
            self._is_selected = request[7:11] == self.id
            return ACK * self._is_selected
        control, address = request[1:3]
        if not (address in (self.address, 254) or (address == 253 and self._is_selected)):
            return b""
        if control == 0x40:
            self._place = -1
            self._last_bit = 0
            self._is_selected = False
            return ACK
        if control & 0x20 != self._last_bit:
            self._place = (self._place + 1) % len(self.frames)
        self._last_bit = control & 0x20
        self.sent.append(self._place)
        return self.frames[self._place]


def is_harmless(request):
    """A link reset, a request for data, or a selection by id."""
    if request[0] == 0x10:
        is_whole = request[3:] == bytes([sum(request[1:3]) & 0xFF, 0x16])
        return is_whole and request[1] in (0x40, 0x5B, 0x7B)
    return request == long_frame(b"\x53\xfd\x52" + request[7:11] + b"\xff" * 4)


class Wire:
    def __init__(self, *meters):
        self.meters = list(meters)
        self.requests = []
        self.distort = lambda request, reply: reply

    def answer(self, request):
        self.requests.append(request)
        replies = [reply for meter in self.meters if (reply := meter.hear(request))]
        joined = bytearray(b"\xff" * max(map(len, replies), default=0))
        for reply in replies:  # a zero bit of any meter wins
            for place, byte in enumerate(reply):
                joined[place] &= byte
        return self.distort(request, bytes(joined))


class Port(Wire):
    """The wire behind a TCP gateway that takes one connection at a time, or behind a pty."""

    def __init__(self, kind, folder):
        super().__init__()
        self._stop = threading.Event()
        if kind == "pty":
            ours, self._theirs = os.openpty()
            tty.setraw(self._theirs)
            self.path = folder / "ttyUSB0"
            self.path.symlink_to(os.ttyname(self._theirs))
            self.url = f"mbus://{self.path}?baud=9600"
            self._thread = threading.Thread(target=self._serve_pty, args=[ours], daemon=True)
        else:
            listener = socket.create_server(("127.0.0.1", 0))
            self.url = f"mbus+tcp://127.0.0.1:{listener.getsockname()[1]}"
            self._thread = threading.Thread(target=self._accept, args=[listener], daemon=True)
        self._thread.start()

    def stop(self):
        self._stop.set()
        self._thread.join()

    def _is_ready(self, file):
        while not self._stop.is_set():
            if select.select([file], [], [], 0.02)[0]:
                return True
        return False

    def _serve_pty(self, ours):
        self._serve(ours)
        self.path.unlink()
        os.close(ours)
        os.close(self._theirs)

    def _accept(self, listener):
        with listener:
            while self._is_ready(listener):
                with listener.accept()[0] as connection:
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._serve(connection.fileno())

    def _serve(self, file):
        heard = b""
        try:
            while self._is_ready(file) and (data := os.read(file, 4096)):
                heard += data
                while len(heard) >= 5:
                    size = 5 if heard[0] == 0x10 else heard[1] + 6
                    if len(heard) < size:
                        break
                    reply = self.answer(heard[:size])
                    heard = heard[size:]
                    for start in range(0, len(reply), 32):
                        os.write(file, reply[start : start + 32])
        except ConnectionError:
            pass
