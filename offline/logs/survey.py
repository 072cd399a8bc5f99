"""What a log holds, guessed without a spec: its time, its runs, and the role of each signal."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import Column, is_empty, is_number, is_time, numbers
from zonotube.offline.logs.names import matches, named, names_time, split_unit
from zonotube.offline.logs.recording import run_starts
from zonotube.offline.logs.table import Table, read_table
from zonotube.offline.logs.times import read_times, stated_unit
from zonotube.offline.logs.timing import Flags, row_period

_RUN = r"(run|experiment|batch|episode|trial|trajectory|segment)([ _]?(id|no\.?|number))?"
_SETPOINT = r".*set[ _]?point.*|sp\d*|.*[ _](sp|ref)|ref(erence)?[ _]?\d*"
_INPUT = r"[uq]_?\d*|(.*[ _])?(input|heater|power|pwm|duty|valve|cmd|command|throttle)[ _]?\d*"
_DISTURBANCE = r"d_?\d*|t_?(a|amb|out|ext)|.*(ambient|outside|outdoor|solar|disturbance).*"
_DIAGNOSTIC = r"status|zone|alarms|.*_nominal"


@dataclass(frozen=True)
class Found:
    """A column of numbers. `group` is its table in a spec; with `unused`, that says why not."""

    name: str
    column: str | int
    unit: str
    values: Array
    group: str = "states"
    unused: str = ""


@dataclass(frozen=True)
class Survey:
    """`period` is the seconds between rows. `unread` says why other columns are no signals."""

    rows: int
    time: str | int | None
    run: str | int | None
    period: float | None
    signals: tuple[Found, ...]
    unread: tuple[str, ...]


def survey(path: Path, sheet: str | None = None) -> Survey:
    table = read_table(path, path.name, None, sheet)
    run = next((i for i, column in enumerate(table.columns) if named(column.name, _RUN)), None)
    starts = table.after_header if run is None else run_starts(table.columns[run])
    same_run = ~starts[1:]
    time, period = _time(table, same_run, run)
    signals: list[Found] = []
    unread = []
    for index, column in enumerate(table.columns):
        if index in (time, run) or all(map(is_empty, column.cells)):
            continue
        try:
            signals.append(_found(table, index, signals, same_run))
        except DataError as error:
            unread.append(str(error))
    if sum(not signal.unused for signal in signals) < 2:
        raise DataError(
            " ".join(
                [
                    f"{path.name} needs at least two columns of numbers that vary: a state and "
                    "an input.",
                    *unread[:1],
                ]
            )
        )
    return Survey(
        rows=len(starts),
        time=None if time is None else _reference(table, time),
        run=None if run is None else _reference(table, run),
        period=period,
        signals=_with_roles(signals, same_run),
        unread=tuple(unread),
    )


def _reference(table: Table, index: int) -> str | int:
    """How a spec names this column: by its header where that is unique, or else by number."""
    header = table.headers[index]
    return header if header and matches(header, table.headers) == [index] else index + 1


def _time(table: Table, same_run: Flags, run: int | None) -> tuple[int | None, float | None]:
    """The first column that looks like a time and moves one way, and the period of its rows."""
    for index, column in enumerate(table.columns):
        if index == run or not _looks_like_time(column):
            continue
        with suppress(DataError):
            steps = np.diff(read_times(column, table.mark).seconds)[same_run]
            steps = steps[np.abs(steps) > 0]
            steps = -steps if np.sum(steps < 0) > np.sum(steps > 0) else steps
            if 3 * len(steps) > np.sum(same_run):
                return index, row_period(table.source, steps)
    return None, None


def _looks_like_time(column: Column) -> bool:
    first = next((cell for cell in column.cells if not is_empty(cell)), "")
    if is_time(first):
        return True
    return is_number(first) and (names_time(column.name) or stated_unit(column) is not None)


def _found(table: Table, index: int, earlier: Sequence[Found], same_run: Flags) -> Found:
    column = table.columns[index]
    values = numbers(column, table.mark)
    name = " ".join(split_unit(table.headers[index])[0].split())
    if not name.isprintable() or not name or any(name == other.name for other in earlier):
        name = f"column_{index + 1}"
    steps = np.diff(values)[same_run]
    unused = ""
    if np.nanmin(values) == np.nanmax(values):
        unused = "never changes"
    elif len(steps) > 2 and np.mean(steps == 1) > 0.9:
        unused = "counts the rows"
    elif named(name, _SETPOINT):
        unused = "looks like a setpoint"
    elif named(name, _DIAGNOSTIC):
        unused = "describes the controller"
    unit = column.unit if column.unit.isprintable() else ""
    return Found(name, _reference(table, index), unit, values, unused=unused)


def _with_roles(signals: Sequence[Found], same_run: Flags) -> tuple[Found, ...]:
    """An input is named like one, rests at an extreme, or cannot be told from the row before."""
    used = [signal for signal in signals if not signal.unused]
    surprise = _surprise(np.column_stack([signal.values for signal in used]), same_run)
    scores = [
        2.0 * named(signal.name, _INPUT) + max(unexplained / 0.4, _at_extremes(signal.values) / 0.3)
        for signal, unexplained in zip(used, surprise, strict=True)
    ]
    groups = [
        "disturbances" if named(signal.name, _DISTURBANCE) else "inputs" if score > 1 else "states"
        for signal, score in zip(used, scores, strict=True)
    ]
    order = np.argsort(scores, kind="stable")
    if "states" not in groups:
        groups[order[0]] = "states"
    if "inputs" not in groups:
        spare = [i for i in order if groups[i] != "states" or groups.count("states") > 1]
        groups[spare[-1]] = "inputs"
    roles = {signal.name: group for signal, group in zip(used, groups, strict=True)}
    return tuple(
        replace(
            signal,
            group=roles.get(signal.name, "inputs" if named(signal.name, _INPUT) else "states"),
        )
        for signal in signals
    )


def _surprise(values: Array, same_run: Flags) -> Array:
    """For each column, the part of its variance that the row before does not explain."""
    scaled = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    whole = ~np.isnan(scaled).any(axis=1)
    pairs = same_run & whole[:-1] & whole[1:]
    before, after = np.column_stack([scaled[:-1], np.ones(len(pairs))])[pairs], scaled[1:][pairs]
    residuals = after - before @ np.linalg.lstsq(before, after)[0]
    spare_rows = max(1, len(before) - before.shape[1])
    result: Array = np.sum(residuals**2, axis=0) / spare_rows
    return result


def _at_extremes(values: Array) -> float:
    return float(np.mean((values == np.nanmin(values)) | (values == np.nanmax(values))))
