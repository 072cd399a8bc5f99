"""A log that is written in another lossless form gives the same transitions, bit for bit."""

import csv
import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

import zonotube
from support import EXAMPLES, shared
from support.logs import table
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

BERLIN = ZoneInfo("Europe/Berlin")
# Each is a few minutes before the clocks change in Berlin.
SPRING = datetime(2024, 3, 31, 0, 53, tzinfo=UTC)
AUTUMN = datetime(2024, 10, 27, 0, 53, tzinfo=UTC)
EPOCH = Decimal(1_711_846_380)


class Case:
    def __init__(self, path):
        self.path = path
        self.spec = read_spec(path)
        with self.spec.data.logs[0].open() as file:
            self.header, *self.rows = csv.reader(file)
        self.time = self.header.index(self.spec.data.time)
        self.expected = read_transitions(self.spec)

    def text(self, separator=",", header=None, cell=str, time=None, **dialect):
        rows = [[cell(value) for value in row] for row in self.rows]
        if time:
            for row, old in zip(rows, self.rows, strict=True):
                row[self.time] = time(Decimal(old[self.time]))
        out = io.StringIO()
        writer = csv.writer(out, delimiter=separator, lineterminator="\n", **dialect)
        writer.writerows([header or self.header, *rows])
        return out.getvalue()

    def renamed_time(self, name):
        return [name if index == self.time else old for index, old in enumerate(self.header)]

    def check(self, data, overrides=()):
        found = read_transitions(read_spec(self.path, data=data, overrides=overrides))
        assert np.array_equal(table(found), table(self.expected))
        assert (found.dropped, found.averaged) == (0, self.expected.averaged)


@pytest.fixture(scope="module", params=["radiator", "heater"])
def case(request):
    return Case(
        shared("cases/heater.toml") if request.param == "heater" else EXAMPLES / "radiator.toml"
    )


def at(start, seconds):
    return start + timedelta(microseconds=int(seconds * 10**6))


def dated(pattern, start=datetime(2024, 2, 1, 23, 55)):
    return lambda case: case.text(";", time=lambda t: at(start, t).strftime(pattern))


def zoned(start, pattern):
    return lambda case: case.text(time=lambda t: at(start, t).astimezone(BERLIN).strftime(pattern))


def comma(value):
    return value.replace(".", ",")


def under_header(case, row):
    return case.text().replace("\n", f"\n{','.join(row)}\n", 1)


def units(case):
    return ["s" if index == case.time else "°C" for index in range(len(case.header))]


