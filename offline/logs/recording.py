"""One log as numbers: the spec's signals and the time, row by row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, IntArray
from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.cells import Column, is_empty, numbers
from zonotube.offline.logs.choice import Wanted, chosen_signals
from zonotube.offline.logs.held import held_rows
from zonotube.offline.logs.long import Entries
from zonotube.offline.logs.names import names_time, same_unit
from zonotube.offline.logs.table import Table, read_table
from zonotube.offline.logs.times import Times, read_times
from zonotube.offline.spec import DataSpec, Log, Spec
from zonotube.offline.spec.keys import SIGNAL_KEYS
from zonotube.offline.spec.source import toml_key

_OTHER_PERIOD = 0.1


@dataclass(frozen=True)
class Recording:
    """`values` has a column for each state, input and disturbance, with NaN for an empty cell.

    `starts` flags the first row of each run, and `after_blank` the rows that follow an empty one.
    `period` is the stated one. `averaged` says that an input moved between two rows.
    """

    source: str
    values: Array
    times: Times | None
    lines: IntArray
    starts: NDArray[np.bool_]
    after_blank: NDArray[np.bool_]
    notes: tuple[Finding, ...]
    period: float | None = None
    averaged: bool = False

    def take(self, rows: IntArray) -> Recording:
        """The given rows, in the given order."""
        runs = np.cumsum(self.starts)[rows]
        return replace(
            self,
            values=self.values[rows],
            times=self.times and replace(self.times, seconds=self.times.seconds[rows]),
            lines=self.lines[rows],
            starts=np.diff(runs, prepend=-1) != 0,
            after_blank=self.after_blank[rows],
        )


def read_recording(spec: Spec, log: Log, label: str) -> Recording:
    data = spec.data or DataSpec(())
    wanted = {
        toml_key(group, signal.name, "column"): signal.column or signal.name
        for group in SIGNAL_KEYS
        for signal in getattr(spec, group)
    }
    signal_columns = dict(wanted)
    optional = {"data.time": data.time, "data.run": data.run}
    wanted |= {key: column for key, column in optional.items() if column is not None}
    table = read_table(log, label, wanted, data.sheet)
    if table.entries:
        return _from_entries(spec, table, table.entries, signal_columns)
    columns = dict(zip(wanted, table.columns, strict=True))
    signals = list(zip(spec.signals, table.columns, strict=False))

    values = np.column_stack([_signal(column, table) for _, column in signals])
    clock = columns.get("data.time", None if data.period else table.clock)
    times = read_times(clock, table.mark, data.time_unit, spec.sample_time) if clock else None
    # A repeated header starts a new run, unless the time goes on through it.
    onward = np.diff(times.seconds, prepend=np.nan) > 0 if times else False
    starts = table.after_header & np.logical_not(onward)
    starts[:1] = True
    if data.run:
        starts |= run_starts(columns["data.run"])
    notes = [*table.notes, *(times.notes if times else ())]
    notes += [
        Finding("other_unit", source=label, name=signal.name, logged=column.unit, unit=signal.unit)
        for signal, column in signals
        if signal.unit and column.unit and not same_unit(signal.unit, column.unit)
    ]
    if times is None:
        notes += _untimed_notes(table, data.period)
    elif data.period:
        _refuse_other_period(times, starts, data.period, label)
    lines, blank = table.columns[0].lines, table.after_blank
    return Recording(label, values, times, lines, starts, blank, tuple(notes), data.period)


def _from_entries(spec: Spec, table: Table, entries: Entries, wanted: Wanted) -> Recording:
    data = spec.data or DataSpec(())
    if data.run:
        raise DataError(
            f"{table.source} is in long format, which has no runs. Give each run as a file of "
            "`data.file`, and remove `data.run`."
        )
    names = chosen_signals(table.source, entries, wanted)
    states, h = len(spec.states), spec.sample_time
    held = held_rows(entries, names, states, table.mark, data.time_unit, h, data.period)
    starts, never = np.arange(len(held.lines)) == 0, np.zeros(len(held.lines), dtype=bool)
    notes = (*table.notes, *held.notes)
    return Recording(
        table.source, held.values, held.times, held.lines, starts, never, notes, None, held.averaged
    )


def _refuse_other_period(
    times: Times, starts: NDArray[np.bool_], period: float, source: str
) -> None:
    steps = np.abs(np.diff(times.seconds)[~starts[1:]])
    steps = steps[steps > 0]
    if len(steps) and abs(np.median(steps) / period - 1) > _OTHER_PERIOD:
        raise DataError(
            f"{source}: by `data.time` its rows are {np.median(steps):.4g} s apart, and by "
            f"`data.period` {period:g} s. Keep the one that is right."
        )


def _signal(column: Column, table: Table) -> Array:
    values = numbers(column, table.mark)
    if np.isnan(values).all():
        raise column.refusal("has no values.")
    return values


def run_starts(column: Column) -> NDArray[np.bool_]:
    """Where the label changes. An empty label continues the run above it."""
    starts = np.zeros(len(column.cells), dtype=bool)
    current = None
    for row, label in enumerate(column.cells):
        if label != current and not is_empty(label):
            starts[row], current = True, label
    return starts


def _untimed_notes(table: Table, period: float | None) -> list[Finding]:
    used = [column.name for column in table.columns]
    for header in table.headers:
        if names_time(header) and header not in used:
            return [Finding("unused_time", source=table.source, column=header, period=period or 0)]
    return [] if period else [Finding("no_time", source=table.source, period=table.period or 0)]
