"""The table inside a log: where its header and its rows are, and the columns asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.cells import Column, Numeric, decimal_mark, is_text, is_time, is_value
from zonotube.offline.logs.choice import Wanted, chosen_columns
from zonotube.offline.logs.files import (
    HEAD_ROWS,
    Row,
    Sheet,
    delimited,
    is_workbook,
    read_bytes,
    read_text,
    too_many_rows,
    workbook,
)
from zonotube.offline.logs.long import Entries, Shape, entries, is_long_header, long_shape
from zonotube.offline.logs.matlab import Workspace, is_matlab, read_workspace
from zonotube.offline.logs.memory import as_cells
from zonotube.offline.logs.names import matches, split_unit, unguarded
from zonotube.offline.logs.pairs import Printed, is_printed, read_printed
from zonotube.offline.spec import MAX_ROWS, Log
from zonotube.offline.text import quoted, suggest

_COMMENT = ("#", "%", "//")
_MAX_UNIT_ROWS = 3


@dataclass(frozen=True)
class Table:
    """`mark` is the file's decimal mark, where it shows one.

    `after_header` and `after_blank` flag the rows that follow a repeated header or an empty row.
    A long log has `entries`, and not the columns asked for. `period` is one that the file states,
    and `clock` a column that can only be its time.
    """

    source: str
    headers: tuple[str, ...]
    columns: tuple[Column, ...]
    mark: str | None
    after_header: NDArray[np.bool_]
    after_blank: NDArray[np.bool_]
    notes: tuple[Finding, ...] = ()
    entries: Entries | None = None
    period: float | None = None
    clock: Column | None = None


@dataclass(frozen=True)
class _Layout:
    """`head` holds the sheet's first rows that are not empty; the values begin at `head[start]`."""

    sheet: Sheet
    head: list[Row]
    start: int
    headers: list[str]
    units: list[str]
    found: int


def read_table(log: Log, label: str, wanted: Wanted | None, sheet: str | None = None) -> Table:
    """The `wanted` columns of a log, in order, or all of them. Messages call the log `label`."""
    if not isinstance(log, Path):
        return _from_columns(label, list(log), list(log.values()), wanted)
    names = [name for name in (wanted or {}).values() if isinstance(name, str)]
    content = read_bytes(log)
    if is_matlab(log.name, content):
        return _from_matlab(label, read_workspace(log.name, content, names), wanted)
    if is_workbook(content):
        sheets = workbook(log.name, content)
    elif is_printed(text := read_text(log.name, content, names)):
        return _from_printed(label, read_printed(log.name, text, names), wanted)
    else:
        sheets = [delimited(log.name, text)]
    layout = _choose_sheet(label, [_layout(each, names) for each in sheets], sheet)
    shape = _long(layout.headers, [row for _, row in layout.head[layout.start :]], wanted)
    indices = shape.indices if shape else chosen_columns(label, layout.headers, wanted)
    return _with_entries(_collect(label, layout, indices), shape)


def _long(headers: Sequence[str], head: Sequence[list[str]], wanted: Wanted | None) -> Shape | None:
    """The shape of a long log, unless the spec finds all its columns as they are."""
    if wanted and all(isinstance(c, int) or matches(c, headers) for c in wanted.values()):
        return None
    return long_shape(headers, head, (wanted or {}).get("data.time"))


def _with_entries(table: Table, shape: Shape | None) -> Table:
    return replace(table, entries=entries(shape, table.columns)) if shape else table


def _from_columns(
    source: str, headers: Sequence[str], values: Sequence[ArrayLike], wanted: Wanted | None
) -> Table:
    stripped = [header.strip() for header in headers]
    shape = None
    if is_long_header(stripped) or len(headers) == 3:
        heads = [as_cells(*each, HEAD_ROWS) for each in zip(headers, values, strict=True)]
        shape = _long(stripped, [list(row) for row in zip(*heads, strict=False)], wanted)
    indices = shape.indices if shape else chosen_columns(source, stripped, wanted)
    names = [headers[index] or str(index + 1) for index in indices]
    cells = [as_cells(name, values[index]) for name, index in zip(names, indices, strict=True)]
    count = len(cells[0])
    for name, column in zip(names, cells, strict=True):
        if len(column) != count:
            raise DataError(f"{source}: `{name}` has {len(column)} rows, `{names[0]}` has {count}.")
    if count > MAX_ROWS:
        raise too_many_rows(source)
    lines, never = np.arange(1, count + 1), np.zeros(count, dtype=bool)
    columns = tuple(
        Column(source, name, split_unit(name)[1], column, lines)
        for name, column in zip(names, cells, strict=True)
    )
    marks = (column[:HEAD_ROWS] if isinstance(column, Numeric) else column for column in cells)
    table = Table(source, tuple(headers), columns, decimal_mark(chain(*marks)), never, never)
    return _with_entries(table, shape)


