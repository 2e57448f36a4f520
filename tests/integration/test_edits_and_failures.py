"""The running daemon, through an edit of its site file and through a part that fails."""

import signal
import sys

import pytest

from tests.support.processes import wait_for
from tests.support.rig import is_whole, mqtt_output

PLAIN = 'holding = 4, unit = "kW"'
FILTERED = {PLAIN: PLAIN + ', filter = { kind = "gaussian", sigma = "1min" }'}


def more_records(heard, count=10):
    known = len(heard.records("stores/tank"))
    return wait_for(lambda: (records := heard.records("stores/tank"))[known + count :] and records)


@pytest.mark.parametrize("restarts", [False, True], ids=["reload", "restart"])
def test_the_last_filter_can_be_removed_and_a_meter_corrected(rig, mosquitto, restarts):
    heard = mosquitto.subscribe()
    rig.write(mqtt_output(mosquitto), **FILTERED)
    daemon = rig.run()
    more_records(heard)
    rig.write(mqtt_output(mosquitto), **{PLAIN: PLAIN + ", calibration.gain = 0.5"})
    if restarts:
        daemon.stop()
        daemon = rig.run()
    else:
        daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("after the edit of meters.main.power.calibration")
    records = more_records(heard)
    assert "the loss estimator" in daemon.log
    assert records[-1]["power_kw"] == 180
    assert is_whole(records)
    totals_kwh = [record["charged_kwh"] for record in sorted(records, key=lambda r: r["seq"])]
    assert totals_kwh == sorted(totals_kwh)


def test_an_exception_in_a_store_raises_an_alarm_and_stops_nothing(rig, processes, mosquitto):
    heard = mosquitto.subscribe()
    rig.write(mqtt_output(mosquitto))
    script = (
        "import signal\nfrom heatledger.cli import main\n"
        "from heatledger.physics.fluids import Fluid\n"
        "def spoil(*_):\n    Fluid.density_kg_m3 = lambda *_: 1 / 0\n"
        "signal.signal(signal.SIGUSR1, spoil)\nmain()"
    )
    daemon = processes.start(sys.executable, "-c", script, "run", rig.site)
    before = more_records(heard)[-1]
    daemon.send_signal(signal.SIGUSR1)
    [alarm] = wait_for(lambda: heard.records("alarms/part_failed.tank"))
    after = more_records(heard)[-1]
    assert "ZeroDivisionError" in alarm["message"]
    assert (after["quality"], after["energy_kwh"]) == ("bad", None)
    assert after["charged_kwh"] > before["charged_kwh"]
    assert heard.records("signals/io")[-1]["values"]["T1"] == 50
    assert daemon.log.count("Traceback") == 1
    assert daemon.poll() is None
