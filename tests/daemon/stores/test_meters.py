import math

import pytest

from tests.support.sites import COUNTERS, FLOW, POWER, TANK, Bench

NAN = math.nan


def with_keys(meter, keys):
    return TANK + meter.replace(" }", f", {keys} }}")


@pytest.mark.parametrize(("pipe", "density"), [("cold", 990.213), ("hot", 961.888)])
def test_flow_takes_the_density_at_the_flowmeter(pipe, density):
    result = Bench(with_keys(FLOW, f'flow_at = "{pipe}"')).step(T=70, flow=-36, hot=95, cold=45)
    assert result["power_kw"] == pytest.approx(-0.01 * density * (398.10 - 188.51), rel=1e-4)
    assert result["mode"] == "discharging"


def test_mass_flow_of_glycol():
    text = with_keys(FLOW, 'fluid = "propylene_glycol", glycol_fraction = 0.3')
    result = Bench(text.replace("m3/h", "kg/s")).step(T=70, flow=2, hot=25, cold=15)
    assert result["power_kw"] == pytest.approx(2 * 3.857 * 10, rel=1e-3)  # Melinder's 3.857 kJ/kgK


def test_a_meter_at_rest_needs_no_temperatures():
    result = Bench(with_keys(FLOW, "cutoff = 0.5")).step(T=70, flow=0.3, hot=NAN, cold=45)
    assert (result["power_kw"], result["mode"], result["quality"]) == (0, "idle", "good")


def test_a_wire_break_in_a_pipe_is_no_power():
    result = Bench(TANK + FLOW).step(T=70, flow=10, hot=850, cold=45)
    assert math.isnan(result["power_kw"])
    assert math.isnan(result["mode"])
    assert result["quality"] == "bad"


def test_samples_are_joined_by_lines_and_split_where_they_cross_zero():
    bench = Bench(TANK + POWER)
    bench.step(T=70, P=300)
    result = bench.step(P=-100)
    assert (result["charged_kwh"], result["discharged_kwh"]) == pytest.approx((112.5, 12.5))
    assert result["loss_balance_kwh"] == pytest.approx(100)
    assert math.isnan(result["efficiency"]), "one hour says nothing"


@pytest.mark.parametrize(
    ("covers", "charged_kwh"), [("next", 10 + 2 * 20), ("previous", 20 + 2 * 40)]
)
def test_recorded_means(covers, charged_kwh):
    bench = Bench(with_keys(POWER, f'covers = "{covers}"'))
    bench.step(T=70, P=10)
    bench.step(P=20)
    assert bench.step(7200, P=40)["charged_kwh"] == charged_kwh


@pytest.mark.parametrize(("covers", "totals_kwh"), [("next", (30, 3)), ("previous", (60, 6))])
def test_recorded_amounts(covers, totals_kwh):
    bench = Bench(with_keys(COUNTERS, f'covers = "{covers}"'))
    results = [bench.step(T=70, E_in=10 * n, E_out=n) for n in (1, 2, 4)]
    assert (results[-1]["charged_kwh"], results[-1]["discharged_kwh"]) == totals_kwh
    assert {result["quality"] for result in results} == {"good"}


def test_a_live_counter_is_a_counter_whatever_the_historian_exports():
    bench = Bench(with_keys(COUNTERS, 'covers = "next"'), step_s=10, is_live=True)
    results = [bench.step(T=70, E_in=5000 + n, E_out=70) for n in range(3)]
    assert results[-1]["charged_kwh"] == 2
    assert results[-1]["power_kw"] == pytest.approx(360)


def test_a_coarse_counter_gives_a_steady_power():
    bench = Bench(TANK + COUNTERS, step_s=10, is_live=True)
    results = [bench.step(T=70, E_in=n // 3, E_out=0) for n in range(100)]
    assert [result["power_kw"] for result in results[40:]] == pytest.approx([120] * 60, rel=0.1)


@pytest.mark.parametrize(
    ("counts", "charged_kwh"),
    [
        ([5000, 5010, 0, 5030], 30),
        ([5000, 5010, 0, 0, 0, 0, 0, 5070], 70),
        ([5000, 5010, NAN, NAN, 5040], 40),
        ([5000, 5010, 4e9, 5030], 30),
        ([5000, 5010, 6000, 5030, 5040], 40),
        ([5000, 5010, 3, 13, 23, 33], 40),
    ],
    ids=["zero once", "zero for long", "silent", "huge", "small spike", "reset"],
)
def test_counter_faults(counts, charged_kwh):
    bench = Bench(TANK + COUNTERS)
    results = [bench.step(T=70, E_in=count, E_out=0) for count in counts]
    assert results[-1]["charged_kwh"] == charged_kwh
    assert results[-1]["quality"] == "good"


def test_a_counter_that_rolls_over_loses_nothing():
    bench = Bench(with_keys(COUNTERS, "rollover = 10000"))
    results = [bench.step(T=70, E_in=count % 10000, E_out=0) for count in range(9975, 10045, 10)]
    assert (results[-1]["charged_kwh"], results[-1]["loss_balance_kwh"]) == (60, 60)


def test_the_first_meter_of_a_port_leads_and_ports_add_up():
    second = 'meters.second = { power = "Q" }\n'
    for meter, power_kw in (
        (second, 100),
        (second.replace(" }", ', port = "solar" }'), 180),
        (second.replace(" }", ', port = "load", invert = true }'), 20),
    ):
        bench = Bench(TANK + POWER + meter)
        bench.step(T=70, P=100, Q=80)
        result = bench.step()
        assert result["power_kw"] == result["loss_balance_kwh"] == power_kw
        assert result["second_charged_kwh"] + result["second_discharged_kwh"] == 80
