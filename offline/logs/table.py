"""The table inside a log: where its header and its rows are, and the columns asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Column, decimal_mark, is_number, is_text, is_value
from zonotube.offline.logs.files import HEAD_ROWS, Row, Sheet, open_sheets, too_many_rows
from zonotube.offline.logs.memory import as_cells
from zonotube.offline.logs.names import matches, split_unit, unguarded
from zonotube.offline.spec import MAX_ROWS, Log
from zonotube.offline.text import counted, listed, quoted, shortened, suggest

Wanted = Mapping[str, str | int]
"""For each key of the spec that chooses a column, that column's name or 1-based number."""

_COMMENT = ("#", "%", "//")
_MAX_UNIT_ROWS = 3
_MAX_FOOTER_ROWS = 10


@dataclass(frozen=True)
class Table:
    """`mark` is the file's decimal mark, where it shows one.

    `after_header` and `after_blank` flag the rows that follow a repeated header or an empty row.
    """

    source: str
    headers: tuple[str, ...]
    columns: tuple[Column, ...]
    mark: str | None
    after_header: NDArray[np.bool_]
    after_blank: NDArray[np.bool_]
    notes: tuple[str, ...] = ()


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
        return _from_memory(log, label, wanted)
    names = [name for name in (wanted or {}).values() if isinstance(name, str)]
    layouts = [_layout(each, names) for each in open_sheets(log, names)]
    layout = _choose_sheet(label, layouts, sheet)
    return _collect(label, layout, _indices(label, layout.headers, wanted))


def _from_memory(log: Mapping[str, ArrayLike], source: str, wanted: Wanted | None) -> Table:
    headers = list(log)
    names = [headers[index] for index in _indices(source, [h.strip() for h in headers], wanted)]
    cells = [as_cells(name, log[name]) for name in names]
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
    return Table(source, tuple(headers), columns, decimal_mark(chain(*cells)), never, never)


def _layout(sheet: Sheet, names: Sequence[str]) -> _Layout:
    head = list(islice((row for row in sheet.rows if any(row[1])), HEAD_ROWS))
    rows = [_uncommented(cells) for _, cells in head]
    start = _first_values(rows)
    # A title or a comment may repeat the names; the header is the last such row above the values.
    found = [sum(bool(matches(name, row)) for name in names) for row in rows[: start + 1]]
    best = max(found, default=0)
    if best and (best == len(names) or best > 1):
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
    units = rows[header + 1] if start > header + 1 else []
    return _Layout(sheet, head, start, rows[header], units, best)


def _uncommented(cells: list[str]) -> list[str]:
    """A header may be written as a comment."""
    first = cells[0]
    return [first[1:].strip(), *cells[1:]] if first[:1] == "#" and first != "#" else cells


def _first_values(rows: Sequence[list[str]]) -> int:
    """The first row that has values in most of the columns that have them further down."""
    kinds = [{index for index, cell in enumerate(row) if is_value(cell)} for row in rows]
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
    values = sum(is_value(cell) and cell != "1" for cell in cells)
    return dashes or (not values and any(map(is_text, cells)))


def _choose_sheet(source: str, layouts: Sequence[_Layout], title: str | None) -> _Layout:
    if title is not None and layouts and not layouts[0].sheet.separator:
        titles = [layout.sheet.title for layout in layouts]
        if not (found := matches(title, titles)):
            raise DataError(f"{source} has no sheet `{title}`. {suggest(title, titles, 'sheets')}")
        layouts = [layouts[found[0]]]
    filled = [layout for layout in layouts if layout.start < len(layout.head)]
    if not filled:
        raise DataError(f"{source} has no rows of numbers under a header.")
    best = [layout for layout in filled if layout.found == max(each.found for each in filled)]
    if len(best) > 1:
        raise DataError(
            f"{source} is ambiguous: the sheets {quoted([each.sheet.title for each in best])} "
            "could each be the log. Choose one with `data.sheet`."
        )
    return best[0]


def _indices(source: str, headers: Sequence[str], wanted: Wanted | None) -> list[int]:
    if wanted is None:
        return list(range(len(headers)))
    taken: dict[int, str] = {}
    for key, column in wanted.items():
        index = _index(source, headers, key, column)
        if index in taken:
            raise DataError(
                f"{source}: `{taken[index]}` and `{key}` both mean column {index + 1} "
                f"(`{headers[index]}`). Each needs a column of its own."
            )
        taken[index] = key
    return list(taken)


