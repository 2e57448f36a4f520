"""Moves records from the spool to one output, in a thread of its own."""

import logging
import threading
from collections.abc import Sequence

from heatledger.outputs.output import Entry, Output, RejectedError, UnavailableError
from heatledger.outputs.spool import Spool
from heatledger_drivers.condition import Condition
from heatledger_drivers.schedule import Backoff

_log = logging.getLogger(__name__)
_BATCH = 200


class Pump(threading.Thread):
    def __init__(self, name: str, url: str, output: Output, spool: Spool) -> None:
        super().__init__(name=name, daemon=True)
        self._output = output
        self._spool = spool
        self._condition = Condition(f"output {name} at {url}")
        self._has_news = threading.Event()
        self._is_finishing = threading.Event()

    def wake(self) -> None:
        self._has_news.set()

    def finish(self) -> None:
        """Send what is left, if the server is there, and end."""
        self._is_finishing.set()
        self.wake()

    def run(self) -> None:
        backoff = Backoff(0.25, 10)
        while True:
            self._has_news.clear()
            is_last_round = self._is_finishing.is_set()
            try:
                self._output.connect()
                while entries := self._spool.unsent(self.name, _BATCH):
                    self._deliver(entries)
                    self._condition.recover()
                backoff.reset()
                self._has_news.wait(0 if is_last_round else 5)
            except UnavailableError as error:
                self._condition.fail(f"{error}; records wait in the spool")
                is_last_round = self._is_finishing.wait(
                    max(backoff.next_delay_s(), error.retry_after_s)
                )
            if is_last_round:
                self._output.close()
                return

    def _deliver(self, entries: Sequence[Entry]) -> None:
        """Halve a rejected batch until the records at fault stand alone."""
        try:
            self._output.send(entries)
        except RejectedError as error:
            if len(entries) > 1:
                self._deliver(entries[: len(entries) // 2])
                self._deliver(entries[len(entries) // 2 :])
                return
            _log.warning("output %s: a record was rejected and set aside: %s", self.name, error)
            self._spool.set_aside(self.name, entries[0], str(error))
        self._spool.acknowledge(self.name, entries[-1])
