"""What a cell holds: nothing, a number in either decimal convention, a switch, a time or text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, IntArray
from zonotube.offline.errors import DataError
from zonotube.offline.spec import MAX_MAGNITUDE
from zonotube.offline.text import shortened

_EMPTY = {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "<na>", "nan", "-nan", "nat"}
_EMPTY |= {"null", "none", "nil", "\\n", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
_EMPTY |= {"unavailable", "unknown"}
_SWITCHES = dict.fromkeys(["true", "on", "yes", "wahr", "vrai"], 1.0)
_SWITCHES |= dict.fromkeys(["false", "off", "no", "falsch", "faux"], 0.0)

_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*?) ?\)|([\d.,].*\d) ?-|(\d) ?-")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    ".": re.compile(rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d+)?|,\d+){_EXPONENT}"),
}
_OTHER = {".": ",", ",": "."}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    r"(^|[\s_-]|\dT)\d+:\d\d|^\d{1,4}([-/.] ?)\d{1,2}\2\d{1,4}\.?$|^\d{8}T\d{4}"
    rf"|^(\d\d?[- ]{_MONTH}|{_MONTH} \d\d?,?)[- ]\d{{2,4}}$",
    re.IGNORECASE,
)


class Numeric(Sequence[str]):
    """The cells of an array of numbers. Each is written out only if it is looked at."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Numeric: ...
    def __getitem__(self, index: int | slice) -> str | Numeric:
        found = self.array[index]
        return Numeric(found) if isinstance(index, slice) else str(found.item())


@dataclass(frozen=True)
class Column:
    """The trimmed cells of one column, and the line of `source` that each is on."""

    source: str
    name: str
    unit: str
    cells: Sequence[str]
    lines: IntArray

    def refusal(self, problem: str) -> DataError:
        return DataError(f"{self.source}: the column `{self.name}` {problem}")

    def error(self, cell: str, problem: str) -> DataError:
        """An error at the first row that holds `cell`."""
        line = self.lines[self.cells.index(cell)]
        return DataError(
            f"{self.source}, line {line}, column `{self.name}`: `{shortened(cell)}` {problem}"
        )


def is_empty(cell: str) -> bool:
    return cell.lower() in _EMPTY


def is_number(cell: str) -> bool:
    return bool(_marks(_plain(cell)))


def is_time(cell: str) -> bool:
    return len(cell) < 80 and bool(_TIME.search(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _SWITCHES or is_time(cell)


def is_text(cell: str) -> bool:
    return not is_empty(cell) and not is_value(cell)


def _plain(cell: str) -> str:
    """Without the spaces that group digits, and a spreadsheet's marks for a number kept as text.

    An accountant's (0.2) or 0.2- becomes -0.2.
    """
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    cell = cell.removeprefix("'").replace("−", "-")
    if cell.endswith((")", "-")) and (negative := _NEGATIVE.fullmatch(cell)):
        cell = "-" + "".join(negative.groups(""))
    return _GROUPING.sub("", cell)


def _marks(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := _marks(_plain(cell))) == 1:
            return marks[0]
    return None


def numbers(column: Column, usual_mark: str | None) -> Array:
    """The column's values, correctly rounded, with NaN for an empty cell.

    `usual_mark` is the decimal mark of the rest of the file. It decides a cell such as `1,234`
    where the column itself does not.
    """
    if isinstance(column.cells, Numeric):
        exact = column.cells.array.astype(np.float64)
        if not (np.abs(exact) > MAX_MAGNITUDE).any():
            return exact
    mark = decimal_mark(column.cells) or usual_mark
    if mark != "," and (values := _plain_numbers(column.cells)) is not None:
        return values
    known = {cell: _number(column, cell, mark) for cell in dict.fromkeys(column.cells)}
    return np.array([known[cell] for cell in column.cells], dtype=np.float64)


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way, for a column that needs no interpretation."""
    try:
        values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
    except ValueError:
        return None
    return None if (np.abs(values) > MAX_MAGNITUDE).any() or "_" in "".join(cells) else values


def _number(column: Column, cell: str, mark: str | None) -> float:
    if is_empty(cell):
        return math.nan
    if cell.lower() in _SWITCHES:
        return _SWITCHES[cell.lower()]
    text = _plain(cell)
    marks = _marks(text)
    if not marks:
        raise column.error(cell, "is not a number. Correct it, or leave the cell empty.")
    if mark is None and "," in text:
        raise column.error(
            cell,
            "is ambiguous: its comma may mark decimals or thousands. "
            "Save the log with a decimal point and no thousands separator.",
        )
    mark = mark or "."
    if mark not in marks:
        raise column.error(
            cell, f"is ambiguous: other cells of the column have `{mark}` as their decimal mark."
        )
    value = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    if abs(value) > MAX_MAGNITUDE:
        raise column.error(cell, "is too large for a measurement. Leave the cell empty.")
    return value
