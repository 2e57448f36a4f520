"""Which records an output still lacks."""

from collections.abc import Sequence

NO_END = 2**62
MOST_RANGES = 32


class Cursor:
    """Rising ranges of ids, both ends included. The last has no end, and is the live lane."""

    def __init__(self, ranges: list[list[int]] | None = None) -> None:
        self.ranges = ranges or [[1, NO_END]]
        self._is_backlog_next = False
        self._join_backlog()

    @property
    def oldest(self) -> int:
        return self.ranges[0][0]

    @property
    def live(self) -> int:
        return self.ranges[-1][0]

    def jump_to(self, first_live: int) -> None:
        """Leave what is older for later."""
        if first_live > self.live and len(self.ranges) < MOST_RANGES:
            self.ranges[-1:] = [[self.live, first_live - 1], [first_live, NO_END]]
            self._is_backlog_next = False
            self._join_backlog()

    def _join_backlog(self) -> None:
        joined: list[list[int]] = []
        for low, high in self.ranges[:-1]:
            first = joined.pop()[0] if joined and joined[-1][1] + 1 == low else low
            joined.append([first, high])
        self.ranges = [*joined, self.ranges[-1]]

    def next_range(self, end: int) -> tuple[int, int] | None:
        """Of ids below `end`. The live lane and the oldest range take turns, so both move on.

        The live lane waits while there are too many ranges, as it could add more.
        """
        has_live = self.live < end and len(self.ranges) <= MOST_RANGES
        if len(self.ranges) > 1 and (self._is_backlog_next or not has_live):
            self._is_backlog_next = False
            return self.ranges[0][0], self.ranges[0][1]
        if not has_live:
            return None
        self._is_backlog_next = True
        return self.live, end - 1

    def acknowledge(self, first: int, last: int, but: Sequence[int] = ()) -> None:
        """`but` are rising ids that the output still lacks."""
        for lacking in (*but, last + 1):
            if first < lacking:
                self._remove(first, lacking - 1)
            first = lacking + 1

    def _remove(self, first: int, last: int) -> None:
        pieces = (
            piece
            for low, high in self.ranges
            for piece in ([low, min(high, first - 1)], [max(low, last + 1), high])
        )
        self.ranges = [piece for piece in pieces if piece[0] <= piece[1]]
