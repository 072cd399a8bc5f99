"""Long format: a row for each value, with the signal's name and the time beside it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.logs.cells import Column, is_empty, is_text, is_time, is_value
from zonotube.offline.logs.names import matches, named, names_time

_NAME = (
    r"(entity|statistic|sensor|tag|point|signal|channel|item|variable|metric|series|parameter)"
    r"([ _]?(id|name|path|key))?|_field|_measurement|field|name|topic|key"
)
_VALUE = r"_?value|val|state|reading|measurement|v(alue)?_?(float|num|double)|(float|num)_?value"
_TIME = r"_time|last_(changed|updated)(_ts)?|recorded(_at)?|created(_at)?"
_QUALITY = r"(opc|data)?[ _]?quality([ _]?code)?|status([ _]?code)?"
_NO_NAME = rf"{_QUALITY}|result|table|_start|_stop|.*units?([ _].*)?|description|comment|note"
_BAD = re.compile(r"bad|uncertain|questionable|invalid|stale|error", re.IGNORECASE)
_FAULTS = re.compile(
    r"bad.*|i/o timeout|shutdown|no data|comm fail|not connect|intf shut|scan off|pt created"
    r"|calc failed|configure|error|offline",
    re.IGNORECASE,
)
"""What a historian writes in place of a value."""
_RISES_PER_FALL = 10


@dataclass(frozen=True)
class Shape:
    """The indices of the columns. A signal's name is made of those in `names` that are needed."""

    time: int
    value: int
    quality: int | None
    names: tuple[int, ...]

    @property
    def indices(self) -> list[int]:
        quality = [] if self.quality is None else [self.quality]
        return [self.time, self.value, *self.names, *quality]


@dataclass(frozen=True)
class Entries:
    """The rows of a long log, and for each signal those that are its own."""

    time: Column
    value: Column
    rows: dict[str, list[int]]

    def find(self, name: str) -> list[str]:
        """The signals most like `name`, which may lack a prefix such as `sensor.`."""
        known = list(self.rows)
        ends = [re.split(r"[./\\]", each)[-1] for each in known]
        return [known[index] for index in matches(name, known) or matches(name, ends)]


def is_long_header(row: Sequence[str]) -> bool:
    kinds = (_NAME, _VALUE)
    return all(any(named(cell, kind) for cell in row) for kind in kinds) and bool(_times(row))


def _times(headers: Sequence[str]) -> list[int]:
    exact = [index for index, header in enumerate(headers) if named(header, _TIME)]
    return exact or [index for index, header in enumerate(headers) if names_time(header)]


def long_shape(
    headers: Sequence[str], head: Sequence[Sequence[str]], time: str | int | None
) -> Shape | None:
    """By the headers, or by the first rows of a time, a text and a value. `time` is the spec's."""
    columns = [[row[i] for row in head if i < len(row) and row[i]] for i in range(len(headers))]
    texts = [i for i, cells in enumerate(columns) if _mostly(list(map(is_text, cells)))]
    times = [i for i, cells in enumerate(columns) if _mostly(list(map(is_time, cells)))]
    stated = [time - 1] if isinstance(time, int) else matches(time, headers) if time else []
    times = [index for index in stated if index < len(headers)] or _times(headers) or times
    quality = next((i for i, h in enumerate(headers) if named(h, _QUALITY)), None)
    if is_long_header(headers):
        value = next(i for i, header in enumerate(headers) if named(header, _VALUE))
        names = [i for i, header in enumerate(headers) if named(header, _NAME)]
        if headers[names[0]].lower() != "entity_id":
            names += [i for i in texts if i not in names and not named(headers[i], _NO_NAME)]
        names = [index for index in names if index not in (times[0], value)]
        return Shape(times[0], value, quality, tuple(names)) if names else None
    filled = [index for index, cells in enumerate(columns) if cells]
    if len(filled) > 3:
        filled = [index for index in filled if not named(headers[index], _NO_NAME)]
    texts = [index for index in texts if index in filled]
    if len(filled) != 3 or len(texts) != 1 or texts == times[:1]:
        return None
    rest = [index for index in filled if index not in texts]
    times = [index for index in times if index in rest] or [i for i in rest if _rises(columns[i])]
    if not times:
        return None
    rest.remove(times[0])
    return Shape(times[0], rest[0], None if quality in filled else quality, (texts[0],))


def _rises(cells: Sequence[str]) -> bool:
    """Whether these are plain numbers that step back only where another signal begins."""
    try:
        steps = np.diff(np.array(cells, dtype=np.float64))
    except ValueError:
        return False
    return bool(np.sum(steps > 0) > max(_RISES_PER_FALL * int(np.sum(steps < 0)), 2))


def _mostly(flags: Sequence[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def entries(shape: Shape, columns: Sequence[Column]) -> Entries:
    """`columns` are those of `shape.indices`. A value of bad quality becomes an empty one."""
    time, value, *names = columns
    faults = {cell for cell in set(value.cells) if not is_value(cell) and _FAULTS.fullmatch(cell)}
    cells = ["" if cell in faults else cell for cell in value.cells]
    if shape.quality is not None:
        quality = names.pop().cells
        bad = _bad_qualities(quality)
        cells = ["" if mark in bad else cell for cell, mark in zip(cells, quality, strict=True)]
    rows = defaultdict(list)
    for row, label in enumerate(_labels(names)):
        if label and not is_empty(time.cells[row]):
            rows[label].append(row)
    return Entries(time, Column(value.source, value.name, "", cells, value.lines), dict(rows))


def _bad_qualities(cells: Sequence[str]) -> set[str]:
    """Historians disagree on which number is good, so the most frequent one is."""
    counts = Counter(cell for cell in cells if not is_empty(cell))
    codes = [cell for cell, _ in counts.most_common() if is_value(cell)]
    return {cell for cell in counts if _BAD.search(cell)} | set(codes[1:])


def _labels(columns: Sequence[Column]) -> Sequence[str]:
    """The column that tells most signals apart, joined by any that tells more apart."""
    ranked = sorted(
        columns, key=lambda c: (not named(c.name, _NAME), -len(set(c.cells)), c.name != "_field")
    )
    labels = ranked[0].cells
    for column in ranked[1:]:
        joined = [".".join(filter(None, pair)) for pair in zip(column.cells, labels, strict=True)]
        if len(set(joined)) > len(set(labels)):
            labels = joined
    return labels


def part(column: Column, rows: Sequence[int], name: str | None = None) -> Column:
    cells, lines = [column.cells[row] for row in rows], column.lines[np.array(rows, dtype=int)]
    return Column(column.source, name or column.name, column.unit, cells, lines)
