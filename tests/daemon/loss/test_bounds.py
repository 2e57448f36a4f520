"""The interval and status of latent stores, air stores and borehole fields without probes."""

import functools
import re
from typing import NamedTuple

import numpy as np
import pytest

from heatledger.cli.init import example_site
from heatledger.engine.engine import Engine
from heatledger_sim.files import history
from heatledger_sim.instruments import IDEAL
from heatledger_sim.scenarios import SCENARIOS
from tests.support.scenarios import feed, table_of
from tests.support.sites import Bench, site_of, stored


class Plant(NamedTuple):
    store: str
    days: int
    rate: str
    """The signal of the meter that matters most."""
    accuracy: float
    widest: float
    """Half of the last interval, as a share of the loss."""


PLANTS = {
    "latent": Plant("container", 8, "power", 0.02, widest=0.45),
    "air": Plant("vessel", 5, "reheat", 0.02, widest=0.02),
    "borehole": Plant("field", 700, "flow", 0.04, widest=0.22),
}
each_plant = pytest.mark.parametrize("scenario", PLANTS)


def text_of(scenario):
    text = example_site(scenario)
    if scenario == "borehole":
        return re.sub(r"\nprobes = .*", "", text)
    return text.partition("[stores.hot_oil]")[0]


@functools.cache
def simulated(scenario):
    rows = list(history(SCENARIOS[scenario](0, errors=IDEAL), PLANTS[scenario].days))
    readings = {name: np.array([row.readings[name] for row in rows]) for name in rows[0].readings}
    true_kwh = np.array([row.truth[f"{PLANTS[scenario].store}.loss_kwh"] for row in rows])
    return np.array([row.time_s for row in rows]), readings, true_kwh


class Run:
    """`distort` changes the main meter's column. `between` changes the saved state halfway."""

    def __init__(self, scenario, distort=None, text=None, then=None, between=None, at_once=256):
        plant = PLANTS[scenario]
        times_s, readings, self.true_kwh = simulated(scenario)
        self.step_h = (times_s[1] - times_s[0]) / 3600
        if distort:
            readings = readings | {plant.rate: distort(readings[plant.rate].copy())}
        text = text or text_of(scenario)
        self.half = len(times_s) // 2
        stages = [(text, slice(self.half)), (then, slice(self.half, None))]
        rows, saved, self._store = [], None, plant.store
        for own_text, part in stages if then else [(text, slice(None))]:
            site = site_of(own_text)
            engine = Engine(site, row_spacing_s=3600 * self.step_h, with_signals=False)
            if saved:
                engine.restore(*saved)
            results, raised = feed(engine, times_s[part], table_of(site, readings)[part], at_once)
            assert not any(name.startswith("part_failed") for name in raised)
            rows += results
            saved = stored(engine)
            if between:
                between(saved[0]["stores"][plant.store])
        self._rows = rows

    def __getitem__(self, field):
        return np.array([row[f"{self._store}.{field}"] for row in self._rows])

    @property
    def holds(self):
        """At each step that has a loss."""
        inside = (self["loss_low_kwh"] <= self.true_kwh) & (self.true_kwh <= self["loss_high_kwh"])
        return inside[np.isfinite(self["loss_kwh"])]

    @property
    def margins_kwh(self):
        return self["loss_high_kwh"] - self["loss_kwh"]


@functools.cache
def plain_run(scenario):
    return Run(scenario)


def ordinary_meter(seed, accuracy):
    sigmas = [accuracy / 2, 0.005, 0.005, 0.001]
    gain, direction, curve, zero = np.random.default_rng(seed).normal(0, sigmas)

    def distort(rates):
        nominal = np.nanmax(np.abs(rates))
        factors = 1 + gain + direction * np.sign(rates) / 2 - curve * (1 - np.abs(rates) / nominal)
        return rates * factors + zero * nominal * (rates != 0)

    return distort


@each_plant
def test_the_interval_holds_with_ordinary_meters_and_is_useful(scenario):
    plant = PLANTS[scenario]
    runs = [Run(scenario, ordinary_meter(seed, plant.accuracy)) for seed in range(20)]
    assert np.mean([run.holds.mean() for run in runs]) > 0.95
    assert max(run.margins_kwh[-1] / run.true_kwh[-1] for run in runs) < plant.widest


@each_plant
def test_the_interval_of_the_present_loss_holds(scenario):
    run = plain_run(scenario)
    true_kw = np.diff(run.true_kwh, prepend=0) / run.step_h
    if scenario == "air":  # the present loss is a mean over about an hour
        weights = np.exp(-run.step_h * np.arange(60))
        true_kw = np.convolve(true_kw, weights / weights.sum())[: len(true_kw)]
    inside = (run["loss_low_kw"] <= true_kw) & (true_kw <= run["loss_high_kw"])
    assert inside[np.isfinite(run["loss_kw"])].mean() > 0.93
    margins_kw = run["loss_high_kw"] - run["loss_kw"]
    assert np.nanmean(margins_kw[run.half :]) < 0.6 * true_kw[run.half :].mean()


@each_plant
def test_it_learns_first_and_is_measured_only_with_a_narrow_interval(scenario):
    run = plain_run(scenario)
    statuses = run["loss_status"]
    assert (statuses[0], statuses[-1], set(statuses)) == (
        "learning",
        "measured",
        {"learning", "measured"},
    )
    is_measured = statuses == "measured"
    assert np.nanmax(run.margins_kwh[is_measured] / run["loss_kwh"][is_measured]) <= 0.5
    assert ((run["loss_doubt"] == "") == is_measured).all()


