"""What a log holds, guessed without a spec: its time, its runs, and the role of each signal."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Column, is_empty, is_number, is_time, numbers
from zonotube.offline.logs.held import held_rows
from zonotube.offline.logs.long import Entries, part
from zonotube.offline.logs.names import matches, named, names_time, split_unit
from zonotube.offline.logs.recording import run_starts
from zonotube.offline.logs.roles import guess_roles, names_input, names_setpoint, names_validation
from zonotube.offline.logs.table import Table, read_table
from zonotube.offline.logs.times import Times, read_times, stated_unit
from zonotube.offline.logs.timing import Flags, usual_step
from zonotube.offline.spec import MAX_COLUMNS, MAX_DISTURBANCES, MAX_INPUTS, MAX_STATES
from zonotube.offline.text import counted, listed

_RUN = r"(run|experiment|batch|episode|trial|trajectory|segment)([ _]?(id|no\.?|number))?"
_DIAGNOSTIC = r"status|zone|alarms|.*_nominal"
_MOST = {"states": MAX_STATES, "inputs": MAX_INPUTS, "disturbances": MAX_DISTURBANCES}
_MOST_SIGNALS = sum(_MOST.values())
_CONSTANT, _SETPOINT = "never changes", "looks like a setpoint"
_TURN = 0.15
_EVEN = 0.5
"""A column without a time's name is one if it rises by steps that vary less than this."""


@dataclass(frozen=True)
class Found:
    """A column of numbers. `group` is its table in a spec, and `reason` says why.

    With `unused`, that says why it is left out.
    """

    name: str
    column: str | int
    unit: str
    values: Array
    group: str = "states"
    unused: str = ""
    reason: str = ""


@dataclass(frozen=True)
class Clock:
    """A log's time. `period` is the seconds between rows.

    `doubt` says why the column is a guess, and `unit` is set where that is one.
    """

    column: str | int | None
    period: float
    doubt: str = ""
    unit: str | None = None


@dataclass(frozen=True)
class Survey:
    """`unread` says why other columns are no signals, and `notes` what else was assumed."""

    rows: int
    clock: Clock | None
    run: str | int | None
    signals: tuple[Found, ...]
    same_run: Flags
    unread: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def used(self, group: str) -> list[Found]:
        return [signal for signal in self.signals if signal.group == group and not signal.unused]

    @property
    def values(self) -> Array:
        """A column for each state in use, then each input, and then each disturbance."""
        return np.column_stack([signal.values for group in _MOST for signal in self.used(group)])


def survey(path: Path, sheet: str | None = None) -> Survey:
    table = read_table(path, path.name, None, sheet)
    found = _long(table, table.entries) if table.entries else _wide(table)
    signals = _enough(path.name, found.signals, found.unread)
    return replace(found, signals=_with_roles(signals, found.same_run))


def _wide(table: Table) -> Survey:
    run = next((i for i, column in enumerate(table.columns) if named(column.name, _RUN)), None)
    starts = table.after_header if run is None else run_starts(table.columns[run])
    same_run = ~starts[1:]
    clocks = _clocks(table, same_run, run)
    time = next(iter(clocks), None)
    signals: list[Found] = []
    unread = []
    for index, column in enumerate(table.columns):
        if index in (time, run) or all(map(is_empty, column.cells)):
            continue
        try:
            values = numbers(column, table.mark)
        except DataError as error:
            unread.append(str(error))
            continue
        name = _name(split_unit(table.headers[index])[0], index, signals)
        unit = column.unit if column.unit.isprintable() else ""
        unused = "is another time" if index in clocks else _why_unused(name, values, same_run)
        if names_validation(name, table.headers):
            unused = "belongs to another experiment"
        signals.append(Found(name, _reference(table, index), unit, values, unused=unused))
    stated = Clock(None, table.period, "from a variable of the file") if table.period else None
    return Survey(
        rows=len(starts),
        clock=stated if time is None else clocks[time],
        run=None if run is None else _reference(table, run),
        signals=tuple(signals),
        same_run=same_run,
        unread=tuple(unread),
    )


