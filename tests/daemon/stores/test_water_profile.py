"""Probe checks, stratification and learned profiles."""

import statistics

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from tests.support.sites import POWER, TANK, Bench

TALL = TANK.replace("1..4", "1..20").replace("height = 4", "height = 20")
HEIGHTS_M = 0.5 + np.arange(20)


def thermocline(height_m, width_m=1.0):
    return 45 + 50 / (1 + np.exp(np.clip((height_m - HEIGHTS_M) / width_m, -50, 50)))


def operation(hours, width_m=1.0, resolution_k=0.01, noise_k=0.03):
    """A thermocline that moves up and down through the whole store, with rests between."""
    random = np.random.default_rng(0)
    for hour in range(hours):
        height_m = 10 + np.clip(16 * np.sin(hour / 40), -13, 13)
        degc = thermocline(height_m, width_m) - 0.005 * (hour % 100) + random.normal(0, noise_k, 20)
        yield np.round(degc / resolution_k) * resolution_k


@pytest.mark.parametrize(
    "options", [{}, {"width_m": 0.05}, {"resolution_k": 0.1, "noise_k": 0}, {"resolution_k": 1}]
)
def test_a_passing_thermocline_is_no_fault(options):
    results = Bench(TALL).steps({"T": degc} for degc in operation(600, **options))
    assert {result["probe_faults"] for result in results} == {""}


def test_a_calm_store_is_no_fault():
    bench = Bench(TALL + POWER)
    cooling = (np.round(thermocline(10) - hour / 300, 1) for hour in range(1000))
    results = bench.steps({"T": degc, "P": 0} for degc in cooling)
    assert {result["quality"] for result in results} == {"good"}


@pytest.mark.parametrize(
    ("fault", "spoil", "least_share"),
    [
        ("missing", lambda degc, hour: np.nan, 1),
        ("out of range", lambda degc, hour: 850, 1),
        ("stuck", lambda degc, hour: 71.3, 0.9),
        ("drifting", lambda degc, hour: degc + hour / 30, 0.6),
    ],
)
def test_a_failed_probe_is_named_and_estimated(fault, spoil, least_share):
    profiles, found = list(operation(900)), []
    truths = Bench(TALL).steps({"T": degc} for degc in profiles)
    for hour, degc in enumerate(profiles[300:700]):
        degc[9] = spoil(degc[9], hour)
    results = Bench(TALL).steps({"T": degc} for degc in profiles)
    for result, truth in zip(results, truths, strict=True):
        if result["probe_faults"]:
            found.append(result["probe_faults"])
            assert result["quality"] == "estimated"
            assert result["energy_kwh"] == pytest.approx(
                truth["energy_kwh"], abs=0.001 * truth["capacity_kwh"]
            )
    assert len(found) >= least_share * 400
    assert statistics.mode(found) == f"T10 {fault}"
    assert {text.split()[0] for text in found} == {"T10"}
    assert result["quality"] == "good"


@pytest.mark.parametrize(("probe", "by_k"), [(5, 9), (5, -9), (15, 9), (0, 9), (19, -9), (19, 9)])
def test_a_spike_is_left_out(probe, by_k):
    bench, degc = Bench(TALL + POWER), thermocline(10)
    before = bench.step(T=degc, P=0)
    spiked = bench.step(T=degc + by_k * (np.arange(20) == probe))
    assert spiked["probe_faults"] == f"T{probe + 1} spike"
    assert spiked["energy_kwh"] == pytest.approx(before["energy_kwh"], rel=1e-3)
    assert bench.step(T=degc)["quality"] == "good"


def test_a_frozen_string_is_stale_while_heat_flows():
    bench = Bench(TALL + POWER)
    for degc in operation(100):
        bench.step(T=degc, P=500)
    assert [bench.step() for _ in range(13)][-1]["quality"] == "stale"


def test_strings_at_the_same_heights_are_combined():
    two = TANK.replace("heights = { first = 0.5, step = 1 }", "heights = [1, 3, 1, 3]")
    bench, expected = Bench(two), Bench(TANK).step(T=[50, 50, 80, 80])["energy_kwh"]
    assert bench.step(T=[49, 79, 51, 81])["energy_kwh"] == pytest.approx(expected)
    assert bench.step(T=[49, np.nan, 51, 81])["energy_kwh"] == pytest.approx(expected, rel=0.01)


def test_stratification():
    result = Bench(TALL).step(T=thermocline(8, 0.9))
    assert result["thermocline_height_m"] == pytest.approx(8, abs=0.01)
    assert result["thermocline_thickness_m"] == pytest.approx(2 * np.log(9) * 0.9, rel=0.01)
    assert result["stratification_number"] == pytest.approx(1, abs=0.001)
    sharp, mixed, full = (Bench(TALL).step(T=degc) for degc in (thermocline(8, 0.01), 70, 95))
    assert (sharp["mix_number"], mixed["mix_number"]) == pytest.approx((0, 1), abs=1e-6)
    assert mixed["stratification_number"] == 0
    assert np.isnan([full["mix_number"], mixed["thermocline_height_m"]]).all()


def test_exergy_and_usable_energy():
    text = TANK + "supply = 70\nground = { temperature = 10 }\n"
    (h, h0), (s, s0) = (PropsSI(name, "T", [363.15, 283.15], "P", 101325, "Water") for name in "HS")
    assert Bench(text).step(T=90)["exergy_kwh"] == pytest.approx(
        400 * 965.31 * (h - h0 - 283.15 * (s - s0)) / 3.6e6, rel=1e-3
    )
    usable_kwh = Bench(text).step(T=[50, 68, 70, 90])["usable_kwh"]
    assert usable_kwh == pytest.approx(Bench(text).step(T=[45, 45, 70, 90])["energy_kwh"])