@each_plant
def test_the_balance_adds_up(scenario):
    run = plain_run(scenario)
    parts_kwh = run["loss_kwh"] + run["meter_error_kwh"] + run["unexplained_kwh"]
    assert np.isfinite(parts_kwh).mean() > 0.9
    np.testing.assert_allclose(parts_kwh, run["loss_balance_kwh"], atol=1e-6)


@each_plant
def test_a_restart_and_the_size_of_the_block_change_nothing(scenario):
    restarted = Run(scenario, then=text_of(scenario), at_once=7)
    for field in ("loss_low_kwh", "loss_high_kwh", "loss_low_kw", "loss_high_kw"):
        np.testing.assert_allclose(restarted[field], plain_run(scenario)[field], 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("scenario", "old", "new"),
    [
        ("latent", "mass = 7788", "mass = 7800"),
        ("latent", "meters.main", "meters.new"),
        ("air", "volume = 150.3", "volume = 151"),
        ("borehole", "conductivity = 3.42", "conductivity = 3.3"),
    ],
)
def test_an_edit_keeps_the_margin_of_the_loss_so_far(scenario, old, new):
    assert old in text_of(scenario)
    run = Run(scenario, then=text_of(scenario).replace(old, new))
    assert run.margins_kwh[run.half] >= run.margins_kwh[run.half - 1] > 0
    assert run.holds.mean() > 0.99
    assert run.margins_kwh[-1] < 2 * plain_run(scenario).margins_kwh[-1]


@each_plant
def test_after_an_upgrade_it_covers_the_earlier_loss(scenario):
    def as_without_intervals(store):
        store["parts"]["loss_interval"] = None
        for name in ("estimated_loss_kwh", "loss_margin_kwh", "loss_watched_h"):
            del store["totals"]["sums"][name]

    run = Run(scenario, then=text_of(scenario), between=as_without_intervals)
    assert 0.8 < run.margins_kwh[run.half] / plain_run(scenario).margins_kwh[run.half] < 2
    assert run.holds.all()


@each_plant
def test_it_widens_for_a_meter_that_was_out(scenario):
    def drop_out(rates):
        rates[len(rates) // 5 : len(rates) // 4 + 40] = np.nan
        return rates

    run = Run(scenario, drop_out)
    assert run.holds.mean() > 0.99
    assert run["loss_kwh"][-1] != plain_run(scenario)["loss_kwh"][-1]


@pytest.mark.parametrize(
    ("scenario", "distort", "words"),
    [
        ("latent", lambda kw: np.maximum(kw, 0), "corrected the counted energy"),
        ("latent", lambda kw: np.where(kw < 0, 1.2 * kw, kw), "corrected the counted energy"),
        ("latent", lambda kw: np.where(kw < 0, 1.07 * kw, kw), "can only lose"),
        ("borehole", lambda flow: 2 * flow, "does not fit the modelled rock"),
    ],
)
def test_a_meter_that_the_store_contradicts_is_doubted(scenario, distort, words):
    run = Run(scenario, distort)
    is_late = np.arange(len(run.true_kwh)) > run.half
    assert (run["loss_status"][is_late] == "doubtful").mean() > 0.4
    assert any(words in doubt for doubt in run["loss_doubt"])


def test_a_vessel_that_fills_without_metered_work_is_doubted():
    run = Run("air", text=re.sub(r"\nmeters.motor = .*", "", text_of("air")))
    assert run["loss_status"][-1] == "doubtful"
    assert "gained more energy" in run["loss_doubt"][-1]


def test_two_meters_that_disagree_are_doubted():
    second = 'meters.second = { power = "generator", port = "motor", covers = "next" }\n'
    run = Run("air", text=text_of("air").replace("stages.c1 =", f"{second}stages.c1 ="))
    assert "motor and second differ" in run["loss_doubt"][-1]


def test_a_latent_store_without_probes_never_measures_its_loss():
    run = Run("latent", text=re.sub(r"\nprobes = .*", "\ninitial_soc = 0", text_of("latent")))
    assert set(run["loss_status"]) == {"doubtful"}
    assert "Without probes" in run["loss_doubt"][0]
    assert run.holds.all()


def test_a_field_that_is_older_than_its_history_is_doubted():
    run = Run("borehole", text=text_of("borehole").replace("1983-07-01", "1979-07-01"))
    assert set(run["loss_status"]) == {"doubtful"}
    assert "--warm-start" in run["loss_doubt"][-1]


def test_a_ground_that_is_only_assumed_widens_it():
    text = text_of("borehole").replace(", conductivity = 3.42, heat_capacity = 2.28e6", "")
    run = Run("borehole", text=text)
    assert run.margins_kwh[-1] > 1.3 * plain_run("borehole").margins_kwh[-1]
    assert run.holds.all()


def test_a_loss_that_stays_within_the_meters_errors_becomes_doubtful():
    def later(store):
        store["totals"]["sums"]["loss_watched_h"] += 30 * 24

    text = text_of("latent").replace("accuracy = 0.02", "accuracy = 0.15")
    run = Run("latent", text=text, then=text, between=later)
    assert (run["loss_status"][run.half - 1], run["loss_status"][-1]) == ("learning", "doubtful")
    assert "more accurate meter" in run["loss_doubt"][-1]


def test_the_last_liquid_that_supercools_is_not_booked_as_loss():
    bench = Bench(text_of("latent").replace('"next"', '"previous"'))
    full = bench.step(T=125, air=10, power=0)
    freezing = bench.step(T=[98] * 7 + [114] * 2, power=-620)
    assert freezing["energy_kwh"] == pytest.approx(full["energy_kwh"] - 620, abs=3)
    assert freezing["loss_low_kwh"] <= freezing["loss_kwh"] < 3
