from datetime import UTC

import pytest

from heatledger.site.amounts import PERCENT, amount
from heatledger.site.cards import card
from heatledger.site.display import Scale, display_of
from tests.support.sites import POWER, TANK, Bench, site_of

MWH = Scale("MWh", 1e-3)


@pytest.mark.parametrize(
    ("scale", "value", "margin", "text"),
    [
        (MWH, 3_690_412, 725_500, "3\u202f690 ± 730 MWh"),
        (MWH, 40_312, 8_490, "40.3 ± 8.5 MWh"),
        (MWH, -1_234.5, float("nan"), "−1.23 MWh"),
        (PERCENT, 0.99372, 0.0001, "99.4 ± 0.1 %"),
        (MWH, float("nan"), 1, "–"),
    ],
)
def test_a_figure_is_rounded_to_its_interval(scale, value, margin, text):
    assert amount(scale, value, margin) == text


def shown(result):
    found = card(display_of(site_of(TANK), "tank"), result, {}, UTC)
    return {own["label"]: own["text"] for own in found["figures"] + found["rows"]}, found


def test_the_first_minute_shows_no_loss_and_no_efficiency():
    bench = Bench(TANK + POWER, step_s=10)
    texts, found = shown([bench.step(T=70 + n / 100, P=300) for n in range(7)][-1])
    assert {texts[label] for label in ("Loss", "Present loss", "Efficiency")} == {"being learned"}
    assert (texts["Charged"], texts["Loss status"]) == ("5.00 kWh", "learning")
    assert found["since"] == "10 Jun 2024, 00:00"
    assert found["notes"] == [
        "The loss is still being learned. It needs at least two days of data."
    ]


def test_a_negative_loss_has_its_reason():
    result = {
        "loss_status": "measured",
        "loss_kwh": 900,
        "loss_low_kwh": 800,
        "loss_high_kwh": 1000,
    }
    result |= {"loss_kw": -5, "loss_low_kw": -7, "loss_high_kw": -3, "from_rock_kwh": 10}
    texts, found = shown(result)
    assert (texts["Loss"], texts["Present loss"]) == ("900 ± 100 kWh", "−5.0 ± 2.0 kW")
    assert "the ground was warmed earlier" in found["notes"][0]
    _, found = shown(result | {"loss_kwh": -900, "loss_low_kwh": -1000, "loss_high_kwh": -800})
    assert "gained heat that no meter read" in found["notes"][0]
