"""The alarm for a loss that is well above the prediction."""

import math
from collections.abc import Sequence

from heatledger.alarms.panel import Finding, beyond
from heatledger.parts.part import Part
from heatledger.state.stateful import saved
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.timeline import Tick

LOSS_HIGH_ALARM = "loss_high"
_RAISED_RATIO = 1.5
_CLEARED_RATIO = 1.25
_DELAY_S = 86400.0


class LossWatch(Part):
    """It compares over a long time, as a store loses much more while it is charged than after."""

    label = "the comparison of the loss with its prediction"

    _found_kwh: float = saved("recent_loss", 0.0)
    _predicted_kwh: float = saved("recent_prediction", 0.0)
    _compared_s: float = saved("compared_time", 0.0)

    def __init__(self, memory_s: float, rests_on: Sequence[str]) -> None:
        self._memory_s = memory_s
        self.rests_on = rests_on

    def steps(
        self, block: Block, found_kw: Sequence[float], predicted_kw: Sequence[float]
    ) -> list[Finding]:
        return list(map(self._judge, block.ticks, found_kw, predicted_kw))

    def _judge(self, tick: Tick, found_kw: float, predicted_kw: float) -> Finding:
        if not (tick.is_gap or math.isnan(found_kw + predicted_kw)):
            keep = math.exp(-tick.step_s / self._memory_s)
            hours = tick.step_s / SECONDS_PER_HOUR
            self._found_kwh = keep * self._found_kwh + hours * found_kw
            self._predicted_kwh = keep * self._predicted_kwh + hours * predicted_kw
            self._compared_s += tick.step_s
        can_judge = self._predicted_kwh > 0 and self._compared_s > self._memory_s / 2
        ratio = self._found_kwh / self._predicted_kwh if can_judge else math.nan
        return Finding(
            LOSS_HIGH_ALARM,
            beyond(ratio, _RAISED_RATIO, _CLEARED_RATIO),
            f"The loss has lately been {ratio:.1f} times the prediction. Check for wet "
            f"insulation, moving groundwater and unmetered flow.",
            _DELAY_S,
        )


def merged_findings(
    by_step: Sequence[Sequence[Finding]], against_prediction: Sequence[Finding] | None
) -> list[list[Finding]]:
    """By rule. The estimator raises `loss_high` too, and either reason is enough for it."""
    names = dict.fromkeys(finding.name for finding in by_step[-1])
    by_rule = {name: [Finding(name, None)] * len(by_step) for name in names}
    for row, findings in enumerate(by_step):
        for finding in findings:
            by_rule[finding.name][row] = finding
    if against_prediction is not None:
        against_past = by_rule.get(LOSS_HIGH_ALARM, against_prediction)
        by_rule[LOSS_HIGH_ALARM] = [
            max(pair, key=lambda own: (False, None, True).index(own.is_wrong))
            for pair in zip(against_prediction, against_past, strict=True)
        ]
    return list(by_rule.values())
