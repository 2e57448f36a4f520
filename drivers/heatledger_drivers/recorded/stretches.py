"""A stretch is a run of plain lines of a wide table, which is staged and converted as a whole.

It is only a faster way to the same result. A row whose time or numbers call for any rule is taken
out of it, and read like all others.
"""

from typing import NamedTuple


class Stretch(NamedTuple):
    first_line: int
    series: int
    places: tuple[int, ...]
    """Of the signals' cells."""
    delimiter: str
    texts: list[str]
    times: list[str]

    def rows(self, backwards: bool = False) -> range:
        return range(len(self.texts))[:: -1 if backwards else 1]

    def cells(self, row: int) -> list[str]:
        """Those of the signals."""
        cells = self.texts[row].split(self.delimiter)
        return [cells[place] for place in self.places]
