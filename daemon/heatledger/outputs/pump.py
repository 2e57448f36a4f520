"""Moves records from the spool to one output, in a thread of its own."""

import logging
import sqlite3
import threading
import time

from heatledger.outputs.output import Output, UnavailableError
from heatledger.spool.rejected import Rejected
from heatledger.spool.spool import Spool
from heatledger_drivers.condition import Condition, describe
from heatledger_drivers.schedule import Backoff

_log = logging.getLogger(__name__)
_IDLE_S = 2.0


class Pump(threading.Thread):
    def __init__(self, name: str, url: str, output: Output, spool: Spool) -> None:
        super().__init__(name=name, daemon=True)
        self._output, self._spool = output, spool
        self._rejected = Rejected(spool, name)
        self.condition = Condition(f"output {name} at {url}")
        self.refusals = Condition(f"output {name}")
        self.rejected_count = 0
        self._sample_backoff, self._samples_due_s, self._look_due_s = Backoff(_IDLE_S, 60), 0.0, 0.0
        self._has_news = threading.Event()
        self._is_finishing = threading.Event()
        self._finish_by_s = float("inf")

    def wake(self) -> None:
        self._has_news.set()

    def finish(self, within_s: float) -> None:
        """Send what there is time for, and end."""
        self._finish_by_s = time.monotonic() + within_s
        self._is_finishing.set()
        self.wake()

    def run(self) -> None:
        backoff = Backoff(0.25, 5)
        while True:
            self._has_news.clear()
            is_last_round = self._is_finishing.is_set()
            try:
                self._output.connect()
                while time.monotonic() < self._finish_by_s and (
                    self._send_batch() or self._resend()
                ):
                    backoff.reset()
                self._has_news.wait(0 if is_last_round else _IDLE_S)
            except Exception as error:  # whatever it is, the records are still in the spool
                is_expected = isinstance(error, UnavailableError | sqlite3.Error | OSError)
                if not is_expected and self.condition.problem is None:
                    _log.exception("output %s: unexpected error", self.name)
                self.condition.fail(f"{describe(error)}; records wait in the spool")
                delay_s = max(backoff.next_delay_s(), getattr(error, "retry_after_s", 0))
                is_last_round = self._is_finishing.wait(delay_s)
            if is_last_round:
                self._output.close()
                return

    def _send_batch(self) -> bool:
        batch = self._spool.next_batch(self.name)
        if batch is None:
            return False
        entries, ids = batch
        if entries:
            reasons = self._output.send(entries)
            self.condition.recover()
            if reasons:
                self._rejected.add(entries, reasons)
                self.rejected_count += len(reasons)
                reason = next(iter(reasons.values()))
                self.refusals.fail(
                    f"records are refused and kept; see `heatledger rejected`: {reason}"
                )
        self._spool.acknowledge(self.name, ids)
        return True

    def _resend(self) -> bool:
        now_s = time.monotonic()
        if now_s < self._look_due_s:
            return False
        entries, are_samples = self._rejected.marked(), False
        if not entries and now_s >= self._samples_due_s:
            entries, are_samples = self._rejected.samples(), True
            self._samples_due_s = now_s + self._sample_backoff.next_delay_s()
        if entries:
            self._rejected.settle(entries, self._output.send(entries), are_samples)
            return True
        self._look_due_s, self.rejected_count = now_s + _IDLE_S, self._rejected.count()
        if not self.rejected_count:
            self.refusals.recover()
            self._sample_backoff.reset()
        return False
