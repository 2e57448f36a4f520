"""Hands the messages of one topic to the signals that read it."""

import contextlib
import math

from heatledger_drivers.mqtt.feed import Feed
from heatledger_drivers.mqtt.link import Message
from heatledger_drivers.mqtt.pace import Pace
from heatledger_drivers.mqtt.payloads import PayloadError, number_of, records_of, text_of

_MOST_OUTLINES = 4


class Topic:
    def __init__(self, feeds: list[Feed]) -> None:
        self._plain = [feed for feed in feeds if feed.path is None]
        self._structured = [feed for feed in feeds if feed.path is not None]
        self._outlines: dict[object, str] = {}
        self._has_more_series = False
        self.is_heard = False

    @property
    def contents(self) -> str:
        """What has been seen on it, for a signal that finds nothing there."""
        return "; ".join(self._outlines.values()) + "; and more" * self._has_more_series

    async def deliver(self, message: Message, pace: Pace) -> None:
        self.is_heard = True
        concerned = self._plain + self._structured
        try:
            text = text_of(message.payload)
            if self._plain:
                self._deliver_plain(text, message)
            concerned = self._structured
            for record in records_of(text) if self._structured else ():
                if record.series not in self._outlines:
                    if len(self._outlines) < _MOST_OUTLINES:
                        self._outlines[record.series] = record.outline()
                    else:
                        self._has_more_series = True
                for feed in self._structured:
                    feed.take_record(record, message)
                await pace.rest_if_due()
        except PayloadError as error:
            for feed in concerned:
                feed.take_fault(f"the message {error}", message)

    def _deliver_plain(self, text: str, message: Message) -> None:
        outline = None
        if math.isnan(number_of(text)):
            with contextlib.suppress(PayloadError):
                outline = next(records_of(text)).outline()
        for feed in self._plain:
            if outline is None:
                feed.take_value(text, message)
            else:
                feed.take_fault(f"the message has {outline}; choose with json or field", message)
