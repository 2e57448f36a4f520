"""The interface of an output. Its methods block, and run in the output's own thread."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Entry(NamedTuple):
    """A record in the spool."""

    id: int
    kind: str
    name: str
    body: bytes


class UnavailableError(Exception):
    """Nothing is wrong with the records: keep them and try again."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class RejectedError(Exception):
    """The server will never take this batch as it is. It may take a part of it."""


class Output(Protocol):
    def connect(self) -> None:
        """Make sure that there is a connection, where the protocol keeps one."""

    def send(self, entries: Sequence[Entry]) -> None:
        """Return once the server has acknowledged every entry."""

    def close(self) -> None: ...