def test_time_to_full_and_to_empty():
    bench = Bench(TANK + POWER)
    charging, discharging = bench.step(T=70, P=1000), bench.step(1, P=-1000)
    left_kwh = charging["capacity_kwh"] - charging["energy_kwh"]
    assert charging["time_to_full_h"] == pytest.approx(left_kwh / 1000, rel=0.02)
    assert discharging["time_to_empty_h"] == pytest.approx(charging["energy_kwh"] / 1000, rel=0.02)
    assert np.isnan(charging["time_to_empty_h"])


LEARNED = TANK.replace("= 45", '= "learned"').replace("= 95", '= "learned"')


def test_limits_are_learned_with_a_dead_probe():
    bench = Bench(LEARNED)
    for degc in (30, 40, 50, 60):
        result = bench.step(T=[degc, np.nan, degc + 2, degc + 3])
    assert result["capacity_kwh"] == pytest.approx(400 * 30 * 1.142, rel=0.003)
    assert result["soc"] == pytest.approx(1)
    assert bench.engine.advice()["tank"][1] == "full = [60.0, 61.0, 62.0, 63.0]"


@pytest.mark.parametrize(("step_s", "wild_steps"), [(3600, 1), (3600, 3), (60, 45)])
@pytest.mark.parametrize("wild_hour", [0, 20])
@pytest.mark.parametrize("wild_degc", [1, 120])
def test_an_extreme_that_does_not_persist_is_not_learned(step_s, wild_steps, wild_hour, wild_degc):
    rows = []
    for step in range(36 * 3600 // step_s):
        degc = 60 - 10 * np.cos(2 * np.pi * step * step_s / 86400)
        is_wild = 0 <= step - wild_hour * 3600 // step_s < wild_steps
        rows.append({"T": np.arange(4) + (wild_degc if is_wild else degc)})
    result = Bench(LEARNED, step_s).steps(rows)[-1]
    assert result["capacity_kwh"] == pytest.approx(400 * 20 * 1.14, rel=0.02)


def test_learned_limits_are_not_offered_before_the_store_has_been_charged():
    bench = Bench(LEARNED)
    for degc in np.arange(80, 70, -0.25):
        result = bench.step(T=degc + np.arange(4))
    assert np.isnan([result["capacity_kwh"], result["soc"]]).all()
    assert bench.engine.advice() == {"tank": []}
    for degc in range(72, 80):
        result = bench.step(T=degc + np.arange(4))
    assert result["soc"] == pytest.approx(0.9, abs=0.01)
    assert len(bench.engine.advice()["tank"]) == 2


def test_learned_profiles_never_show_up_as_loss():
    learned = Bench(LEARNED + POWER)
    fixed = Bench(TANK + POWER)
    for degc in (
        [50, 60, 70, 80],
        [60, 80, 90, 90],
        [48, 48, 50, 70],
        [46, 46, 47, 66],
        [50, 60, 70, 80],
    ):
        result, expected = learned.step(T=degc, P=10), fixed.step(T=degc, P=10)
        assert result["loss_balance_kwh"] == pytest.approx(
            expected["loss_balance_kwh"], abs=0.01 * expected["capacity_kwh"]
        )
    assert result["unmetered_kwh"] == pytest.approx(result["energy_kwh"], rel=0.03)
    assert learned.engine.advice()["tank"] == [
        "reference = [46.0, 46.0, 47.0, 66.0]",
        "full = [60.0, 80.0, 90.0, 90.0]",
    ]
    assert learned.step(T=[60, 80, 90, 90])["soc"] == pytest.approx(1)


@pytest.mark.parametrize(
    "keys", ['kind = "savgol", window = "auto"', 'kind = "gaussian", sigma = "auto"']
)
@pytest.mark.parametrize(("period", "most_error"), [(3000, 0.55), (40, 1.6)], ids=["slow", "fast"])
def test_an_automatic_filter_width_suits_the_signal(keys, period, most_error):
    bench = Bench(f'[site]\nname = "s"\n[signals]\nx = {{ filter = {{ {keys} }} }}', step_s=10)
    truth = 20 * np.sin(2 * np.pi * np.arange(2000) / period)
    noisy = truth + np.random.default_rng(0).normal(size=2000)
    filtered = np.array([bench.step(x=value)["filtered"]["x"] for value in noisy])
    assert (filtered - truth)[1000:].std() < most_error


def test_a_probe_is_filled_in_after_a_low_level_with_probes_listed_from_the_top():
    text = TANK.replace("{ first = 0.5, step = 1 }", "[3.5, 2.5, 1.5, 0.5]") + 'level = "level"'
    bench = Bench(text)
    bench.step(T=70, level=1)
    whole_kwh = [bench.step(level=4) for _ in range(3)][-1]["energy_kwh"]
    assert bench.step(T2=np.nan)["energy_kwh"] == pytest.approx(whole_kwh, rel=0.01)


@pytest.mark.parametrize("period_min", [5, 15])
def test_probes_that_are_published_in_turn_are_not_stuck(period_min):
    broker = f'[devices.broker]\nurl = "mqtt://127.0.0.1:1883"\nstale_after = "{period_min}min"\n'
    text = TANK.replace("[signals]", broker + "[signals]").replace(
        '"T{1..4}" = { unit', '"T{1..4}" = { device = "broker", topic = "T{1..4}", unit'
    )
    bench, degc, faults = Bench(text, step_s=30, is_live=True), [50.0, 51.0, 52.0, 53.0], set()
    for step in range(240):
        turn, rest = divmod(4 * step, 2 * period_min)
        if rest < 4:
            degc[turn % 4] = 50 + turn % 4 + 0.1 * step
        faults.add(bench.step(T=degc)["probe_faults"])
    assert faults == {""}
