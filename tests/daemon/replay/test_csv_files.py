import csv
import io
import math

from hypothesis import example, given
from hypothesis import strategies as st

from heatledger.replay.csv_files import csv_line

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))


@given(st.lists(st.floats(allow_infinity=False) | st.none() | TEXT, min_size=2))
@example([math.nan, "null1 missing, T2 stuck", None, "null", 1e-7, 'a "b"', "a\rb"])
@example([math.nan, "null1 missing, T2 stuck", None, "null", 1e-7])
def test_a_line_reads_back_as_it_was_written(cells):
    (read,) = csv.reader(io.StringIO(csv_line(cells), newline=""))
    for cell, text in zip(cells, read, strict=True):
        if cell is None or cell != cell:
            assert text == ""
        else:
            assert type(cell)(text) == cell
