import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatledger.replay.source import open_rows
from heatledger_drivers.errors import InputError
from heatledger_drivers.recorded.options import DecimalMark, ReadOptions, TimeForm
from tests.support.sites import START_S, site_of

ZONE = ZoneInfo("Europe/Stockholm")
SITE = site_of("""
[site]
name = "test"
[devices.rtd]
url = "modbus+tcp://127.0.0.1:5020"
[signals]
a = { device = "rtd", holding = 0, scale = 0.1, invalid = [32767], unit = "kW" }
b = { column = "Värme", scale = 2, invalid = [-999] }
""")
HEADER = "time,a,Värme\n"
CLEAN = HEADER + "2024-06-10T00:00:00Z,1.5,2\n2024-06-10T01:00:00Z,,-3.25\n"
# Both daylight-saving changes, a midnight, a noon, and a day above 12.
STARTS = ("2024-03-30T21:00Z", "2024-06-13T08:00Z", "2024-10-26T21:00Z")


def sample(step_min=30):
    times = [
        (datetime.fromisoformat(start) + timedelta(minutes=minutes)).astimezone(ZONE)
        for start in STARTS
        for minutes in range(0, 360, step_min)
    ]
    return [(time, n * 1234.5, -n / 4) for n, time in enumerate(times)]


def text_of(rows, time=datetime.isoformat, number=str, mark=",", header=HEADER):
    lines = (mark.join([time(t), *map(number, values)]) for t, *values in rows)
    return header.replace(",", mark) + "\n".join(lines) + "\n"


def long_text(rows, time=datetime.isoformat, by_tag=False):
    cells = [
        (tag, t, v) for t, *values in rows for tag, v in zip(("a", "värme"), values, strict=True)
    ]
    cells = sorted(cells, key=lambda cell: cell[0]) if by_tag else cells
    return "TagName,DateTime,Value\n" + "".join(f"{tag},{time(t)},{v}\n" for tag, t, v in cells)


def local(pattern):
    return lambda time: time.strftime(pattern)


def serial(time):
    return (time.replace(tzinfo=None) - datetime.fromisoformat("1899-12-30")) / timedelta(days=1)


def grouped(thousands, decimal):
    return lambda number: f"{number:,}".translate({ord(","): thousands, ord("."): decimal})


def read_files(paths, **options):
    with open_rows(SITE, paths, ReadOptions(ZONE, **options)) as table:
        parts = [np.column_stack([rows.times_s, rows.readings.values]) for rows in table]
        return np.concatenate(parts), table.remarks


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts, encoding="utf-8", **options):
        paths = [tmp_path / f"data{n}.csv" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode(encoding))
        rows, read_texts.remarks = read_files(paths, **options)
        return rows

    return read_texts


