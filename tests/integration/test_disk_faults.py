"""A full, read-only or corrupt disk under the real daemon."""

import contextlib
import os
import subprocess
import time

import pytest

from tests.support.processes import wait_for
from tests.support.rig import influx_output, is_whole, mqtt_output, seqs


@pytest.fixture
def small_disk(rig):
    rig.state.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", rig.state], capture_output=True
    ).returncode:
        reason = "mounting a tmpfs takes root"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    yield rig.state
    subprocess.run(["umount", "--lazy", rig.state], check=True)


def fill(disk):
    with contextlib.suppress(OSError), (disk / "filler").open("ab") as filler:
        filler.write(bytes(8_000_000))


def alarm(heard, name):
    return [record["active"] for record in heard.records(f"alarms/{name}")]


def wait_for_more(heard, count):
    wanted = len(heard.payloads("stores/tank")) + count
    wait_for(lambda: len(heard.payloads("stores/tank")) >= wanted)


def test_a_full_disk_stops_neither_measuring_nor_publishing(rig, small_disk, mosquitto, influxdb):
    rig.write(mqtt_output(mosquitto) + influx_output(influxdb))
    influxdb.stop()
    heard, daemon = mosquitto.subscribe(), rig.run()
    wait_for_more(heard, 5)
    fill(small_disk)
    wait_for(lambda: alarm(heard, "disk_unwritable") == [True])
    wait_for_more(heard, 20)
    (small_disk / "filler").unlink()
    wait_for(lambda: alarm(heard, "disk_unwritable") == [True, False])
    daemon.crash()

    influxdb.start()
    rig.run()
    count = len(seqs(heard.records("stores/tank")))
    wait_for(lambda: len(influxdb.query("SELECT seq FROM store")) > count)
    assert is_whole(influxdb.query("SELECT seq FROM store"))
    assert [
        row["active"]
        for row in influxdb.query("SELECT active FROM alarm WHERE alarm = 'disk_unwritable'")
    ] == [1, 0]


@pytest.mark.parametrize("trouble", ["full", "read-only"])
def test_it_starts_on_a_disk_that_cannot_be_written(rig, small_disk, mosquitto, trouble):
    rig.write(mqtt_output(mosquitto))
    heard, daemon = mosquitto.subscribe(), rig.run()
    wait_for_more(heard, 10)
    daemon.crash()
    if trouble == "full":
        fill(small_disk)
    else:
        subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    daemon = rig.run()
    wait_for(lambda: alarm(heard, "disk_unwritable"))
    wait_for_more(heard, 10)
    daemon.stop()
    assert len(set(heard.payloads("stores/tank"))) == len(seqs(heard.records("stores/tank")))


@pytest.mark.parametrize("damage", ["header", "pages", "emptied"])
def test_a_corrupt_spool_is_set_aside_and_the_totals_recover(rig, mosquitto, damage):
    rig.write(mqtt_output(mosquitto))
    heard, daemon = mosquitto.subscribe(), rig.run()
    wait_for_more(heard, 25)
    daemon.crash()
    time.sleep(0.2)
    before = heard.records("stores/tank")
    spool = rig.state / "spool.sqlite"
    start = {"header": b"", "pages": spool.read_bytes()[:4096], "emptied": None}[damage]
    spool.write_bytes(b"" if start is None else start + b"\xaa" * 100_000)
    for log in rig.state.glob("spool.sqlite-*"):
        log.unlink()

    rig.run()
    wait_for(lambda: alarm(heard, "spool_corrupt") == [True])
    wait_for_more(heard, 3)
    first = heard.records("stores/tank")[len(before)]
    assert first["seq"] > before[-1]["seq"]
    assert 0.3 * before[-1]["charged_kwh"] < first["charged_kwh"] <= before[-1]["charged_kwh"]
    assert first["gap_s"] > 0
    assert len(list(rig.state.glob("spool.sqlite.corrupt-*"))) == (damage != "emptied")


def test_a_filling_spool_raises_its_alarm(rig, mosquitto):
    mosquitto.stop()
    limit = {'min_free = "0MB"': 'min_free = "0MB"\nmax_size = "140kB"'}
    rig.write(mqtt_output(mosquitto), **limit)
    rig.run().wait_for_log("alarm spool_filling: The spool is")
    assert "spool_filling" in rig.status()["alarms"]
