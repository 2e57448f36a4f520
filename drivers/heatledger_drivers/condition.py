"""Logs once when something fails and once when it recovers."""

import logging

_log = logging.getLogger("heatledger")


def describe(error: BaseException) -> str:
    """An exception in words, also where it carries no message."""
    if isinstance(error, TimeoutError) and not str(error):
        return "no answer in time"
    return str(error) or type(error).__name__


class Condition:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self.problem: str | None = None

    def fail(self, problem: str) -> None:
        if self.problem is None:
            _log.warning("%s: %s", self._subject, problem)
        self.problem = problem

    def recover(self) -> None:
        if self.problem is not None:
            _log.info("%s: working again", self._subject)
        self.problem = None


class DeviceStatus(Condition):
    """`problem` is about the device as a whole; its signals have their own quality."""

    def __init__(self, name: str, url: str) -> None:
        super().__init__(f"device {name} at {url}")
        self.polls = 0
        self.errors = 0
        self.overruns = 0
