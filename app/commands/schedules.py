"""A schedule in a file: a column of times, and one for each signal that changes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from zonotube.commands.common import progress
from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Column, is_empty, is_time, numbers
from zonotube.offline.logs.names import matches, names_time, same_unit, split_unit
from zonotube.offline.logs.table import read_table
from zonotube.offline.logs.times import stated_unit
from zonotube.offline.spec import SECONDS_PER
from zonotube.offline.text import nearest

_LATEST_START = 1e8
"""Seconds. A schedule that begins more than three years into the run holds dates."""
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_FROM_START = "Count the time from the start of the run, in seconds or as hours:minutes."
_CLOCK_WORDS = r"(time|t|elapsed)[ _/]+(in[ _]+)?([a-z]+)"


def read_schedule(
    path: Path, design: Design, signals: Sequence[Signal], noun: str, first: Array
) -> dict[float, Array]:
    """The `noun` of each signal from each time on. Until a cell gives another, it is `first`."""
    table = read_table(path, path.name, None)
    clock, wanted = _roles(table.columns, design, signals, noun)
    seconds = _seconds(clock, table.mark)
    rows = np.full((len(seconds) + 1, len(signals)), np.nan)
    rows[0] = first
    for index, column in wanted.items():
        name, unit = signals[index].name, signals[index].unit
        if unit and column.unit and column.name != name and not same_unit(unit, column.unit):
            raise column.refusal(
                f"is in {column.unit}, and {name} is in {unit}. Nothing is converted: give its "
                f"values in {unit}, and say so in the header."
            )
        rows[1:, index] = numbers(column, table.mark)
    given = np.maximum.accumulate(np.arange(len(rows))[:, None] * ~np.isnan(rows))
    return dict(zip(seconds.tolist(), np.take_along_axis(rows, given, axis=0)[1:], strict=True))


def _seconds(clock: Column, mark: str | None) -> Array:
    unit = stated_unit(clock)
    if any(is_time(cell) for cell in clock.cells):
        in_minutes = unit == "min" or re.fullmatch(r"m+(in)?:s+", clock.unit, re.IGNORECASE)
        seconds = np.array([_duration(clock, cell, bool(in_minutes)) for cell in clock.cells])
    else:
        spelt = re.fullmatch(_CLOCK_WORDS, clock.name, re.IGNORECASE)
        if unit is None and (word := clock.unit or (spelt and spelt[3])):
            raise clock.refusal(
                f"gives the time in `{word}`, which is not known. The units are "
                f"{', '.join(SECONDS_PER)}, as in `time (h)`."
            )
        seconds = numbers(clock, mark) * SECONDS_PER[unit or "s"]
    for row in np.flatnonzero(~(seconds >= np.append(0, seconds[:-1])) | np.isinf(seconds)):
        raise DataError(
            f"{clock.source}, line {clock.lines[row]}: the time must be a number, counted from the "
            "start of the run, and no earlier than the one above it."
        )
    if seconds[0] > _LATEST_START:
        raise clock.error(clock.cells[0], f"looks like a date. {_FROM_START}")
    return seconds


def _duration(clock: Column, cell: str, in_minutes: bool) -> float:
    """`06:00` and `30:15:05`. Two parts are minutes and seconds only if the header says so."""
    if is_empty(cell):
        return np.nan
    if not (match := _DURATION.fullmatch(cell)):
        raise clock.error(cell, f"is not a time such as 06:00 or 30:15:05. {_FROM_START}")
    if in_minutes and not match[3]:
        return 60.0 * int(match[1]) + int(match[2])
    return 3600.0 * int(match[1]) + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _roles(
    columns: Sequence[Column], design: Design, signals: Sequence[Signal], noun: str
) -> tuple[Column, dict[int, Column]]:
    """The time, and the column of each signal: `T_setpoint`, as in a run's log, or else `T`.

    Columns that resemble no signal at all are taken in the spec's order, with a word on that.
    """
    names, headers = [signal.name for signal in signals], [column.name for column in columns]
    places = {}
    for index, name in enumerate(names):
        exact = [place for place, header in enumerate(headers) if header == name]
        loose = matches(name, ["" if names_time(header) else header for header in headers])
        if found := matches(f"{name}_{noun}", headers) or exact or loose:
            places[index] = found[0]
            if len(found) > 1:
                raise columns[found[1]].refusal(f"is the second one for {name}. Keep one.")
    others = [place for place in range(len(columns)) if place not in places.values()]
    timed = [place for place in others if names_time(headers[place]) or stated_unit(columns[place])]
    timed.sort(key=lambda place: not names_time(headers[place]))
    clock = next(iter(timed or others), None)
    rest = [place for place in others if place != clock]
    everything = [each.name for each in design.states + design.inputs + design.disturbances]
    strange = not any(_resembles(headers[place], everything) for place in rest)
    if not places and strange and len(rest) == len(names):
        places = dict(enumerate(rest))
        taken = ", ".join(f"`{headers[place]}` as {names[i]}" for i, place in places.items())
        progress(f"{columns[0].source}: taking `{headers[clock or 0]}` as the time, and {taken}")
    elif rest and len(places) < len(names):
        raise columns[rest[0]].refusal(
            f"names nothing that has a {noun}. A schedule needs a column of seconds, and one named "
            f"for each {noun} that changes: {', '.join(names)}."
        )
    if not places or clock is None:
        raise DataError(
            f"{columns[0].source}: a schedule needs a column of seconds, and one named for each "
            f"{noun} that changes: {', '.join(names)}."
        )
    return columns[clock], {index: columns[place] for index, place in places.items()}


def _resembles(header: str, names: Sequence[str]) -> bool:
    """As `T2` does `T1`, and `T_out` does `T_in`."""
    bare = split_unit(header)[0]
    stems = [re.split(r"[\d_ ]", each.casefold())[0] for each in (bare, *names)]
    return bool(nearest(bare, names, cutoff=0.7) or (stems[0] and stems[0] in stems[1:]))
