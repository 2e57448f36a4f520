"""The lines of a text file: one at a time with their faults, or many plain ones at once."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import TextIO

LONGEST_LINE = 1_000_000
Text = tuple[int, str, str]
"""The line's number, its text, and its fault."""
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_BETWEEN_UNQUOTED = "\x01"  # a control character, so no plain line holds it
_MOST_PLAIN_CHARACTERS = 120_000


def split_quoted(text: str, delimiter: str) -> list[str]:
    return next(csv.reader([text + "\n"], delimiter=delimiter, skipinitialspace=True))


def is_open(cells: list[str]) -> bool:
    """Whether the last cell's quotation mark is not closed."""
    return cells[-1].endswith("\n")


class TextLines:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._ahead: deque[str] = deque()
        self._error: Exception | None = None
        """Met in reading ahead, and raised when its turn comes."""
        self.number = 0
        """Of the last line that was taken."""

    def _read(self) -> str:
        if self._ahead:
            return self._ahead.popleft()
        if self._error is not None:
            raise self._error
        return self._file.readline(LONGEST_LINE + 1)

    def __iter__(self) -> Iterator[Text]:
        while line := self._read():
            self.number += 1
            fault = ""
            if len(line) > LONGEST_LINE:
                fault = f"is longer than {LONGEST_LINE} characters"
                rest = line
                while rest and not rest.endswith("\n"):
                    rest = self._read()
            line = line.rstrip("\n\x1a")  # DOS programs end a file with Ctrl-Z
            if not line.isprintable() and _CONTROL.search(line):
                if "\0" in line:
                    fault = "holds a NUL byte"
                elif not fault:  # its text is kept, as it may be the header
                    yield self.number, line, "holds a control character"
                    continue
            yield self.number, "" if fault else line, fault

    def take_plain(
        self, form: "PlainForm", accepts: Callable[[str, str], bool]
    ) -> tuple[list[str], str]:
        """The next lines, while they are plain and accepted, and what stands between their cells.

        The last plain line is left, so whatever follows it is judged as if none had been taken.
        """
        line = self._read_ahead()
        is_quoted = '"' in line
        between = _BETWEEN_UNQUOTED if is_quoted else form.delimiter
        plain_text = form.unquoted if is_quoted else form.bare
        text = plain_text(line)
        texts: list[str] = []
        size = 0
        while text and size < _MOST_PLAIN_CHARACTERS:
            next_line = self._read_ahead()
            next_text = plain_text(next_line)
            if not (next_text and accepts(text, between)):
                self._put_back(next_line)
                break
            texts.append(text)
            size += len(text)
            line, text = next_line, next_text
        self._put_back(line)
        self.number += len(texts)
        return texts, between

    def _read_ahead(self) -> str:
        try:
            return self._read()
        except Exception as error:  # each kind of archive has errors of its own
            self._error = error
            return ""

    def _put_back(self, line: str) -> None:
        if line:
            self._ahead.appendleft(line)


class PlainForm:
    """A plain line is whole, has no fault, and has `width` cells. For others, the text is empty."""

    def __init__(self, delimiter: str, width: int) -> None:
        self.delimiter = delimiter
        self._width = width
        self._marks = (delimiter * (width - 1) + "\n").encode()
        self._all_but_marks = bytes(
            code
            for code in range(256)
            if chr(code) not in delimiter + '"\n' and not _CONTROL.match(chr(code))
        )

    def bare(self, line: str) -> str:
        """Of a line without quotation marks."""
        marks = line.encode().translate(None, self._all_but_marks)
        return line[:-1] if marks == self._marks and len(line) <= LONGEST_LINE else ""

    def unquoted(self, line: str) -> str:
        """Of a line with quotation marks. Its cells may hold the delimiter, so they get another."""
        if '"' not in line or line[-1] != "\n" or len(line) > LONGEST_LINE:
            return ""
        if not line[:-1].isprintable() and _CONTROL.search(line):
            return ""
        try:
            cells = split_quoted(line[:-1], self.delimiter)
        except csv.Error:
            return ""
        is_plain = len(cells) == self._width and not is_open(cells)
        return _BETWEEN_UNQUOTED.join(cells) if is_plain else ""