def _long(table: Table, entries: Entries) -> Survey:
    """The signals that are logged most often, in rows on the beat of the first of them."""
    columns, constant, unread = [], [], []
    for column in sorted(entries.rows, key=lambda each: -len(entries.rows[each]))[:MAX_COLUMNS]:
        try:
            values = numbers(part(entries.value, entries.rows[column], column), table.mark)
        except DataError as error:
            unread.append(str(error))
            continue
        if len(np.unique(values[~np.isnan(values)])) > 1:
            columns.append(column)
        elif not np.isnan(values).all():
            constant.append(Found(column, column, "", values, unused=_CONSTANT))
    if len(columns) < 2:
        raise _too_few(table.source, len(columns), constant, unread)
    if beyond := columns[_MOST_SIGNALS:]:
        unread.append(f"{listed(beyond)}, which are logged less often")
    held = held_rows(entries, columns[:_MOST_SIGNALS], 1, table.mark)
    same_run = np.ones(len(held.values) - 1, dtype=bool)
    signals: list[Found] = []
    for index, (column, values) in enumerate(zip(columns, held.values.T, strict=False)):
        short = re.sub(r"^[a-z_]+\.", "", column)
        name = _name(short if entries.find(short) == [column] else column, index, signals)
        signals.append(Found(name, column, "", values, unused=_why_unused(name, values, same_run)))
    period = usual_step(table.source, np.diff(held.times.seconds))
    named_time = entries.time.name if entries.time.name in table.headers else None
    clock = Clock(named_time, period, unit=_guessed_unit(entries.time, held.times))
    if named_time is None:
        clock = replace(clock, column=int(entries.time.name))
    kept = (*signals, *constant[:_MOST_SIGNALS])
    notes = tuple(str(note) for note in held.notes if note.kind == "long_format")
    return Survey(len(held.values), clock, None, kept, same_run, (*unread[:_MOST_SIGNALS],), notes)


def _reference(table: Table, index: int) -> str | int:
    """How a spec names this column: by its header where that is unique, or else by number."""
    header = table.headers[index]
    return header if header and matches(header, table.headers) == [index] else index + 1


def _clocks(table: Table, same_run: Flags, run: int | None) -> dict[int, Clock]:
    """The columns that look like a time and move one way, the best first.

    A board's own clock is better than the stamps that a monitor put on its lines.
    """
    ranked = []
    for index, column in enumerate(table.columns):
        by_name, headless = _looks_like_time(column), not any(table.headers)
        if index == run or not (by_name or index == 0 or headless):
            continue
        with suppress(DataError):
            times = read_times(column, table.mark)
            steps = np.diff(times.seconds)[same_run]
            if not by_name and not _ticks(steps, headless):
                continue
            steps = steps[np.abs(steps) > 0]
            steps = -steps if np.sum(steps < 0) > np.sum(steps > 0) else steps
            if 3 * len(steps) > np.sum(same_run):
                period = usual_step(table.source, steps)
                doubt = "" if by_name else "it rises evenly"
                clock = Clock(_reference(table, index), period, doubt, _guessed_unit(column, times))
                counter = not by_name and period == 1
                ranked.append(((not by_name, counter, column == table.clock), index, clock))
    ranked.sort(key=lambda each: each[:2])
    return {index: clock for _, index, clock in ranked if not clock.doubt or index == ranked[0][1]}


def _ticks(steps: Array, headless: bool) -> bool:
    """Whether these are a clock's steps. Beside named columns, a count of the rows is none."""
    forward = steps[steps > 0]
    if len(forward) < max(3, 0.95 * len(steps)):
        return False
    even = np.quantile(np.abs(forward / np.median(forward) - 1), 0.75) <= _EVEN
    return bool(even and (headless or np.median(forward) != 1))


def _guessed_unit(column: Column, times: Times) -> str | None:
    """Seconds are worth a word only where the numbers are whole, as a counter's are."""
    if times.unit is None or stated_unit(column) or times.notes:
        return times.unit if times.notes else None
    seconds = times.seconds[~np.isnan(times.seconds)]
    counter = np.array_equal(seconds, np.rint(seconds)) and np.median(np.abs(np.diff(seconds))) > 1
    return "s" if counter and times.unit == "s" else None


