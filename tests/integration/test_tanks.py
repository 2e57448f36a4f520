"""The loss of three steel tanks, through ordinary meters and probes.

One short run cannot show an RMS error or a coverage; `make loss-table` does. Here the error may be
twice the RMS that is aimed at.
"""

import functools

import pytest

from tests.support.loss_scores import score_trial
from tests.support.scenarios import Trial

DAYS = {"tank": 90, "chilled": 90, "buffer": 20}


@functools.cache
def healthy(scenario):
    return Trial(scenario, DAYS[scenario])


@pytest.mark.parametrize(
    ("scenario", "rms_error", "widest_margin"),
    [("tank", 0.10, 0.20), ("chilled", 0.08, 0.15), ("buffer", 0.08, 0.25)],
)
@pytest.mark.xdist_group("tanks")
def test_the_loss_and_the_gains_are_found(scenario, rms_error, widest_margin):
    trial = healthy(scenario)
    score = score_trial(trial, scenario)
    assert trial.energy_error(scenario) < 0.03
    assert abs(score.error) < 2 * rms_error
    assert abs(score.error) < score.margin < widest_margin
    assert abs(score.gain_error) < 0.02
    assert score.measured >= 0.8


@pytest.mark.parametrize("scenario", DAYS)
@pytest.mark.xdist_group("tanks")
def test_a_healthy_tank_raises_no_alarm_and_keeps_its_probes(scenario):
    trial = healthy(scenario)
    assert trial.alarms == []
    assert set(trial.results[f"{scenario}.probe_faults"]) == {""}


def test_a_doubled_loss_raises_the_alarm_within_three_weeks():
    wet_day = 90

    def soak(plant, _readings):
        plant.tank.insulation_factor = 2 if plant.day >= wet_day else 1

    [(name, is_active, day)] = Trial("tank", wet_day + 21, meddle=soak).alarms
    assert (name, is_active) == ("loss_high.tank", True)
    assert day > wet_day


@pytest.mark.soak
@pytest.mark.timeout(900)
@pytest.mark.parametrize("scenario", DAYS)
def test_a_healthy_year_raises_no_alarm(scenario):
    assert Trial(scenario, 365).alarms == []
