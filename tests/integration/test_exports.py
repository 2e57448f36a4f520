"""Exports of other tools, through the commands and through `heatledger.analyse`."""

import shlex
import subprocess
import sys
import tomllib
import warnings
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import heatledger
from heatledger.cli.commands import app
from tests.support.sites import column, read_csv

SITE = """
[site]
name = "test"
timezone = "Europe/Stockholm"
[signals]
"T{1..2}" = { unit = "degC" }
heat = { unit = "kW" }
[stores.tank]
kind = "water"
probes = "T{1..2}"
heights = [0.5, 1.5]
shape = { kind = "box", width = 1, length = 1, height = 2 }
reference = 20
meters.main = { power = "heat" }
"""
MINUTES = np.arange(61)
READINGS = {"T1": 40 + MINUTES / 40, "T2": 50 + MINUTES / 40, "heat": 3.5 + 0 * MINUTES}
TIMES = pd.date_range("2024-06-10 02:00", periods=61, freq="min")


def run(*arguments):
    """In this process, as starting one would take most of the time."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def hours_of(rows):
    first, last = (row["time"] for row in (rows[0], rows[-1]))
    if "T" not in first:
        return (float(last) - float(first)) / 3600
    return (datetime.fromisoformat(last) - datetime.fromisoformat(first)).total_seconds() / 3600


FOUR_ROWS = {"rows": 4, "hours": 3, "energy_kwh": 113}
FROM_EIGHT = FOUR_ROWS | {"first": "2024-03-01T08:00:00Z"}
CASES = {
    "clock-only": FOUR_ROWS,
    "columns-in-two-files": FROM_EIGHT,
    "dead-probe-learned": {"capacity_kwh": 171, "soc": 1},
    "excel-swapped-dates": FOUR_ROWS | {"hours": 72, "first": "2024-03-11T12:00:00Z"},
    "garbled-line": FROM_EIGHT | {"says": "Skipped 1 row: holds a NUL byte (data.csv, line 4)"},
    "home-assistant": FROM_EIGHT,
    "influxdb2": FROM_EIGHT,
    "meter-reads-zero": {"unexplained_kwh": -18, "loss_kwh": 12, "within": 3},
    "minutes": {"hours": 1, "charged_kwh": 3.6},
    "one-file-per-sensor": FROM_EIGHT,
    "same-time-twice": FROM_EIGHT | {"says": "Skipped 1 row"},
    "two-sheets": FROM_EIGHT,
    "zone-in-header": FOUR_ROWS | {"first": "2024-03-21T02:00:00Z"},
}


@pytest.mark.parametrize("case", [*CASES, "home-assistant-one"])
def test_the_sample_exports(reference_data, tmp_path, monkeypatch, case):
    folder = reference_data.parent / "exports" / case
    monkeypatch.chdir(folder)
    _, _, *command = shlex.split((folder / "expected.txt").read_text().splitlines()[0])
    out = tmp_path / "out.csv"
    if case not in CASES:
        run(*command[:-1], out)
        assert column(read_csv(out), "value").tolist() == [40, 41, 42, 43]
        return
    said = run(*command, "--out", out)
    rows = read_csv(out)
    expected = dict(CASES[case])
    assert expected.pop("says", "") in said
    within = expected.pop("within", 0)
    assert rows[0]["time"].startswith(expected.pop("first", ""))
    found = {"rows": len(rows), "hours": hours_of(rows)}
    found |= {name: float(rows[-1][f"tank.{name}"]) for name in expected.keys() - found}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.01, abs=within)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def test_analyse_gives_what_replay_writes(site, tmp_path):
    pd.DataFrame(READINGS, TIMES).to_csv(tmp_path / "data.csv.gz")
    run("replay", site, tmp_path / "data.csv.gz", "--out", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"])
    results = pd.DataFrame(heatledger.analyse(str(site), tmp_path / "data.csv.gz"))
    assert results["time"].iloc[0] == datetime(2024, 6, 10, tzinfo=UTC)
    assert results["tank.charged_kwh"].iloc[-1] == pytest.approx(3.5)
    assert results["tank.mode"].iloc[-1] == "charging"
    assert list(results) == list(written)
    for name in written:
        pd.testing.assert_series_equal(
            results[name].dropna(), written[name].dropna(), check_dtype=False
        )


FRAME = pd.DataFrame(READINGS, TIMES)
FRAMES = {
    "local times in the index": FRAME,
    "zoned times": FRAME.tz_localize("Europe/Stockholm").tz_convert("Asia/Tokyo"),
    "times in a column": FRAME.reset_index(names="when").iloc[::-1],
    "nullable types": FRAME.convert_dtypes().assign(spare=pd.NA),
    "long": FRAME.reset_index(names="time").melt("time"),
    "long, in the index": FRAME.stack().to_frame("x"),
    "two frames": [FRAME[["T1", "T2"]], FRAME[["heat"]]],
    "a dict": {"time": TIMES.to_numpy(), **READINGS},
    "elapsed time": FRAME.set_axis(TIMES - TIMES[0]),
    "minutes": FRAME.set_axis(pd.Index(MINUTES, name="Minutes")),
}


@pytest.mark.parametrize("form", FRAMES)
def test_analyse_takes_a_data_frame(form):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if form == "elapsed time" else "error")
        results = pd.DataFrame(heatledger.analyse(tomllib.loads(SITE), FRAMES[form]))
    assert results["tank.charged_kwh"].iloc[-1] == pytest.approx(3.5)
    assert results["time"].iloc[-1] in (3600, datetime(2024, 6, 10, 1, tzinfo=UTC))


def test_analyse_warns_and_refuses_as_replay_does(site):
    twice = pd.concat([FRAME, FRAME.tail(1) + 1])
    with pytest.raises(ValueError, match="line 62: another row has the same time"):
        heatledger.analyse(site, twice)
    with pytest.warns(UserWarning, match="Skipped 1 row"):
        heatledger.analyse(site, twice, repeats="first")
    with pytest.raises(ValueError, match="'frist' is unknown; did you mean 'first'"):
        heatledger.analyse(site, twice, repeats="frist")
    with pytest.raises(ValueError, match="no column holds times"):
        heatledger.analyse(site, FRAME.reset_index(drop=True))
    with pytest.raises(TypeError, match="paths or DataFrames"):
        heatledger.analyse(site, np.zeros((3, 3)))


def test_pandas_is_no_dependency(site):
    script = (
        "import sys, heatledger; assert 'numpy' not in sys.modules; sys.modules['pandas'] = None;"
        "data = {'t [h]': [0, 1], 'T1': [40, 41], 'T2': [50, 52], 'heat': [3, 3]};"
        "print(heatledger.analyse(sys.argv[1], data)['tank.charged_kwh'][-1])"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script, site])) == 3


def test_a_draft_from_a_file_for_each_signal_and_from_one_without_a_header(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate", "buffer", "--out", ".", "--days", 2)
    readings = pd.read_csv("readings.csv", index_col=0).iloc[::5]
    readings.to_csv("wide.csv")
    readings.to_csv("bare.txt", sep=" ", header=False, na_rep="NaN")
    readings.stack().to_csv("long.csv", header=["state"], index_label=["last_changed", "entity_id"])
    for name in readings:
        readings[name].to_csv(f"{name}.csv", header=["value"])
    forms = [["wide.csv"], ["bare.txt"], ["long.csv"], [f"{name}.csv" for name in readings]]
    energies_kwh = []
    for number, files in enumerate(forms):
        sources = [word for name in files for word in ("--from", name)]
        run("init", *sources, "--volume", 1, "--height", 2, "--out", f"{number}.toml")
        with warnings.catch_warnings(action="ignore"):
            results = heatledger.analyse(f"{number}.toml", files)
        energies_kwh += [column[-1] for name, column in results.items() if "energy_kwh" in name]
    assert energies_kwh == pytest.approx([energies_kwh[0]] * 4)
