"""Plants that need more than plain signals, run live over Modbus."""

import json
import re
import struct

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.modbus_device import ModbusEndpoint
from tests.support.processes import free_port, heatledger, wait_for

SITE = """
[site]
name = "campus"
interval = "100ms"
state_dir = "state"
units = "us"
[spool]
min_free = "0MB"
[devices.io]
url = "{url}"
[signals]
"T{{1..4}}" = {{ device = "io", holding = 0, unit = "degF" }}
warm = {{ device = "io", holding = 4, unit = "degF" }}
chilled = {{ device = "io", holding = 5, unit = "degF" }}
flow = {{ device = "io", holding = 6, unit = "gpm", invalid = [9999] }}
XV-200 = {{ device = "io", holding = 7 }}
net = {{ compute = "where(`XV-200` > 0.5, 1, -1) * flow", unit = "gpm" }}
[stores.tank]
kind = "water"
probes = "T{{1..4}}"
heights = {{ first = "6 ft", step = "12 ft" }}
shape = {{ kind = "cylinder", diameter = "60 ft", height = "48 ft" }}
reference = "54 degF"
full = "40 degF"
meters.main = {{ flow = "net", hot = "warm", cold = "chilled" }}
[outputs.mqtt]
url = "{broker}"
[web]
listen = "127.0.0.1:{port}"
"""
# By the trade's rules of thumb: 8.34 lb a gallon, and tons = gpm · ΔT / 24.
TON_HOURS = 1_015_200 * 8.34 * 14 / 12_000
TONS = 1200 * 14 / 24


@pytest.fixture
def tank(processes):
    endpoint = ModbusEndpoint("tcp", processes.folder)
    endpoint.registers = [40, 54, 54, 54, 54, 40, 1200, 1]

    def answer(exchange):
        data = struct.pack(">8H", *endpoint.registers)
        wanted = data[2 * exchange.asked.address :][: 2 * exchange.asked.count]
        exchange.reply(exchange.pdu[:2] + wanted)

    endpoint.behave = answer
    endpoint.start()
    yield endpoint
    endpoint.stop()


def test_a_chilled_tank_with_an_unsigned_meter_and_a_valve(processes, mosquitto, tank):
    heard = mosquitto.subscribe()
    site, port = processes.folder / "site.toml", free_port()
    site.write_text(SITE.format(url=tank.url, broker=mosquitto.url, port=port))
    assert json.loads(heatledger("read", site, "--json"))["net"]["value"] == 1200
    daemon = processes.heatledger("run", site)
    daemon.wait_for_log("is running")

    def latest(topic):
        return (heard.records(topic) or [{}])[-1]

    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        card = page.locator("article")
        expect(card.locator(".pill.charging")).to_be_visible()
        expect(card).to_contain_text("25.0 %")
        expect(card.locator("svg")).to_contain_text("54.0 °F")
        text = re.sub(r"\u202f", "", card.inner_text())
        assert float(re.search(r"of (\d+) ton-h", text)[1]) == pytest.approx(TON_HOURS, rel=0.01)
        assert float(re.search(r"(\d+) tons", text)[1]) == pytest.approx(TONS, rel=0.01)
        assert not re.search("kW|°C", text)
        tank.registers[7] = 0
        expect(card.locator(".pill.discharging")).to_be_visible()

    wait_for(lambda: latest("stores/tank").get("discharged_kwh", 0) > 0)
    assert latest("stores/tank")["power_kw"] == pytest.approx(-TONS * 3.517, rel=0.01)
    assert latest("signals/computed")["values"] == {"net": -1200}
    tank.registers[6] = 9999
    wait_for(lambda: latest("signals/computed")["quality"] == {"net": "bad"})
    wait_for(lambda: latest("stores/tank")["quality"] == "bad")
    daemon.stop()
