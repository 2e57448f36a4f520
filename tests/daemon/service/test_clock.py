import os
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from heatledger.service.clock import Stamper
from tests.support.processes import wait_for
from tests.support.rig import POWER_KW, influx_output, is_whole, seqs

NOW_S = 1_800_000_000.0


def stamps(jump_s, steps, step_s=10):
    stamper = Stamper()
    walls_s = NOW_S + step_s * np.arange(steps) + jump_s * (np.arange(steps) >= 3)
    return np.array([stamper.stamp(float(wall_s), step_s) for wall_s in walls_s]), walls_s


def test_a_small_step_back_is_caught_up_with():
    stamped, walls_s = stamps(-100, 40)
    assert np.diff(stamped).min() >= 5
    assert stamped[-1] == walls_s[-1]


def test_a_clock_in_1970_is_never_believed():
    assert set(np.diff(stamps(-NOW_S, 20_000)[0])) == {10}


def test_stamps_from_a_clock_that_was_far_ahead_give_in_without_meeting_old_ones():
    stamped, walls_s = stamps(-7200, 10_000)
    assert stamped[-1] == pytest.approx(walls_s[-1], abs=0.01)
    assert len(set(stamped)) == len(stamped)


def test_clock_steps_under_the_real_daemon_invent_no_energy_and_overwrite_nothing(rig, influxdb):
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    offset = rig.folder / "offset"

    def set_clock(text):
        offset.with_suffix(".new").write_text(text)
        offset.with_suffix(".new").replace(offset)

    def wait_for_rows(count):
        return wait_for(lambda: (rows := influxdb.query("SELECT * FROM store"))[count:] and rows)

    faked = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
    }
    faked |= {"FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
    rig.write(influx_output(influxdb))
    set_clock("-2h")
    daemon, rows = rig.run(env=os.environ | faked), []
    for text in ("+0", "-1", "-1d", "-1d"):
        rows = wait_for_rows(len(rows) + 10)
        set_clock(text)
    daemon.stop()
    assert "alarm clock_behind" in daemon.log
    assert rows[-1]["charged_kwh"] < POWER_KW * 60 / 3600
    assert rows[-1]["gaps_total_s"] == 0
    times_s = [datetime.fromisoformat(row["time"]).timestamp() for row in rows]
    assert np.diff(times_s).max() == pytest.approx(7200, abs=2)

    rig.run(env=os.environ | faked)  # a board that boots in the past
    rows = wait_for_rows(len(rows) + 30)
    assert [row["seq"] for row in rows] == seqs(rows)
    assert is_whole(rows)