def _from_matlab(source: str, workspace: Workspace, wanted: Wanted | None) -> Table:
    try:
        table = _from_columns(source, workspace.headers, workspace.vectors, wanted)
    except DataError as error:
        raise DataError(f"{error}{workspace.advice}") from None
    return replace(table, period=workspace.period)


def _from_printed(source: str, printed: Printed, wanted: Wanted | None) -> Table:
    lines, headers = np.array(printed.lines, dtype=np.int64), tuple(printed.headers)
    columns = tuple(
        Column(source, headers[i], split_unit(headers[i])[1], printed.columns[i], lines)
        for i in chosen_columns(source, headers, wanted)
    )
    mark = decimal_mark(chain.from_iterable(column.cells for column in columns))
    never, interrupted = np.zeros(len(lines), dtype=bool), np.array(printed.interrupted)
    table = Table(source, headers, columns, mark, never, interrupted, printed.notes)
    if printed.stamped and is_time(next(filter(None, printed.columns[0]))):
        return replace(table, clock=Column(source, headers[0], "", printed.columns[0], lines))
    return table


def _layout(sheet: Sheet, names: Sequence[str]) -> _Layout:
    head = list(islice((row for row in sheet.rows if any(row[1])), HEAD_ROWS))
    rows = [_uncommented(cells) for _, cells in head]
    start = _first_values(rows)
    # A title or a comment may repeat the names; the header is the last such row above the values.
    found = [sum(bool(matches(name, row)) for name in names) for row in rows[: start + 1]]
    best = max(found, default=0)
    # InfluxDB's annotations above its header look like values.
    long = [i for i, row in enumerate(rows[: start + 1 + _MAX_UNIT_ROWS]) if is_long_header(row)]
    if long and not (best and best == len(names)):
        header, best = long[0], 0
    elif best and (best == len(names) or best > 1):
        header = max(index for index, count in enumerate(found) if count == best)
    elif (guess := _header_by_shape(rows, start)) is not None:
        header = guess
    else:
        width = max(map(len, rows[start:]), default=0)
        return _Layout(sheet, head, start, [""] * width, [], 0)
    chosen = [i for name in names for i in matches(name, rows[header])]
    start = header + 1
    while start < min(len(rows), header + 1 + _MAX_UNIT_ROWS) and _is_units(rows[start], chosen):
        start += 1
    units = rows[header + 1] if start > header + 1 and len(rows[header + 1]) > 1 else []
    return _Layout(sheet, head, start, rows[header], units, best)


def _uncommented(cells: list[str]) -> list[str]:
    """A header may be written as a comment."""
    first = cells[0]
    return [first[1:].strip(), *cells[1:]] if first[:1] == "#" and first != "#" else cells


def _value_places(row: Sequence[str]) -> set[int]:
    return {index for index, cell in enumerate(row) if is_value(cell)}