def _looks_like_time(column: Column) -> bool:
    first = next((cell for cell in column.cells if not is_empty(cell)), "")
    if is_time(first):
        return True
    return is_number(first) and (names_time(column.name) or stated_unit(column) is not None)


def _name(header: str, index: int, earlier: Sequence[Found]) -> str:
    name = " ".join(header.split())
    if not name.isprintable() or not name or any(name == other.name for other in earlier):
        return f"column_{index + 1}"
    return name


def _why_unused(name: str, values: Array, same_run: Flags) -> str:
    steps, known = np.diff(values)[same_run], values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return _CONSTANT
    if len(steps) > 2 and np.mean(steps == 1) > 0.9:
        return "counts the rows"
    if names_setpoint(name):
        return _SETPOINT
    return "describes the controller" if named(name, _DIAGNOSTIC) else ""


def _enough(source: str, signals: Sequence[Found], unread: Sequence[str]) -> list[Found]:
    """With at least two signals in use. A `target` with nothing to follow it is one of them."""
    constant = [signal for signal in signals if signal.unused == _CONSTANT]
    varying = sum(not signal.unused for signal in signals)
    if varying < 2 and not any(names_input(signal.name) for signal in constant):
        signals = [replace(s, unused="") if s.unused == _SETPOINT else s for s in signals]
        varying = sum(not signal.unused for signal in signals)
    used = [signal for signal in signals if not signal.unused]
    stuck = any(names_input(signal.name) for signal in constant)
    answers = all(_only_answers(signal) and (stuck or _one_way(signal)) for signal in used)
    if varying < 2 or (constant and answers):
        raise _too_few(source, varying, constant, unread)
    beyond = {id(signal) for signal in used[_MOST_SIGNALS:]}
    return [replace(s, unused="is one too many") if id(s) in beyond else s for s in signals]


def _only_answers(signal: Found) -> bool:
    """Whether a signal creeps, as in the answer to a step, and is not named like an input."""
    span = np.nanmax(signal.values) - np.nanmin(signal.values)
    jump = np.nanmax(np.abs(np.diff(signal.values)), initial=0)
    return not names_input(signal.name) and bool(jump < span / 3)


def _one_way(signal: Found) -> bool:
    """Whether a signal never turns back by more than a small part of its range."""
    known = signal.values[~np.isnan(signal.values)]
    rising = known if known[-1] > known[0] else -known
    return bool((np.maximum.accumulate(rising) - rising).max() < _TURN * np.ptp(known))


def _too_few(
    source: str, varying: int, constant: Sequence[Found], unread: Sequence[str]
) -> DataError:
    if not constant or not varying:
        message = f"{source} needs at least two columns of numbers that vary: a state and an input."
        return DataError(" ".join([message, *unread[:1]]))
    stuck = [each for each in constant if names_input(each.name)] or constant
    values = listed([f"`{each.name}` is {np.nanmax(each.values):g}" for each in stuck])
    return DataError(
        f"{source} has {counted(varying, 'column')} that {'varies' if varying == 1 else 'vary'}, "
        f"but no input that does: {values} throughout. A constant input cannot be told from an "
        "offset. Log a step test from before its step, or better, step the input up and down "
        "several times."
    )


def _with_roles(signals: Sequence[Found], same_run: Flags) -> tuple[Found, ...]:
    used = [signal for signal in signals if not signal.unused]
    # A long log's full name, such as `number.valve`, tells more than its last part.
    names = [s.column if str(s.column).endswith(f".{s.name}") else s.name for s in used]
    values = np.column_stack([signal.values for signal in used])
    guessed = guess_roles(list(map(str, names)), values, same_run)
    roles = {id(signal): role for signal, role in zip(used, guessed, strict=True)}
    room, found = dict(_MOST), []
    for signal in signals:
        if role := roles.get(id(signal)):
            room[role.group] -= 1
            unused = "" if room[role.group] >= 0 else "is one too many"
            found.append(replace(signal, group=role.group, reason=role.reason, unused=unused))
        else:
            found.append(replace(signal, group="inputs" if names_input(signal.name) else "states"))
    return tuple(found)