FORMS = {
    "semicolons": lambda c: c.text(";"),
    "tabs": lambda c: c.text("\t"),
    "bars": lambda c: c.text("|"),
    "aligned with spaces": lambda c: "  " + c.text().replace(",", "    ").replace("\n", " \n  "),
    "numpy.savetxt": lambda c: "# " + c.text(" ", cell=lambda v: f"{float(v):.18e}"),
    "stated separator": lambda c: "sep=;\n" + c.text(";"),
    "decimal comma": lambda c: c.text(";", cell=comma),
    "decimal comma in tabs": lambda c: c.text("\t", cell=comma),
    "decimal comma in quotes": lambda c: c.text(cell=comma),
    "all quoted": lambda c: c.text(quoting=csv.QUOTE_ALL),
    "stray spaces": lambda c: c.text().replace(",", " ,\u00a0"),
    "trailing separator": lambda c: c.text().replace("\n", ",\n"),
    "no last line end": lambda c: c.text().rstrip(),
    "CRLF": lambda c: c.text().replace("\n", "\r\n"),
    "CR": lambda c: c.text().replace("\n", "\r"),
    "doubled line ends": lambda c: c.text().replace("\n", "\r\r\n"),
    "empty rows": lambda c: "\n,,\n" + c.text().replace("\n", "\n,,,,\n\n", 40),
    "UTF-8 mark": lambda c: c.text().encode("utf-8-sig"),
    "UTF-16": lambda c: c.text("\t").encode("utf-16"),
    "UTF-16 unmarked": lambda c: c.text().encode("utf-16-be"),
    "UTF-32": lambda c: c.text().encode("utf-32"),
    "Windows-1252": lambda c: under_header(c, units(c)).encode("cp1252"),
    "title": lambda c: 'Bench 2, "north"\nStarted,2024-02-01,12:00\nRate,1\n\n' + c.text(),
    "comments": lambda c: "# by the logger\n" + c.text().replace("\n", "\n# ok\n", 3),
    "header on every page": lambda c: c.text().replace("\n", f"\n{','.join(c.header)}\n", 9),
    "footer": lambda c: c.text() + "\nMean,1,2,3,4\nEnd of log\n",
    "units row": lambda c: under_header(c, units(c)),
    "bracketed units row": lambda c: under_header(c, [f"[{unit}]" for unit in units(c)]),
    "units in names": lambda c: c.text(header=list(map("{} ({})".format, c.header, units(c)))),
    "upper case": lambda c: c.text(header=[name.upper() for name in c.header]),
    "lower case": lambda c: c.text(header=[name.lower() for name in c.header]),
    "every row twice": lambda c: "".join(2 * line for line in c.text().splitlines(True)),
    "newest first": lambda c: "\n".join(map(",".join, [c.header, *c.rows[::-1]])),
    "epoch s": lambda c: c.text(time=lambda t: EPOCH + t),
    "epoch ms": lambda c: c.text(time=lambda t: int((EPOCH + t) * 10**3)),
    "epoch us": lambda c: c.text(time=lambda t: int((EPOCH + t) * 10**6)),
    "epoch ns": lambda c: c.text(time=lambda t: int((EPOCH + t) * 10**9)),
    "elapsed ms": lambda c: c.text(
        header=c.renamed_time(f"{c.header[c.time]} [ms]"), time=lambda t: int(t * 1000)
    ),
    "elapsed minutes": lambda c: c.text(
        header=c.renamed_time(f"{c.header[c.time]} (min)"), time=lambda t: float(t) / 60
    ),
    "jitter": lambda c: c.text(
        time=lambda t: float(t) + np.sin(float(t)) * float(c.rows[1][c.time]) / 20
    ),
    "ISO": lambda c: c.text(time=lambda t: at(SPRING, t).isoformat()),
    "ISO with Z": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "compact": dated("%Y%m%dT%H%M%S.%f"),
    "day first": dated("%d.%m.%Y %H:%M:%S,%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "month in words": dated("%d-%b-%Y %H:%M:%S.%f"),
    "time of day": dated("%H:%M:%S.%f"),
    "duration": lambda c: c.text(time=lambda t: pd.Timedelta(milliseconds=int(t * 1000))),
    "clocks go forward": zoned(SPRING, "%Y-%m-%d %H:%M:%S.%f%z"),
    "clocks go back": zoned(AUTUMN, "%Y-%m-%d %H:%M:%S.%f%z"),
    "named zones": zoned(AUTUMN, "%Y-%m-%d %H:%M:%S.%f %Z"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_form(case, form, tmp_path):
    content = FORMS[form](case)
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    case.check(path)


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_a_clock_change_without_a_zone_is_named_and_never_spanned(case, start, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(zoned(start, "%Y-%m-%d %H:%M:%S.%f")(case))
    found = read_transitions(read_spec(case.path, data=path))
    assert any("clock change" in note for note in found.notes)
    assert found.dropped > 0
    if not found.averaged:
        assert set(map(tuple, table(found))) < set(map(tuple, table(case.expected)))


def test_workbook_with_a_title_dates_and_another_sheet(case, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this log", 2024])
    sheet = book.create_sheet("Log")
    for row in [["Bench 2"], [], case.header, units(case)]:
        sheet.append(row)
    for row in case.rows:
        values = [float(value) for value in row]
        values[case.time] = at(datetime(2024, 2, 1, 23, 55), Decimal(row[case.time]))
        sheet.append(values)
    book.save(tmp_path / "log.xlsx")
    case.check(tmp_path / "log.xlsx")


def test_python_objects(case):
    frame = pd.DataFrame(np.array(case.rows, dtype=float), columns=case.header)
    time = case.header[case.time]
    case.check(frame)
    case.check({name: frame[name].to_numpy() for name in frame})
    case.check(frame.to_dict("list"))
    case.check(frame.to_records(index=False))
    case.check(frame.assign(**{time: pd.to_timedelta(frame[time], unit="s")}))
    stamps = pd.to_datetime(frame[time], unit="s")
    case.check(frame.assign(**{time: stamps}))
    case.check(frame.assign(**{time: stamps.dt.tz_localize("UTC")}).set_index(time))


def test_a_rewritten_log_gives_the_same_design(case, tmp_path):
    path = tmp_path / "log.txt"
    stamp = lambda t: at(AUTUMN, t).astimezone(BERLIN).isoformat()  # noqa: E731
    path.write_bytes(case.text(";", cell=comma, time=stamp).encode("utf-16"))
    quick = ["controller.terminal=maximal"]
    first = zonotube.design(case.path, overrides=quick).to_dict()
    second = zonotube.design(case.path, data=path, overrides=quick).to_dict()
    for key in ("model", "gain", "tube", "share", "terminal", "proof"):
        assert first[key] == second[key]