def _first_values(rows: Sequence[list[str]]) -> int:
    """The first row that has values in most of the columns that have them further down."""
    kinds = [_value_places(row) for row in rows]
    later = kinds[len(kinds) // 2 :]
    usual = {i for i in set().union(*later) if 2 * sum(i in kind for kind in later) >= len(later)}
    for index, (row, kind) in enumerate(zip(rows, kinds, strict=True)):
        texts = sum(is_text(row[i]) for i in usual if i < len(row))
        if 2 * len(kind & usual) > len(usual) and (not texts or len(kind & usual) > 2 * texts):
            return index
    return len(rows)


def _header_by_shape(rows: Sequence[list[str]], start: int) -> int | None:
    """The fullest of the rows just above the values. Of two equals, the lower one holds units."""
    width = max((sum(map(bool, row)) for row in rows[start : start + 5]), default=0)
    above = range(max(0, start - 1 - _MAX_UNIT_ROWS), start)
    names = {index: len(set(filter(is_text, rows[index]))) for index in above}
    fitting = [index for index in above if 2 * names[index] > width]
    return max(fitting, key=lambda index: min(names[index], width or names[index]), default=None)


def _is_units(row: Sequence[str], chosen: Sequence[int]) -> bool:
    cells = [row[index] for index in chosen if index < len(row)] if len(chosen) > 1 else row
    dashes = any(row) and not "".join(row).strip("-=: ")
    values = sum(is_value(cell) and cell not in ("1", "(1)") for cell in cells)
    return dashes or (not values and any(map(is_text, cells)))


def _choose_sheet(source: str, layouts: Sequence[_Layout], title: str | None) -> _Layout:
    if title is not None and layouts and not layouts[0].sheet.separator:
        titles = [layout.sheet.title for layout in layouts]
        if not (found := matches(title, titles)):
            raise DataError(f"{source} has no sheet `{title}`. {suggest(title, titles, 'sheets')}")
        layouts = [layouts[found[0]]]
    filled = [layout for layout in layouts if layout.start < len(layout.head)]
    if not filled:
        raise _no_numbers(source)
    best = [layout for layout in filled if layout.found == max(each.found for each in filled)]
    if len(best) > 1:
        raise DataError(
            f"{source} is ambiguous: the sheets {quoted([each.sheet.title for each in best])} "
            "could each be the log. Choose one with `data.sheet`."
        )
    return best[0]


def _collect(source: str, layout: _Layout, indices: Sequence[int]) -> Table:
    body = _Body(source, layout, indices)
    for line, row in chain(layout.head[layout.start :], layout.sheet.rows):
        if any(row):
            body.add(line, row)
    notes = body.finish()
    lines = np.array([line for line, _ in body.rows], dtype=np.int64)
    cells = list(zip(*(row for _, row in body.rows), strict=True))
    columns = []
    for index, column in zip(indices, cells, strict=True):
        name = unguarded(layout.headers[index])
        unit = layout.units[index].strip("[]()- ") if index < len(layout.units) else ""
        unit = unit or split_unit(name)[1]
        columns.append(Column(source, name or str(index + 1), unit, column, lines))
    sample = chain.from_iterable(row for _, row in layout.head[layout.start :])
    mark = decimal_mark(chain(sample, *cells))
    headers = tuple(map(unguarded, layout.headers))
    flags = np.isin(lines, body.after_header), np.isin(lines, body.after_blank)
    return Table(source, headers, tuple(columns), mark, *flags, notes)


class _Body:
    """The chosen cells of each row under the header, and the lines that need a second look."""

    def __init__(self, source: str, layout: _Layout, indices: Sequence[int]) -> None:
        self._source, self._indices = source, indices
        self._separator, self._width = layout.sheet.separator, len(layout.headers)
        self._headers = layout.headers
        self._preamble = [row for _, row in layout.head[: layout.start]]
        first = layout.head[layout.start :]
        reaches = [max(_value_places(row), default=-1) + 1 for _, row in first]
        self._filled = median_low(reaches) if self._separator else 0
        self._starts_with_value = is_value(first[0][1][0])
        self._previous, self._restarted = first[0][0], False
        self._labelled: list[int] = []
        self._short: list[int] = []
        self.rows: list[Row] = []
        self.after_header: list[int] = []
        self.after_blank: list[int] = []

    def add(self, line: int, row: list[str]) -> None:
        spaced, self._previous = line > self._previous + 1, line
        if row in self._preamble:
            self._restarted |= _uncommented(row) == self._headers
            return
        if row[0].startswith(_COMMENT) and is_text(row[0]):
            return
        if self._restarted:
            self.after_header.append(line)
            self._restarted = False
        if spaced:
            self.after_blank.append(line)
        if self._starts_with_value and row[0][:1].isalpha() and is_text(row[0]):
            self._labelled.append(line)
        if len(row) != self._width:
            row = self._fitted(line, row)
        self.rows.append((line, [row[index] for index in self._indices]))
        if len(self.rows) > MAX_ROWS:
            raise too_many_rows(self._source)

    def _fitted(self, line: int, row: list[str]) -> list[str]:
        """A row as wide as the header. One that lacks a usual cell is emptied: any may be it."""
        if self._separator and any(row[self._width :]):
            comma = self._separator == ","
            raise DataError(
                f"{self._source}, line {line}: the row has {len(row)} cells and the header "
                f"{self._width}, so it is ambiguous which is which."
                + (" A decimal comma needs another separator, such as `;`." if comma else "")
            )
        if len(row) < self._filled:
            self._short.append(line)
            row = []
        return (row + [""] * self._width)[: self._width]

    def finish(self) -> tuple[Finding, ...]:
        """Drop last rows that start with a word such as `Total`, and say what was left out."""
        notes, footer = [], []
        while self._labelled and self._labelled[-1] == self.rows[-1][0]:
            footer.append(self._labelled.pop())
            self.rows.pop()
        if not self.rows:
            raise _no_numbers(self._source)
        if footer:
            notes.append(Finding("footer", source=self._source, line=footer[-1]))
        if short := [line for line in self._short if line <= self.rows[-1][0]]:
            notes.append(Finding("short_rows", source=self._source, lines=short))
        return tuple(notes)


def _no_numbers(source: str) -> DataError:
    return DataError(f"{source} has no rows of numbers under a header.")
