"""A small live site: one tank behind a Modbus endpoint, charged at a steady 360 kW."""

import json
import struct
import time

from tests.support.modbus_device import ModbusEndpoint
from tests.support.processes import heatledger

POWER_KW = 360
SITE = """
[site]
name = "rig"
interval = "100ms"
state_dir = "state"
[spool]
commit_interval = "200ms"
min_free = "0MB"
[devices.io]
url = "{url}"
[signals]
"T{{1..4}}" = {{ device = "io", holding = 0, unit = "degC" }}
P = {{ device = "io", holding = 4, unit = "kW" }}
E_in = {{ device = "io", holding = 5, type = "uint32", unit = "Wh" }}
E_out = {{ device = "io", holding = 7, type = "uint32", unit = "Wh" }}
[stores.tank]
kind = "water"
probes = "T{{1..4}}"
heights = {{ first = 0.5, step = 1 }}
shape = {{ kind = "box", width = 10, length = 10, height = 4 }}
reference = 45
full = 95
meters.main = {{ power = "P" }}
meters.counters = {{ charged = "E_in", discharged = "E_out" }}
"""


class Rig:
    def __init__(self, processes):
        self._processes, self.folder = processes, processes.folder
        self.site, self.state = self.folder / "site.toml", self.folder / "state"
        self.endpoint = ModbusEndpoint("tcp", self.folder)
        self.endpoint.behave = self._answer
        self._started_s, self.power_kw = time.monotonic(), POWER_KW
        self.endpoint.start()
        self.write()

    def _answer(self, exchange):
        counted_wh = round((time.monotonic() - self._started_s) * POWER_KW / 3.6)
        data = struct.pack(">5H2I", 50, 60, 70, 80, self.power_kw, counted_wh, 0)
        wanted = data.ljust(4000, b"\0")[2 * exchange.asked.address :][: 2 * exchange.asked.count]
        exchange.reply(exchange.pdu[:2] + wanted)

    def write(self, more="", **replacements):
        text = SITE.format(url=self.endpoint.url) + more
        for old, new in replacements.items():
            assert old in text
            text = text.replace(old, new)
        self.site.write_text(text)

    def run(self, **options):
        daemon = self._processes.heatledger("run", self.site, **options)
        daemon.wait_for_log("is running")
        return daemon

    def status(self):
        return json.loads(heatledger("status", self.site, "--json"))


def mqtt_output(broker):
    return f'[outputs.mqtt]\nurl = "{broker.url}"\ntimeout = "2s"\n'


def influx_output(server, api="v1"):
    return (
        f'[outputs.influxdb]\nurl = "{server.url}"\napi = "{api}"\nbucket = "heat"\ntimeout = '
        f'"2s"\n'
    )


def seqs(records):
    return sorted({record["seq"] for record in records})


def is_whole(records):
    return seqs(records) == list(range(1, len(seqs(records)) + 1))
