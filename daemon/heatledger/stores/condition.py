"""How far a store's results can be trusted: its gaps, its quality, and parts that have failed."""

import logging
import math
import traceback
from collections.abc import Sequence

from heatledger.alarms.panel import Finding
from heatledger.parts.fields import TEXT, FieldGroup
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet
from heatledger.state.resumption import Failure
from heatledger.state.stateful import StateError, saved
from heatledger.streaming.block import Block
from heatledger_drivers.readings import QUALITY_NAMES, Quality

FIELDS = FieldGroup("The record")
_GAP = FIELDS.value("gap_s", "Gap", "the unwatched time just before this record")
_GAPS = FIELDS.total("gaps_total_s", "Gaps", "all unwatched time so far")
SINCE = FIELDS.value("totals_since_s", "Totals since", "the Unix time from which the totals count")
QUALITY = FIELDS.value("quality", "Quality", "the worst that the result rests on", TEXT)

PART_FAILED_ALARM = "part_failed"
_ALARM_S = 86400.0
_LONGEST_CAUSE = 200
_log = logging.getLogger(__name__)


class Condition(Part):
    fields = (_GAP, _GAPS, SINCE, QUALITY)

    migrations = (lambda record: record | {"since": math.nan},)

    _since_s: float = saved("since", math.nan)
    _alarm_left_s: float = saved("alarm_time_left", 0.0)
    _message: str = saved("alarm_message", "")

    def __init__(self, store_name: str) -> None:
        self._store_name = store_name
        self._logged: set[tuple[str, type]] = set()

    def note(self, failure: Failure) -> None:
        """Raises the alarm for a day. Each kind of failure is logged once in that time."""
        label, error = failure
        cause = str(error) if isinstance(error, StateError) else f"{type(error).__name__}: {error}"
        self._alarm_left_s = _ALARM_S
        self._message = (
            f"In heatledger, {label} failed ({cause[:_LONGEST_CAUSE]}) and has started again "
            f"without what it had learned. The totals go on. Please report this, with the log."
        )
        if (label, type(error)) not in self._logged:
            self._logged.add((label, type(error)))
            trace = "".join(traceback.format_exception(error)).rstrip()
            _log.error("store %s: %s failed, and starts again\n%s", self._store_name, label, trace)

    def steps(self, sheet: Sheet, block: Block, qualities: Sequence[int]) -> None:
        if math.isnan(self._since_s):
            first = block.ticks[0]
            has_run = not math.isnan(sheet.running_total(_GAPS)[0])  # under an earlier release
            self._since_s = first.time_s - first.run_s * has_run
        sheet.show(SINCE, [self._since_s] * sheet.step_count)
        gaps_s = [tick.step_s if tick.is_gap else 0.0 for tick in block.ticks]
        sheet.show(_GAP, gaps_s)
        sheet.book(_GAPS, gaps_s)
        best = Quality.ESTIMATED if sheet.failures else Quality.GOOD
        sheet.show(QUALITY, [QUALITY_NAMES[max(quality, best)] for quality in qualities])
        findings = []
        for tick in block.ticks:
            findings.append(Finding(PART_FAILED_ALARM, self._alarm_left_s > 0, self._message))
            if self._alarm_left_s and not tick.is_gap:
                self._alarm_left_s = max(self._alarm_left_s - tick.step_s, 0.0)
        sheet.findings.append(findings)
        if not self._alarm_left_s:
            self._logged.clear()
