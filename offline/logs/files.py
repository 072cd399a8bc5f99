"""A log file as rows of text: delimited text in any usual dialect, or an Excel workbook."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import is_value
from zonotube.offline.logs.memory import as_text
from zonotube.offline.spec import MAX_COLUMNS, MAX_LOG_BYTES, MAX_ROWS
from zonotube.offline.text import decode

HEAD_ROWS = 400
"""The header is looked for within this many rows."""

# The comma comes late because it also marks decimals, and the space last because dates hold one.
_SEPARATORS = "\t;|, "
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MONITOR_STAMP = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> ?(.*)", re.MULTILINE)

Row = tuple[int, list[str]]
"""A 1-based line number, and the trimmed cells on that line."""


@dataclass(frozen=True)
class Sheet:
    """`separator` is empty for a workbook."""

    title: str
    rows: Iterator[Row]
    separator: str = ""


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_LOG_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read the log {path}: {error.strerror}.") from error
    if len(content) > MAX_LOG_BYTES:
        raise DataError(
            f"{path.name} is larger than {MAX_LOG_BYTES >> 20} MB, the most that is supported. "
            "Keep only the rows and columns that you need."
        )
    if content.startswith(_OLD_EXCEL):
        raise DataError(f"{path.name} is an old or protected workbook. Save it as .xlsx or CSV.")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP)


def too_many_rows(source: str) -> DataError:
    return DataError(
        f"{source} has more than {MAX_ROWS:,} rows, the most that is supported. "
        "Keep a part of it, or log less often."
    )


def read_text(source: str, content: bytes, expected: Sequence[str]) -> str:
    """`expected` are names in the text, which tell its code page."""
    text = decode(content, expected)
    if not text.strip():
        raise DataError(f"{source} is empty.")
    if any(islice(re.finditer(r"\n(?=.)", text), MAX_ROWS + HEAD_ROWS, None)):
        raise too_many_rows(source)
    return text


def too_many_columns(source: str) -> DataError:
    return DataError(
        f"{source} has more than {MAX_COLUMNS:,} signals, the most that is supported. "
        "Keep only those that you need."
    )


def head_lines(text: str) -> list[str]:
    return text[: 2**20].split("\n", HEAD_ROWS)[:HEAD_ROWS]


def delimited(source: str, text: str) -> Sheet:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"{source} has binary data on line {line}. A log is text, .xlsx or .mat.")
    head = head_lines(text)
    if 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in head) > sum(map(bool, head)):
        text = _with_stamp_column(source, text)
    separator = _separator(source, text)
    return Sheet("", _split(source, text, separator), separator)


def _with_stamp_column(source: str, text: str) -> str:
    """The stamps that a serial monitor puts before each line, as a first column named `stamp`."""
    separator = _separator(source, _MONITOR_STAMP.sub(r"\2", text[: 2**20]))

    def row(line: re.Match[str]) -> str:
        first = line[1] if _holds_values(line[2], separator) else "stamp"
        return f"{first}{separator}{line[2]}" if line[2].strip() else ""

    return _MONITOR_STAMP.sub(row, text)


def _separator(source: str, text: str) -> str:
    """The first separator that yields about as many rows of values as any other does."""
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return stated[1]
    head = head_lines(text)
    scores = [sum(_holds_values(line, mark) for line in head) for mark in _SEPARATORS]
    if not any(scores):
        return max(_SEPARATORS[:-1], key=head[0].count)
    return next(m for m, score in zip(_SEPARATORS, scores, strict=True) if 2 * score > max(scores))


def _holds_values(line: str, separator: str) -> bool:
    cells = (cell.strip().strip('"') for cell in line.split(separator))
    return len(list(islice(filter(is_value, cells), 2))) == 2


def _split(source: str, text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^[ #%]+(?=\D.*\n[ \d+-])| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f'{source}, line {line}: a quote (") is not closed.') from error


def _swallows_rows(cells: Sequence[str], separator: str) -> bool:
    return any(_holds_values(line, separator) for cell in cells for line in cell.split("\n")[1:])


def workbook(source: str, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # A damaged archive fails in zipfile, the XML parser or openpyxl.
        raise _damaged(source) from error
    return [Sheet(sheet.title, _sheet_rows(source, sheet)) for sheet in book.worksheets]


def _sheet_rows(source: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the rows short.
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [as_text(value) for value in values]
    except Exception as error:
        raise _damaged(source) from error


def _damaged(source: str) -> DataError:
    return DataError(f"{source} is damaged, or is not an .xlsx workbook. Save it as .xlsx or CSV.")
