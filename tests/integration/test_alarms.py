"""Each store's alarms, on simulated faults. The daemon's own are tested with the daemon."""

import numpy as np
import pytest

from heatledger.cli.init import example_site
from tests.support.scenarios import Trial


def mend_meters(_plant, readings):
    for name in readings:
        if name.endswith("district_flow"):
            readings[name] /= 0.8


def from_day(day, signal, change):
    def meddle(plant, readings):
        mend_meters(plant, readings)
        if plant.day >= day:
            readings[signal] = change(readings[signal], plant.day - day)

    return meddle


def set_on_plant(**values):
    return lambda plant, _readings: vars(plant).update(values)


def raised(trial):
    return {name for name, is_active, _day in trial.alarms if is_active}


@pytest.mark.parametrize(
    ("scenario", "days", "meddle", "alarm"),
    [
        ("cavern", 3, from_day(1, "ship2_T07", lambda *_: np.nan), "probe_failed.ship2"),
        ("cavern", 8, from_day(0, "ship1_flow", lambda v, _: 1.2 * v), "meters_disagree.ship1"),
        ("cavern", 6, from_day(2, "ship3_level", lambda v, days: v - 0.3 * days), "leak.ship3"),
        ("cavern", 3, from_day(2, "ship3_level", lambda *_: 24.95), "level.ship3"),
        ("borehole", 30, from_day(9, "flow", lambda v, _: 0.1 * v), "low_flow"),
        ("latent", 4, set_on_plant(full_degc=170, hottest_oil_degc=190), "overheated"),
        ("latent", 4, set_on_plant(supercooling_k=45), "supercooled"),
    ],
)
def test_a_fault_raises_its_alarm(scenario, days, meddle, alarm):
    names = raised(Trial(scenario, days, meddle=meddle))
    assert any(name.startswith(alarm) for name in names), names
    assert len({name.partition(".")[2] for name in names}) == 1, "only the faulty store's"


def test_a_loss_above_the_prediction_raises_its_alarm():
    """Each cavern loses one or two megawatts in its first weeks."""
    text = example_site("cavern")
    for store, kw in (("ship2", 400), ("ship3", 2000)):
        prediction = f'prediction = {{ ages = ["1d", "365d"], loss_kw = [{kw}, {kw}] }}'
        text = text.replace(f"[stores.{store}]", f"[stores.{store}]\n{prediction}")
    assert raised(Trial("cavern", 18, text=text, meddle=mend_meters)) == {"loss_high.ship2"}


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("scenario", ["cavern", "pit", "borehole", "latent", "air"])
def test_a_healthy_year_raises_none(scenario):
    assert Trial(scenario, 365, meddle=mend_meters).alarms == []
