"""The interface of an output. Its methods block, and run in the output's own thread."""

from collections.abc import Sequence
from typing import Protocol

from heatledger.records import Entry


class UnavailableError(Exception):
    """Nothing is wrong with the records: keep them and try again."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class Output(Protocol):
    def connect(self) -> None:
        """Make sure that there is a connection, where the protocol keeps one."""

    def send(self, entries: Sequence[Entry]) -> dict[int, str]:
        """Return once the server has answered for every entry: by id, why it refused any."""

    def close(self) -> None: ...
