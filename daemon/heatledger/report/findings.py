"""What the evidence shows, in plain words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from heatledger.loss.status import DOUBTFUL, LEARNING
from heatledger.parts.mistakes import ALARM_OPENING
from heatledger.report.evidence import Evidence, StoreEvidence, number
from heatledger.site.model import Site
from heatledger.stores.settings import StoreSettings

_MUCH_OVER_PREDICTION = 1.25
_NOTABLE_DIRECTION = 0.003
_NOTABLE_ZERO = 0.003
_NOTABLE_UNEXPLAINED = 0.25  # of the loss
_POOR_SHARE = 0.02
_MOST_NAMED = 6


class Finding(NamedTuple):
    needs_attention: bool
    text: str


def _amount(store: StoreEvidence, kwh: float) -> str:
    scale = store.energy_scale
    return f"{scale(kwh):z,.{int(abs(scale(kwh)) < 100)}f} {scale.name}".replace(",", "\u202f")


def _meters(last: Mapping[str, Any], settings: StoreSettings) -> Iterator[Finding]:
    for name, meter in settings.meters.items():
        status, gain = last.get(f"{name}_gain_status"), number(last, f"{name}_gain")
        spread = number(last, f"{name}_gain_high") - gain
        error, stated = abs(gain - 1), f"its stated {100 * meter.accuracy:g} %"
        if status == "disputed":
            other = "another meter or the probes" if len(settings.meters) > 1 else "the probes"
            text = f"disagrees with {other}, and the data do not yet show which is wrong"
            yield Finding(True, f"the {name} meter {text}.")
        elif status == "assumed":
            yield Finding(False, f"the data cannot check the {name} meter, so {stated} is assumed.")
        elif status == "calibrated" and error <= spread:
            text = f"shows no clear error: it reads {gain:.3f} ± {spread:.3f} of the truth"
            yield Finding(False, f"the {name} meter {text}.")
        elif status == "calibrated":
            is_faulty = error - spread > meter.accuracy
            verdict = (
                f"That is beyond {stated}: check its mounting, settings and temperature pair."
                if is_faulty
                else f"That is consistent with {stated}."
            )
            yield Finding(
                is_faulty,
                f"the {name} meter reads {100 * error:.{int(error < 0.1)}f} % "
                f"{'high' if gain > 1 else 'low'} (± {100 * spread:.1f} %). {verdict}",
            )
        yield from _meter_parts(last, name)


def _meter_parts(last: Mapping[str, Any], name: str) -> Iterator[Finding]:
    excess = number(last, f"{name}_charge_gain") / number(last, f"{name}_discharge_gain") - 1
    if abs(excess) >= _NOTABLE_DIRECTION:
        yield Finding(
            False,
            f"the {name} meter reads about {100 * abs(excess):.1f} % "
            f"{'higher' if excess > 0 else 'lower'} when charging than when discharging.",
        )
    if abs(zero := number(last, f"{name}_zero")) >= _NOTABLE_ZERO:
        yield Finding(
            True,
            f"the {name} meter's zero is off by about {100 * abs(zero):.1f} % of its nominal flow, "
            f"towards {'charging' if zero > 0 else 'discharging'}. Check it with the valves shut.",
        )


def _trust_in_loss(store: StoreEvidence) -> Iterator[Finding]:
    last = store.last
    if (status := last.get("loss_status")) in (LEARNING, DOUBTFUL):
        state = "doubtful" if status == DOUBTFUL else "still being learned"
        doubt = last.get("loss_doubt") or ""
        if doubt.startswith(ALARM_OPENING):  # the mistakes themselves lead the findings
            doubt = ALARM_OPENING.strip()
        yield Finding(status == DOUBTFUL, f"the loss is {state}. {doubt}")
    unexplained_kwh = number(last, "unexplained_kwh")
    if abs(unexplained_kwh) > _NOTABLE_UNEXPLAINED * abs(number(last, "loss_kwh")):
        yield Finding(
            True,
            f"{_amount(store, abs(unexplained_kwh))} are unexplained: "
            f"{'more' if unexplained_kwh < 0 else 'less'} {store.display.held} is in the store "
            f"than the meters and "
            f"the loss account for. A meter may have missed it.",
        )


def _loss(store: StoreEvidence) -> Iterator[Finding]:
    last = store.last
    loss_kwh, charged_kwh = number(last, "loss_kwh"), number(last, "charged_kwh")
    if math.isnan(loss_kwh):
        yield Finding(False, "the loss is unknown, as this store lacks the probes or a meter.")
        return
    spread_kwh = number(last, "loss_high_kwh") - loss_kwh
    text = f"the loss{' of cold' * (store.display.held == 'cold')} is {_amount(store, loss_kwh)}"
    text += f" ± {_amount(store, spread_kwh)}" if spread_kwh >= 0 else ""
    if charged_kwh > loss_kwh > 0:
        text += f", {100 * loss_kwh / charged_kwh:.0f} % of the metered charge"
    text += "." if spread_kwh >= 0 else ". It has no error bar."
    if number(last, "compression_heat_kwh") > 0:
        text += " Heat of compression that went to another store is part of it."
    balance_kwh = number(last, "loss_balance_kwh")
    if abs(balance_kwh - loss_kwh) > spread_kwh:
        text += f" The plain balance of the meters gives {_amount(store, balance_kwh)}."
        if abs(error_kwh := number(last, "meter_error_kwh")) > spread_kwh:
            text += f" The meters' errors make up {_amount(store, error_kwh)} of that."
    yield Finding(False, text)
    yield from _trust_in_loss(store)
    if (ratio := number(last, "loss_over_predicted")) > 0:
        text = f"the loss is {ratio:.2f} times the prediction."
        yield Finding(ratio > _MUCH_OVER_PREDICTION, text)


def _condition(store: StoreEvidence) -> Iterator[Finding]:
    last, steps = store.last, store.qualities.total()
    if store.lowest and store.highest:
        swing_kwh = store.highest.result["energy_kwh"] - store.lowest.result["energy_kwh"]
        text = f"the fullest and the emptiest moment lie {_amount(store, swing_kwh)} apart"
        if (capacity_kwh := number(last, "capacity_kwh")) > 0:
            text += f", {100 * swing_kwh / capacity_kwh:.0f} % of the capacity"
        yield Finding(False, f"{text}.")
    if (leak_kg_h := number(last, "leak_kg_h")) > 2 * number(last, "leak_error_kg_h"):
        scale = store.display.scale("kg/h")
        yield Finding(True, f"air leaks out at {scale(leak_kg_h):.3g} {scale.name}.")
    if merits := [m for _, own, _ in store.cycles if (m := number(own, "figure_of_merit")) > 0]:
        yield Finding(
            False,
            f"the best of {len(merits)} cycles has a figure of merit of {100 * max(merits):.0f} %. "
            f"A cycle that does not go from full to empty has a lower one.",
        )
    if (round_trip := number(last, "round_trip_efficiency")) > 0:
        yield Finding(False, f"the last round trip returned {100 * round_trip:.0f} %.")
    if faults := [f for f, n in store.probe_faults.most_common() if n > _POOR_SHARE * steps]:
        named = ", ".join(faults[:_MOST_NAMED]) + " and more" * (len(faults) > _MOST_NAMED)
        yield Finding(True, f"probes were left out for part of the time: {named}.")
    if (bad_share := store.qualities["bad"] / steps) > _POOR_SHARE:
        yield Finding(True, f"{100 * bad_share:.0f} % of the results lack the probes or the meter.")
    if (gaps_s := number(last, "gaps_total_s")) > 0:
        yield Finding(False, f"{gaps_s / 3600:.1f} h fell in gaps in the data.")


def find(site: Site, evidence: Evidence) -> list[Finding]:
    """What needs attention comes first."""
    findings = [Finding(True, f"Mistake in the site file: {text}") for text in evidence.mistakes]
    if findings:
        findings.append(
            Finding(True, "The figures cannot be trusted until the site file is mended.")
        )
    findings += [Finding(True, text) for text in evidence.remarks if text.startswith("WARNING")]
    for name, store in evidence.stores.items():
        if name in site.stores:
            own = (*_meters(store.last, site.stores[name]), *_loss(store), *_condition(store))
            findings += [
                Finding(
                    needs_attention,
                    f"{name}: {text}" if len(site.stores) > 1 else text[0].upper() + text[1:],
                )
                for needs_attention, text in own
            ]
    return sorted(findings, key=lambda finding: not finding.needs_attention)
