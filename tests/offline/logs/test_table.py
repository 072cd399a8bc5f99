"""Cells and headers: each is read as meant, or refused with its line and its cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.logs import read_text, small_spec, table
from zonotube.offline.errors import DataError
from zonotube.offline.logs import files, read_transitions
from zonotube.offline.spec.reader import read_spec

PLAIN = "t,x,u\n0,1.5,1\n1,2.5,0\n2,3.5,1\n"
EXPECTED = [[1.5, 1, 2.5], [2.5, 0, 3.5]]


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        ("t,x,u\n0,1.5,True\n1,2.5,FALSE\n2,3.5,true\n", []),
        ("t,x,u\n0,1.5,ON\n1,2.5,off\n2,3.5,On\n", []),
        ("t,x,u\n0,+1.5,1\n1,25e-1,−0\n2,3.5,\n", []),
        ('t,note,x,u\n0,"a, b; c",1.5,1\n1,"two\nlines",2.5,0\n2,,3.5,1\n', []),
        ("t,x,u,note\n0,1.5,1,start\n1,2.5,0\n2,3.5,1\n", []),
        ("t,'=1+1,u\n0,1.5,1\n1,2.5,0\n2,3.5,1\n", ['states.x.column="=1+1"']),
        (
            "t,TIC-101,N7:10\n0,1.5,1\n1,2.5,0\n2,3.5,1\n",
            ["states.x.column=2", "inputs.u.column=3"],
        ),
        ("t,X,x,u\n0,9,1.5,1\n1,9,2.5,0\n2,9,3.5,1\n", []),
        ("t,T_in,u\n0,1.5,1\n1,2.5,0\n2,3.5,1\n", ["states.x.column=t in"]),
        (PLAIN.replace("x", "Темп").encode("cp1251"), ["states.x.column=Темп"]),
        (PLAIN.replace("x", "Rücklauf °C").encode() + b"# \xff\n", ["states.x.column=Rücklauf °C"]),
        (PLAIN[6:], ["data.time=1", "states.x.column=2", "inputs.u.column=3"]),
    ],
)
def test_reads_as_meant(tmp_path, text, overrides):
    assert table(read_text(tmp_path, text, overrides=overrides)).tolist() == EXPECTED


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(0.2)", "( 1,234.5 )"], [-0.2, -1234.5]),
        (["0,2-", "3-"], [-0.2, -3]),
        (["1.234,5", "999,25"], [1234.5, 999.25]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["1.234", "2.500"], [1.234, 2.5]),
    ],
)
def test_grouped_digits(tmp_path, cells, values):
    found = read_text(tmp_path, f"t;x;u\n0;{cells[0]};1\n1;{cells[1]};2\n")
    assert [found.x.item(), found.x_next.item()] == values


@settings(max_examples=50)
@given(st.lists(st.floats(-1e20, 1e20), min_size=2, max_size=5), st.sampled_from(".,"))
def test_numbers_read_back_exactly(tmp_path_factory, values, mark):
    rows = [f"{t};{x!r};0.5".replace(".", mark) for t, x in enumerate(values)]
    found = read_text(tmp_path_factory.mktemp("log"), "\n".join(["t;x;u", *rows]))
    assert [*found.x.ravel(), found.x_next[-1, 0]] == values


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-", "NULL"])
def test_words_for_an_empty_cell(tmp_path, cell):
    found = read_text(tmp_path, f"t,x,u\n-1,{cell},1\n" + PLAIN[6:])
    assert (table(found).tolist(), found.dropped) == (EXPECTED, 1)


def test_a_row_that_is_cut_short_is_not_believed(tmp_path):
    found = read_text(tmp_path, PLAIN + "3,4")
    assert table(found).tolist() == EXPECTED
    assert "too few cells on line 5" in found.notes[0]


def test_another_unit_in_the_header_is_reported(tmp_path):
    def notes(unit):
        text = PLAIN.replace("x", f"x ({unit})")
        return read_text(tmp_path, text, overrides=["states.x.unit=°C"]).notes

    assert notes("degC") == ()
    assert "in degF, and the spec in °C" in notes("degF")[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t,x,u\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary data"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 old", r"Save it as \.xlsx"),
        (PLAIN.replace("x", "xx"), r"no column `x`\. Did you mean `xx`\?.*states\.x\.column"),
        ("t,x,x,u\n0,1,2,3\n1,1,2,3\n", "ambiguous: columns 2 and 3"),
        (PLAIN[6:], "no header row"),
        (PLAIN.replace("2.5", "ERR"), "line 3, column `x`: `ERR` is not a number"),
        (PLAIN.replace("1.5", "ERR"), "line 2, column `x`: `ERR` is not a number"),
        (PLAIN.replace("2.5", "inf"), "line 3, column `x`: `inf`"),
        (PLAIN.replace("2.5", "1e300"), "line 3.*too large"),
        (PLAIN.replace("2.5", "2_5"), "line 3.*not a number"),
        (PLAIN.replace("2.5", "50%"), "line 3.*not a number"),
        (PLAIN.replace(".", ","), "line 2: the row has 4 cells and the header 3.*decimal comma"),
        (PLAIN.replace("1.5", '"1.5'), "line 2: a quote"),
        ("t;x;u\n0;1,234;1\n1;2,500;1\n", "line 2.*`1,234` is ambiguous"),
        ("t;x;u\n0;1,5;1\n1;2.5;1\n", "line 3.*`2.5` is ambiguous"),
        ("t,x,u\n0,1,\n1,2,\n", "`u` has no values"),
        ("t,x,u\n2024-01-01 00:00:00,1,1\n2024-01-01 00:00:01+01:00,2,1\n", "line 2.*no time zone"),
        ("t,x,u\n2024-02-28 00:00:00,1,1\n2024-02-30 00:00:01,2,1\n", "line 3.*is not a time"),
        ("t,x,u\n2024-02-28 00:00:00,1,1\n5,2,1\n", "line 3.*is not a time"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_text(tmp_path, text)


def test_one_column_cannot_be_two_things(tmp_path):
    with pytest.raises(DataError, match=r"`states\.x\.column` and `data\.time` both mean column 1"):
        read_text(tmp_path, PLAIN, overrides=["states.x.column=T"])


def test_a_missing_log_is_found_out_only_when_it_is_read(tmp_path):
    spec = read_spec(small_spec(), data=tmp_path / "later.csv")
    with pytest.raises(DataError, match=r"cannot read the log .*later\.csv"):
        read_transitions(spec)


def test_too_many_rows_are_refused_before_they_are_parsed(tmp_path):
    with pytest.raises(DataError, match="more than 1,000,000 rows"):
        read_text(tmp_path, "t,x,u\n" + "?\n" * (files.MAX_ROWS + 1000))


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    for title, gain in (("Monday", 1), ("Tuesday", 2)):
        sheet = book.create_sheet(title)
        for row in [("t", "x", "u"), (0, gain, True), (1, 2 * gain, False)]:
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    content = (tmp_path / "log.xlsx").read_bytes()
    with pytest.raises(DataError, match=r"`Monday` and `Tuesday`.*data\.sheet"):
        read_text(tmp_path, content)
    assert table(read_text(tmp_path, content, sheet="tuesday")).tolist() == [[2, 1, 4]]


@pytest.mark.parametrize(
    ("x", "message"),
    [(np.zeros(2), "has 3 rows, `x` has 2"), (np.zeros((3, 2)), "shape is"), ("abc", "shape is")],
)
def test_malformed_columns_in_memory(x, message):
    spec = read_spec(small_spec(), data={"t": [0, 1, 2], "x": x, "u": [0, 0, 1]})
    with pytest.raises(DataError, match=message):
        read_transitions(spec)


@pytest.mark.parametrize(
    "x", [[None, 1, 2], np.ma.masked_equal([9, 1, 2], 9), pd.array([pd.NA, 1, 2], dtype="Int64")]
)
def test_missing_values_in_memory(x):
    spec = read_spec(small_spec(), data={"t": [0, 1, 2], "x": x, "u": [False, True, True]})
    assert table(read_transitions(spec)).tolist() == [[1, 1, 2]]


@settings(max_examples=150)
@given(st.integers(0, 40), st.integers(0, 6), st.text('txu019.,;:-e#" \t\n', max_size=8))
def test_a_damaged_log_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, junk):
    try:
        found = read_text(tmp_path_factory.mktemp("log"), PLAIN[:at] + junk + PLAIN[at + cut :])
    except DataError:
        return
    assert np.isfinite(table(found)).all()
