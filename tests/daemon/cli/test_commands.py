import os

import numpy as np
import pytest
from scipy.signal import savgol_filter

from tests.support.processes import heatledger
from tests.support.sites import POWER, TANK, column, read_csv


def test_init_writes_a_site_that_checks_and_never_overwrites(tmp_path):
    heatledger("init", "cavern", cwd=tmp_path)
    assert "3 stores" in heatledger("check", tmp_path / "site.toml")
    assert "left as it is" in heatledger("init", "cavern", cwd=tmp_path, expect=2)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["check", "absent.toml"], "absent.toml: cannot read it"),
        (["check", "data.csv"], "data.csv: not valid TOML"),
        (["run", "site.toml"], "no signal has a device"),
        (["replay", "site.toml", "data.csv", "--out", "data.csv"], "would replace"),
        (["replay", "site.toml", "data.csv", "--out", "no/results.csv"], "cannot write it"),
        (["replay", "site.toml", "data.csv", "--out", "results.xlsx"], "is written as CSV"),
        (["report", "site.toml"], "the daemon has not run there"),
        (["demo", "cavren"], "did you mean 'cavern'"),
        (["demo", "--mqtt", "127.0.0.1"], "must start with mqtt://"),
    ],
)
def test_a_users_mistake_exits_with_2(tmp_path, arguments, expected):
    (tmp_path / "site.toml").write_text(TANK)
    (tmp_path / "data.csv").write_text("time,T1,T2,T3,T4\n0,50,60,70,80\n")
    assert expected in heatledger(*arguments, cwd=tmp_path, expect=2)


def test_replay_writes_a_row_per_row_and_keeps_old_results_when_it_fails(tmp_path):
    site, data, out = (tmp_path / name for name in ("site.toml", "data.csv", "out.csv"))
    site.write_text(TANK)
    data.write_text("time,T1,T2,T3,T4\n0,50,60,70,80\n60,Bad,,,\n")
    assert "T1: 1 cell without a number" in heatledger("replay", site, data, "--out", out)
    good, bad = rows = read_csv(out)
    assert (good["time"], good["tank.quality"], good["tank.power_kw"]) == ("0", "good", "")
    assert (bad["tank.energy_kwh"], bad["tank.quality"]) == ("", "bad")
    data.write_text(
        data.read_text() + "".join(f"{n}00,1,1,1,1\n" for n in range(1, 30)) + "2900,1,1,1,5"
    )
    heatledger("replay", site, data, "--out", out, expect=2)
    assert read_csv(out) == rows
    assert len(list(tmp_path.iterdir())) == 3


def test_a_centred_filter_reaches_the_signals_file_at_its_own_time(tmp_path):
    site, data, out = (tmp_path / name for name in ("site.toml", "data.csv", "signals.csv"))
    site.write_text(
        '[site]\nname = "x"\n[signals.a]\n'
        'filter = { kind = "savgol", window = "40s", centred = true, derivative = true }'
    )
    values = np.random.default_rng(0).normal(size=30)
    data.write_text("time,a\n" + "".join(f"{10 * n},{value}\n" for n, value in enumerate(values)))
    heatledger("replay", site, data, "--signals", out)
    rows = [row for row in read_csv(out) if row["filtered"]][2:]
    assert column(rows, "time").tolist() == list(range(20, 280, 10))
    assert column(rows, "filtered") == pytest.approx(savgol_filter(values, 5, 2)[2:-2])
    assert column(rows, "rate_per_s") == pytest.approx(savgol_filter(values, 5, 2, 1, 10)[2:-2])


def test_a_simulated_history_replays_to_its_truth(tmp_path):
    heatledger("simulate", "cavern", "--out", tmp_path, "--days", 20, "--seed", 3)
    heatledger("replay", "site.toml", "readings.csv", "--out", "out.csv", cwd=tmp_path)
    results, truth = read_csv(tmp_path / "out.csv"), read_csv(tmp_path / "truth.csv")
    for store in ("ship1", "ship2", "ship3"):
        error_kwh = column(results, f"{store}.energy_kwh") - column(truth, f"{store}.energy_kwh")
        assert np.abs(error_kwh / column(results, f"{store}.capacity_kwh")).max() < 0.005
        for meter in ("storage", "district"):
            charged, discharged = (
                float(results[-1][f"{store}.{meter}_{way}_kwh"])
                for way in ("charged", "discharged")
            )
            expected = float(truth[-1][f"{store}.net_kwh"]) * float(
                truth[-1][f"{store}.{meter}_gain"]
            )
            assert charged - discharged == pytest.approx(expected, abs=0.003 * charged)


def test_a_response_test_takes_the_flag_that_it_asks_for(tmp_path):
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "x"\n[signals]\nTf = { unit = "degC" }\nP = { unit = "kW" }\n'
        '[stores.hole]\nkind = "borehole"\nboreholes = { length = 100, radius = 0.06 }\n'
        'ground = { temperature = 10 }\nfluid_temperature = "Tf"\nmeters.main = { power = "P" }'
    )
    hours, slope_k = range(1, 72), 50 / (4 * np.pi * 2.5)
    rows = (f"0{1 + h // 24}/03/2024 {h % 24}:00,{20 + slope_k * np.log(h)},5\n" for h in hours)
    (tmp_path / "log.csv").write_text("time,Tf,P\n01/03/2024 0:00,10,0\n" + "".join(rows))
    command = "response-test", "site.toml", "log.csv"
    assert "--times day-first" in heatledger(*command, cwd=tmp_path, expect=2)
    assert "2.500 W/mK" in heatledger(*command, "--times", "day-first", cwd=tmp_path)


def test_the_ledger_prints_on_an_ascii_terminal(tmp_path):
    (tmp_path / "site.toml").write_text(TANK + POWER)
    (tmp_path / "data.csv").write_text("time,T1,T2,T3,T4,P\n0,50,60,70,80,5\n60,50,60,70,80,5\n")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "State of charge" in heatledger(
        "replay", "site.toml", "data.csv", cwd=tmp_path, env=ascii_only
    )
