import json

from tests.support.mqtt_publisher import broker_site, publisher_command
from tests.support.processes import heatledger, wait_for
from tests.support.sites import Bench

SITE = '[site]\nname = "plant"\ninterval = "100ms"\nstate_dir = "state"\n'
STORE = """
[stores.tank]
kind = "water"
probes = "T{1..4}"
heights = { first = 0.5, step = 1 }
shape = { kind = "box", width = 10, length = 10, height = 4 }
reference = 45
full = 95
"""
PROBES = '"T{1..4}" = topic = "plant/tank", json = "probes.t{1..4}", unit = "degC"'


def test_a_store_goes_stale_and_then_bad_when_its_publisher_stops(mosquitto, processes):
    site = processes.folder / "site.toml"
    site.write_text(
        SITE
        + broker_site(mosquitto.url, PROBES, stale_after='"2s"', bad_after='"4s"')
        + STORE
        + '[spool]\ncommit_interval = "200ms"\nmin_free = "0MB"\n'
        + f'[outputs.mqtt]\nurl = "{mosquitto.url}"\n'
    )
    message = json.dumps({"probes": {"t1": 50, "t2": 60, "t3": 70, "t4": 80}})
    repeats = ["--repeat", "9999", "--repeat-delay", "0.2"]
    command = publisher_command(mosquitto.port, "plant/tank", "-r", "-m", message, *repeats)
    heard = mosquitto.subscribe()

    def qualities():
        return [record["quality"] for record in heard.records("stores/tank")]

    def is_offline():
        return [r["active"] for r in heard.records("alarms/device_offline.broker")][-1:] == [True]

    publisher = processes.start(*command)
    assert "80 degC" in heatledger("read", site)
    daemon = processes.heatledger("run", site)
    daemon.wait_until(lambda: "good" in qualities())
    publisher.crash()
    first_good = qualities().index("good")
    daemon.wait_until(lambda: "bad" in qualities()[first_good:])
    assert list(dict.fromkeys(qualities()[first_good:])) == ["good", "stale", "bad"]
    assert 9000 < heard.records("stores/tank")[first_good]["energy_kwh"] < 9300
    wait_for(is_offline)

    processes.start(*command)
    daemon.wait_until(lambda: qualities()[-1] == "good")
    daemon.stop()


def test_a_heartbeat_that_is_published_seldom_is_not_frozen():
    signals = f'{PROBES}\nbeat = topic = "plant/beat"'
    text = SITE + broker_site("mqtt://127.0.0.1", signals, heartbeat='"beat"') + STORE
    bench = Bench(text, step_s=20, is_live=True)
    for step in range(40):
        assert bench.step(T=[50, 60, 70, 80], beat=step // 12)["quality"] == "good"
    for _ in range(15):
        fields = bench.step()
    assert fields["quality"] == "stale"
