"""Runs and logs as CSV."""

from __future__ import annotations

import csv
import io
import math
import os
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from zonotube.hil.steps import Steps, tracked
from zonotube.offline.design import Design, Output, Signal
from zonotube.offline.errors import SpecError

Cell = float | str
Rows = Iterable[Iterable[Cell]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SYNC_SECONDS = 5.0
_TIMES = ("jitter_ns", "compute_ns")


def encode(rows: Rows) -> bytes:
    """CSV lines. NaN is an empty cell, and text that looks like a formula gets an apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return "" if math.isnan(value) else value


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, with underscores added until no user's column has it."""
    while name.casefold() in map(str.casefold, taken):
        name += "_"
    return name


def sensors(design: Design) -> tuple[Signal, ...] | tuple[Output, ...]:
    """What is measured, if a reading can differ from a state. Else nothing."""
    plant = design.plant
    inexact = any(
        each is not None and each.any() for each in (plant.sensor_noise, plant.sensor_step)
    )
    return design.measured if design.observer or inexact else ()


def _columns(design: Design) -> dict[str, list[str]]:
    """The members of `Steps` that are logged as numbers, each with the names of its columns."""
    own = {"x": design.states, "u": design.inputs, "d": design.disturbances}
    columns = {member: [each.name for each in signals] for member, signals in own.items()}
    taken = {name for names in columns.values() for name in names}
    return columns | {
        "nominal": [f"{each.name}_nominal" for each in design.states],
        "y": [each.name + "_measured" * (each.name in taken) for each in sensors(design)],
        "setpoint": [f"{each.name}_setpoint" for each in tracked(design)],
        "target": [f"{each.name}_target" for each in tracked(design)],
        "wish": [f"{each.name}_wish" for each in design.inputs if design.planner],
    }


def _sets(design: Design) -> tuple[str, ...]:
    """Those that are logged as lists of words."""
    return ("alarms", "flags") if design.planner else ("alarms",)


def run_header(design: Design, timed: bool = False) -> list[str]:
    """The columns of `run_rows`. The user's own signals keep their names."""
    wanted = [name for names in _columns(design).values() for name in names]
    count = len(design.states + design.inputs + design.disturbances)
    names = wanted[:count]
    for name in ("t", *wanted[count:], "status", "zone", *_sets(design), *_TIMES * timed):
        names.append(free_name(name, names))
    return [names[count], *names[:count], *names[count + 1 :]]


def run_rows(steps: Steps, timed: bool = False) -> Iterator[list[Cell]]:
    design, count = steps.design, steps.steps
    parts = [(getattr(steps, member), len(names)) for member, names in _columns(design).items()]
    values = np.hstack(
        [
            np.full((count, width), np.nan) if part is None else part[:count, :width]
            for part, width in parts
        ]
    )
    seconds = steps.time if steps.sample is None else steps.sample * design.sample_time
    sets = [getattr(steps, member) for member in _sets(design)]
    for k in range(count):
        times = [getattr(steps, name)[k] for name in _TIMES * timed]
        yield [
            round(float(seconds[k]), 9),
            *values[k].tolist(),
            str(steps.status[k]),
            str(steps.zone[k]),
            *(" ".join(sorted(each[k])) if each else "" for each in sets),
            *("" if np.isnan(times).any() else int(each) for each in times),
        ]


class Stream:
    """A CSV that grows by whole rows, unbuffered, so that a kill loses none that was written."""

    def __init__(self, descriptor: int, path: Path, header: Sequence[str]) -> None:
        self.rows = 0
        self._descriptor = descriptor
        self._path = path
        self._size = 0
        self._synced = time.monotonic()
        self._append(encode([header]))

    def write(self, rows: Sequence[Iterable[Cell]]) -> None:
        self._append(encode(rows))
        self.rows += len(rows)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._synced = time.monotonic()

    def _append(self, content: bytes) -> None:
        written = 0
        try:
            while written < len(content):
                written += os.write(self._descriptor, content[written:])
        except OSError as error:
            os.ftruncate(self._descriptor, self._size)
            raise SpecError(f"cannot write {self._path}: {error.strerror}") from error
        self._size += written


@contextmanager
def new_stream(path: Path, header: Sequence[str]) -> Iterator[Stream]:
    """A stream into a file that does not exist yet. It is removed again if it gets no rows."""
    if os.path.lexists(path):
        raise SpecError(f"{path} exists, and a log is never overwritten. Choose another with -o.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        descriptor = os.open(path, flags, 0o666)
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror}") from error
    stream = None
    try:
        stream = Stream(descriptor, path, header)
        yield stream
    finally:
        os.close(descriptor)
        if stream is None or not stream.rows:
            path.unlink(missing_ok=True)
