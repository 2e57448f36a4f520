"""The real daemon between the simulator, Mosquitto and InfluxDB."""

from datetime import datetime

import numpy as np
import pytest

from tests.support.processes import wait_for
from tests.support.servers import V2Front
from tests.support.sites import column, read_csv

STORES = ("ship1", "ship2", "ship3")


def seconds(rows):
    return [datetime.fromisoformat(row["time"]).timestamp() for row in rows]


@pytest.fixture
def plant(processes, tmp_path):
    """The folder in which a running simulator records. Its site file has no outputs."""
    folder = tmp_path / "plant"
    ports = ["--modbus-port", 0, "--opcua-port", 0]
    simulator = processes.heatledger(
        "simulate", "cavern", "--speed", 1500, "--record", folder, *ports
    )
    simulator.wait_for_log("Ctrl-C")
    text = (folder / "site.toml").read_text().partition("[outputs.mqtt]")[0]
    (folder / "site.toml").write_text(text.replace("[site]", '[site]\nstate_dir = "state"'))
    return folder


def add_to_site(plant, text):
    with (plant / "site.toml").open("a") as site:
        site.write(text)
    return plant / "site.toml"


def test_results_reach_both_outputs_and_match_the_truth(plant, processes, mosquitto, influxdb):
    with V2Front(influxdb) as front:
        site = add_to_site(
            plant,
            f'[outputs.mqtt]\nurl = "{mosquitto.url}"\n[outputs.influxdb]\nurl = "{front.url}"\n'
            'bucket = "heat"\norg = "plant"\ntoken = "hunter2"\n',
        )
        heard = mosquitto.subscribe()
        daemon = processes.heatledger("run", site)
        daemon.wait_until(lambda: len(heard.payloads("stores/total")) >= 60)
        daemon.stop()
        wait_for(lambda: heard.payloads("cavern/status") == [b"online", b"offline"])
    assert "hunter2" not in daemon.log
    query = {"bucket": "heat", "org": "plant", "precision": "ms"}
    assert front.requests[0] == ("/api/v2/write", query, "Token hunter2")

    truth = read_csv(plant / "truth.csv")
    for store in STORES:
        published = heard.records(f"heatledger/cavern/stores/{store}")
        stored = influxdb.query(f"SELECT * FROM store WHERE site = 'cavern' AND store = '{store}'")
        assert [record["seq"] for record in published] == list(range(1, len(published) + 1))
        assert [{key: row.get(key) for key in published[0]} for row in stored] == published
        assert np.mean([record["quality"] == "good" for record in published]) > 0.9

        true_kwh = np.interp(
            seconds(published), seconds(truth), column(truth, f"{store}.energy_kwh")
        )
        energy_kwh = np.array([record["energy_kwh"] for record in published])
        assert np.abs(energy_kwh - true_kwh).max() < 0.005 * published[0]["capacity_kwh"]
        assert np.ptp(true_kwh) > 0.005 * published[0]["capacity_kwh"]

    from_plc = heard.records("heatledger/cavern/signals/plc")[-1]
    [row] = influxdb.query(
        "SELECT * FROM signal WHERE signal = 'ship1_level' ORDER BY time DESC LIMIT 1"
    )
    assert row["value"] == from_plc["values"]["ship1_level"] == pytest.approx(24, abs=0.3)
    assert row["filtered"] == from_plc["filtered"]["ship1_level"]
    assert (row["quality"], from_plc["quality"]) == ("good", {})


def test_records_wait_for_the_outputs_and_totals_outlive_a_restart(
    plant, processes, mosquitto, influxdb
):
    site = add_to_site(
        plant,
        f'[outputs.mqtt]\nurl = "{mosquitto.url}"\n'
        f'[outputs.influxdb]\nurl = "{influxdb.url}"\napi = "v1"\nbucket = "heat"\n',
    )
    heard = mosquitto.subscribe()
    influxdb.stop()
    for count in (10, 25):
        daemon = processes.heatledger("run", site)
        daemon.wait_until(lambda count=count: len(heard.payloads("stores/ship1")) >= count)
        if count == 10:
            daemon.stop()
    influxdb.start()
    wait_for(lambda: len(influxdb.query("SELECT seq FROM store WHERE store = 'ship1'")) >= 25)
    daemon.stop()

    rows = influxdb.query("SELECT seq, charged_kwh, unmetered_kwh FROM store WHERE store = 'ship1'")
    assert [row["seq"] for row in rows] == list(range(1, len(rows) + 1))
    assert np.all(np.diff([row["charged_kwh"] for row in rows]) >= 0)
    assert rows[-1]["unmetered_kwh"] != 0
    assert daemon.log.count("records wait in the spool") == 1
