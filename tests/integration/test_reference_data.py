import numpy as np
import pytest

from tests.support import loss_trials as trials
from tests.support.processes import heatledger
from tests.support.sites import column, read_csv


@pytest.fixture(scope="module")
def replayed(reference_data, tmp_path_factory):
    def replay(name, data):
        out = tmp_path_factory.mktemp(name) / "results.csv"
        heatledger(
            "replay",
            reference_data / name / "site.toml",
            reference_data / name / data,
            "--out",
            out,
        )
        return read_csv(out)

    return replay


def test_the_measured_year_at_hoje_taastrup(replayed):
    rows = replayed("hoje-taastrup", "daily.csv")
    assert len(rows) == 366
    assert column(rows, "pit.charged_kwh")[-1] == pytest.approx(33_960e3, rel=0.005)
    assert column(rows, "pit.discharged_kwh")[-1] == pytest.approx(29_784e3, rel=0.005)
    assert column(rows, "pit.energy_kwh")[[0, -1]] == pytest.approx([1_544e3, 2_179e3], rel=0.01)
    assert 3_490e3 <= column(rows, "pit.loss_balance_kwh")[-1] <= 3_600e3
    assert column(rows, "pit.efficiency")[-1] == pytest.approx(0.89, abs=0.01)
    balance_kwh = column(rows, "pit.loss_balance_kwh")[-1]
    assert column(rows, "pit.loss_kwh")[-1] == pytest.approx(balance_kwh, rel=0.1)
    assert column(rows, "pit.main_gain")[-1] == pytest.approx(1, abs=0.05)
    assert column(rows, "pit.failed_probes").mean() < 0.001 * 26


def test_the_synthetic_cavern(replayed, reference_data):
    rows, truth = replayed("cavern", "readings.csv"), read_csv(reference_data / "cavern/truth.csv")
    error_kwh = column(rows, "ship.energy_kwh") - 1000 * column(truth, "energy_mwh")
    assert np.abs(error_kwh / column(rows, "ship.capacity_kwh")).max() < 0.005


def test_the_estimator_on_the_synthetic_cavern(reference_data):
    year = trials.reference_year(reference_data / "cavern")
    years = year, trials.with_probe_faults(year)
    trials.assert_meets_targets(*(trials.score(each, trials.run(each)) for each in years))