def test_the_clean_file(read):
    np.testing.assert_array_equal(read(CLEAN), [[START_S, 1.5, 4], [START_S + 3600, np.nan, -6.5]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    np.testing.assert_array_equal(read(CLEAN, encoding=encoding), read(CLEAN))


@pytest.mark.parametrize("cell", ["Bad", "#N/A", "I/O Timeout", "NaN", "-", "3276.7", "1.2.3"])
def test_cells_that_are_bad_readings(read, cell):
    np.testing.assert_array_equal(read(CLEAN.replace(",,", f",{cell},")), read(CLEAN))


MINUTES = local("%Y-%m-%d %H:%M")
FORMS = {
    "tabs": lambda r: text_of(r, mark="\t"),
    "decimal comma": lambda r: text_of(r, number=grouped("", ","), mark=";").replace("\n", "\r\n"),
    "German thousands": lambda r: text_of(r, number=grouped(".", ","), mark=";"),
    "Swedish thousands": lambda r: text_of(r, number=grouped("\xa0", ","), mark=";"),
    "quoted thousands": lambda r: text_of(r, number=lambda number: f'"{number:,}"'),
    "title, unit and empty rows": lambda r: text_of(
        r, header="Export of tank 1\n\n Time , A , VÄRME\n,kW,°C\n,,\n"
    ),
    "units in the header": lambda r: text_of(r, header="time,a [kW],Värme (°C)\n"),
    "accounting signs": lambda r: text_of(r, number=lambda n: f"({-n})" if n < 0 else str(n)),
    "a total": lambda r: text_of(r) + "\nTotal,5,6\n",
    "a cut-off end": lambda r: text_of(r) + "2024-12-01T00:00Z,5",
    "time last": lambda r: re.sub(r"(?m)^(.*?),(.*)$", r"\2,\1", text_of(r)),
    "date and clock apart": lambda r: text_of(
        r, local("%Y-%m-%d,%H:%M"), header="Datum,Tid,a,Värme\n"
    ),
    "local": lambda r: text_of(r, MINUTES),
    "named zone": lambda r: text_of(r, local("%Y/%m/%d %H:%M:%S %Z")),
    "UTC": lambda r: text_of(r, lambda t: f"{t.astimezone(UTC):%Y%m%dT%H%M%SZ}"),
    "day first": lambda r: text_of(r, local("%d/%m/%Y %H:%M")),
    "German": lambda r: text_of(r, local("%d.%m.%y %H:%M:%S")),
    "Danish": lambda r: text_of(r, local("%d-%m-%Y %H.%M")),
    "Swedish": lambda r: text_of(r, local("%y-%m-%d %H:%M")),
    "American": lambda r: text_of(r, local("%-m/%-d/%Y %-I:%M %p")),
    "month names": lambda r: text_of(r, local("%d-%b-%Y %H:%M")).replace("Oct", "okt"),
    "month name first": lambda r: text_of(r, local('"%B %d, %Y %H:%M"')),
    "spreadsheet": lambda r: text_of(r, lambda time: f"{serial(time):.5f}"),
    "epoch": lambda r: text_of(r, lambda time: f"{time.timestamp():.0f}"),
    "epoch ms": lambda r: text_of(r, lambda time: f"{1000 * time.timestamp():.0f}"),
    "newest first": lambda r: text_of(r[::-1], MINUTES),
    "repeated rows": lambda r: text_of([row for row in r for _ in range(2)], MINUTES),
    "long": lambda r: long_text(r, MINUTES),
    "long, by tag": lambda r: long_text(r, MINUTES, by_tag=True),
    "long, newest first": lambda r: long_text(r[::-1], MINUTES),
}


@pytest.mark.parametrize("step_min", [30, 60])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_rows(read, form, step_min):
    rows = sample(step_min)
    clean = read(text_of(rows))
    assert clean.tolist() == [[t.timestamp(), a, 2 * b] for t, a, b in rows]
    np.testing.assert_array_equal(read(FORMS[form](rows)), clean)


def test_a_workbook_with_a_cover_and_a_sheet_per_season(read, tmp_path):
    workbook, rows = openpyxl.Workbook(), sample()
    workbook.active.append(["Exported from the historian"])
    for part in (rows[:12], rows[12:]):
        sheet = workbook.create_sheet()
        for cells in (["Tank 1"], [], HEADER.strip().split(",")):
            sheet.append(cells)
        for time, a, b in part:
            sheet.append([time.replace(tzinfo=None), a, str(b).replace(".", ",")])
    workbook.save(tmp_path / "export.xlsx")
    np.testing.assert_array_equal(read_files([tmp_path / "export.xlsx"])[0], read(text_of(rows)))


def test_several_files_that_overlap(read):
    rows = sample()
    clean = read(text_of(rows))
    np.testing.assert_array_equal(read(text_of(rows[10:]), FORMS["German"](rows[:13])), clean)
    assert +read.remarks.skipped == {"repeats another row": 3}


def test_equal_rows_in_the_hour_that_repeats(read):
    rows = read(HEADER + "".join(f"2024-10-27 0{hour}:00,1,1\n" for hour in "01223"))
    assert np.diff(rows[:, 0]).tolist() == [3600] * 4


def test_what_is_skipped_or_doubtful_is_shown(read):
    read(CLEAN.replace("Värme\n", "Värme\nunit,MW,\n").replace(",,", ",Bad,"))
    assert read.remarks.skipped == {"has no time (data0.csv, line 2: 'unit')": 1}
    assert read.remarks.unreadable == {"a": 1}
    assert "gives a in MW, but it is read as kW" in read.remarks.notes[0]


def test_a_log_of_changes_needs_a_holding_time(read):
    text = "time,tag,value,quality\n" + "".join(
        f"2024-06-10T00:0{n}Z,{tag},{n},{'Bad' if n == 4 else 'Good'}\n"
        for n, tag in enumerate(["a", "Värme", "a", "a", "a", "a"])
    )
    with pytest.raises(InputError, match="--hold"):
        read(text)
    expected = [[0, np.nan], [0, 2], [2, 2], [3, 2], [np.nan, np.nan], [5, np.nan]]
    np.testing.assert_array_equal(read(text, hold_s=120)[:, 1:], expected)


@pytest.mark.parametrize(
    ("row", "message", "option", "expected"),
    [
        ("10/06/2024 02:00\t1\t1", "--times day-first or", {"times": TimeForm.DAY_FIRST}, 1),
        ("45453.083333\t1\t1", "--times spreadsheet or", {"times": TimeForm.SPREADSHEET}, 1),
        ("2024-06-10 02:00\t1,234\t1", "--decimal point", {"decimal": DecimalMark.POINT}, 1234),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, row, message, option, expected):
    text = HEADER.replace(",", "\t") + row
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **option).tolist() == [[START_S, expected, 2]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "the file is empty"),
        (HEADER, "no rows below the header"),
        (CLEAN.replace("Värme", "Varme"), "no column 'Värme': did you mean 'Varme'?"),
        (long_text(sample()).replace("värme", "Varme"), "no tag 'Värme': did you mean 'Varme'?"),
        (CLEAN.replace("Värme", "Värme,a"), "the column 'a' appears 2 times"),
        (CLEAN.replace("T01", "T00"), "line 3: another row has the same time"),
        (CLEAN.replace("06-10", "06-31"), "line 2: .* is not a time"),
        (HEADER + "soon,1,1\n", "line 2: 'soon' is not a time"),
        (HEADER + "2024-03-31 02:30,1,1\n", "daylight saving skips"),
        (CLEAN.replace("1.5", "1,5"), "line 2: the row has 4 cells and the header 3"),
        (CLEAN.replace("-3.25", '"3,25"'), "line 3: '3,25' does not fit the decimal point"),
        ("PK\3\4\0\0", "cannot read it as an xlsx workbook"),
        ("x" * 1_000_001, "lines of at most 1000000 characters"),
        ("x," * 30_001, "more than 30000 columns"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_bad_file_is_refused_with_its_cause(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)


PIECES = st.sampled_from([*',;\t"\n.-/: 09eZ+\0²٣', "1e999", "99", "PM", "+25", "mai", "0000"])


@settings(max_examples=400)
@given(
    form=st.sampled_from(sorted(FORMS)),
    edits=st.lists(
        st.tuples(st.integers(0, 160), st.integers(0, 9), PIECES | st.text(max_size=3)), max_size=5
    ),
)
def test_any_file_gives_values_or_a_clear_error(tmp_path_factory, form, edits):
    text, path = FORMS[form](sample(180)), tmp_path_factory.getbasetemp() / "edited.csv"
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    path.write_text(text, errors="replace")
    try:
        rows, _ = read_files([path])
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
    else:
        assert (np.diff(rows[:, 0]) > 0).all()
        assert not np.isinf(rows).any()