def _index(source: str, headers: Sequence[str], key: str, column: str | int) -> int:
    if isinstance(column, int):
        if column > len(headers):
            raise DataError(
                f"{source} has {counted(len(headers), 'column')}, but `{key}` is {column}."
            )
        return column - 1
    found = matches(column, headers)
    if len(found) > 1:
        raise DataError(
            f"{source} is ambiguous: columns {listed([index + 1 for index in found])} could each "
            f"be `{column}`. Set `{key}` to the number of the right one."
        )
    if found:
        return found[0]
    named = [shortened(header) for header in headers if header]
    if not named:
        raise DataError(
            f"{source} has no header row to find `{column}` in. Add one, or set `{key}` to the "
            "column's number."
        )
    raise DataError(
        f"{source} has no column `{column}`. {suggest(column, named, 'columns')} "
        f"Set `{key}` to the right name or number."
    )


def _collect(source: str, layout: _Layout, indices: Sequence[int]) -> Table:
    body, after_header, after_blank, notes = _body(source, layout, indices)
    if not body:
        raise DataError(f"{source} has no rows of numbers under a header.")
    lines = np.array([line for line, _ in body], dtype=np.int64)
    cells = list(zip(*(row for _, row in body), strict=True))
    columns = []
    for index, column in zip(indices, cells, strict=True):
        name = unguarded(layout.headers[index])
        unit = layout.units[index].strip("[]()- ") if index < len(layout.units) else ""
        columns.append(
            Column(source, name or str(index + 1), unit or split_unit(name)[1], column, lines)
        )
    sample = chain.from_iterable(row for _, row in layout.head[layout.start :])
    mark = decimal_mark(chain(sample, *cells))
    if mark is None and not any("," in cell for cell in chain(*cells)):
        mark = "."
    headers = tuple(map(unguarded, layout.headers))
    flags = np.isin(lines, after_header), np.isin(lines, after_blank)
    return Table(source, headers, tuple(columns), mark, *flags, notes)


def _body(
    source: str, layout: _Layout, indices: Sequence[int]
) -> tuple[list[Row], list[int], list[int], tuple[str, ...]]:
    """The chosen cells of each row of values, the lines after a header or a blank, and notes."""
    width = len(layout.headers)
    preamble = [cells for _, cells in layout.head[: layout.start]]
    numeric_first = is_value(layout.head[layout.start][1][0])
    body: list[Row] = []
    after_header, after_blank, labelled = [], [], []
    previous, restarted, cells = layout.head[layout.start][0] - 1, False, []
    for line, row in chain(layout.head[layout.start :], layout.sheet.rows):
        if not any(row):
            continue
        spaced, previous = line > previous + 1, line
        if row in preamble:
            restarted = True
            continue
        if row[0].startswith(_COMMENT) and is_text(row[0]):
            continue
        cells = row
        if len(row) != width:
            row = _fitted(source, layout, line, row)
        if restarted:
            after_header.append(line)
        if spaced:
            after_blank.append(line)
        if numeric_first and row[0][:1].isalpha() and is_text(row[0]):
            labelled.append(line)
        restarted = False
        body.append((line, [row[index] for index in indices]))
        if len(body) > MAX_ROWS:
            raise too_many_rows(source)
    notes = _drop_footer(source, body, labelled)
    if not notes and layout.sheet.unfinished and len(cells) < len(layout.head[layout.start][1]):
        notes = (f"{source}: the last line, {body.pop()[0]}, is cut short and was left out.",)
    return body, after_header, after_blank, notes


def _fitted(source: str, layout: _Layout, line: int, row: list[str]) -> list[str]:
    """A row with as many cells as the header, where it is clear which cell is which."""
    width, separator = len(layout.headers), layout.sheet.separator
    shifted = separator and any(row[width:])
    if shifted or (separator == " " and line != layout.head[-1][0] and is_number(row[0])):
        hint = " A decimal comma needs another separator, such as `;`." if separator == "," else ""
        raise DataError(
            f"{source}, line {line}: the row has {counted(len(row), 'cell')} and the header "
            f"{width}, so it is ambiguous which is which.{hint}"
        )
    return (row + [""] * width)[:width]


def _drop_footer(source: str, body: list[Row], labelled: list[int]) -> tuple[str, ...]:
    """Remove the last rows, where they start with a word such as `Total` in place of a value."""
    count = 0
    while count < min(len(labelled), len(body)) and labelled[-1 - count] == body[-1 - count][0]:
        count += 1
    if not 0 < count <= _MAX_FOOTER_ROWS:
        return ()
    del body[-count:]
    return (f"{source}: the text from line {labelled[-count]} on was taken as a footer.",)
