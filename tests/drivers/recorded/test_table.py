import numpy as np
import pytest

from heatledger_drivers.errors import InputError
from heatledger_drivers.recorded.table import RecordedTable
from heatledger_drivers.text import open_text
from tests.support.sites import START_S, site_of

SITE = """
[site]
name = "test"
timezone = "Europe/Stockholm"
[devices.rtd]
url = "modbus+tcp://127.0.0.1:5020"
[signals]
a = { device = "rtd", holding = 0, scale = 0.1, invalid = [32767] }
b = { column = "Värme", scale = 2, invalid = [-999] }
"""
CLEAN = "time,a,Värme\n2024-06-10T00:00:00Z,1.5,2\n2024-06-10T01:00:00Z,,-3.25\n"


@pytest.fixture
def read(tmp_path):
    def read_rows(text, encoding="utf-8"):
        site, path = site_of(SITE), tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding))
        with open_text(path) as file:
            signals = list(site.signals.values())
            rows = list(RecordedTable(path, file, signals, {"a", "b"}, site.settings.zone))
        return np.array([[row.time_s, *row.readings.values] for row in rows])

    return read_rows


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        (CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        ("Export of tank 1\n\n" + CLEAN.replace("a,Värme", " A , VÄRME") + ",,\n", "utf-8"),
        (CLEAN.replace(",,", ",#N/A,"), "utf-8"),
        (CLEAN.replace(",,", ",3276.7,"), "utf-8"),
        (CLEAN.replace("T00:00:00Z", " 02:00").replace("T01:00:00Z", " 03:00"), "utf-8"),
        (CLEAN + CLEAN.splitlines()[-1], "utf-8"),
    ],
)
def test_forms_of_the_same_table(read, text, encoding):
    expected = [[START_S, 1.5, 4], [START_S + 3600, np.nan, -6.5]]
    np.testing.assert_array_equal(read(text, encoding), expected)


def test_the_hour_that_repeats_in_autumn(read):
    hours = ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    rows = read("time,a,Värme\n" + "".join(f"2024-10-27 {hour},1,1\n" for hour in hours))
    assert np.diff(rows[:, 0]).tolist() == [1800] * 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "the file is empty"),
        ("time,a,Värme\n", "no rows below the header"),
        (CLEAN.replace("Värme", "Varme"), "no column 'Värme': did you mean 'Varme'?"),
        (CLEAN.replace("Värme", "Värme,a"), "the column 'a' appears 2 times"),
        (CLEAN.replace("2024-06-10T01", "2024-06-09T01"), "line 3: .* is not later"),
        (CLEAN.replace("2024-06-10T01:00:00Z", "soon"), "line 3: 'soon' is not a time"),
        (CLEAN.replace("1.5", "1,5"), "line 2: the row has 4 cells and the header 3"),
        (CLEAN.replace("-3.25", '"1,234"'), "line 3: cannot tell whether ','"),
        ("PK\3\4\0\0", "not a text table"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)
