"""Which records an output still lacks."""

NO_END = 2**62


class Cursor:
    """Rising ranges of ids, both ends included. The last has no end, and is the live lane."""

    def __init__(self, ranges: list[list[int]] | None = None) -> None:
        self.ranges = ranges or [[1, NO_END]]

    @property
    def oldest(self) -> int:
        return self.ranges[0][0]

    @property
    def live(self) -> int:
        return self.ranges[-1][0]

    def jump_to(self, first_live: int) -> None:
        """Leave what is older for later."""
        if first_live > self.live:
            self.ranges[-1:] = [[self.live, first_live - 1], [first_live, NO_END]]

    def acknowledge(self, first: int, last: int) -> None:
        pieces = (
            piece
            for low, high in self.ranges
            for piece in ([low, min(high, first - 1)], [max(low, last + 1), high])
        )
        self.ranges = [piece for piece in pieces if piece[0] <= piece[1]]
