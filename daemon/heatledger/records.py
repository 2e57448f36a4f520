"""What the engine hands to the outputs."""

from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

Kind = Literal["stores", "signals", "centred", "profiles", "alarms", "health"]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_s: float) -> str:
    """In UTC, with milliseconds where there are any."""
    moment = _EPOCH + timedelta(milliseconds=round(time_s * 1000))
    digits = "milliseconds" if moment.microsecond else "seconds"
    return moment.isoformat(timespec=digits).replace("+00:00", "Z")


class Record(NamedTuple):
    kind: Kind
    name: str
    """Of the store or the device."""
    time_s: float
    fields: dict[str, Any]

    def body(self) -> bytes:
        """The JSON that is spooled and published. An unknown number becomes null."""
        return to_json({"time": rfc3339(self.time_s), **self.fields}, inf_nan_mode="null")


class Entry(NamedTuple):
    """A record in the spool."""

    id: int
    kind: str
    name: str
    body: bytes
    is_newest: bool = False
    """Of its store or alarm, so that it may replace retained state."""
