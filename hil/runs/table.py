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

from zonotube.hil.runs.setpoints import tracked
from zonotube.offline.design import Array, Design, Output, Signal
from zonotube.offline.errors import SpecError

Cell = float | str
Rows = Iterable[Iterable[Cell]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SYNC_SECONDS = 5.0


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


def run_header(design: Design, *extra: str) -> list[str]:
    """The columns of `run_row`, and then `extra`."""
    names = [signal.name for signal in design.states + design.inputs + design.disturbances]
    derived = [f"{signal.name}_nominal" for signal in design.states]
    derived += [each.name + "_measured" * (each.name in names) for each in sensors(design)]
    derived += [
        f"{each.name}_{kind}" for kind in ("setpoint", "target") for each in tracked(design)
    ]
    count = len(names)
    for name in ("t", *derived, "status", "zone", "alarms", *extra):
        names.append(free_name(name, names))
    return [names[count], *names[:count], *names[count + 1 :]]


def run_values(
    design: Design,
    u: Array,
    *,
    x: Array | None = None,
    d: Array | None = None,
    nominal: Array | None = None,
    y: Array | None = None,
    setpoint: Array | None = None,
    target: Array | None = None,
) -> Array:
    """The `values` of `run_row`, for one step or a row for each. What is left out is unknown."""
    groups = [(x, design.states), (u, design.inputs), (d, design.disturbances)]
    groups += [(nominal, design.states), (setpoint, tracked(design)), (target, tracked(design))]
    parts = [(values, len(signals)) for values, signals in groups]
    parts.insert(4, (y, len(sensors(design))))
    return np.concatenate(
        [
            np.full((*u.shape[:-1], count), np.nan) if values is None else values
            for values, count in parts
            if count
        ],
        axis=-1,
    )


def run_row(
    seconds: float, values: Sequence[float], status: str, zone: str, alarms: Collection[str]
) -> list[Cell]:
    """One step. `values` are those of `run_values`."""
    return [round(seconds, 9), *values, str(status), str(zone), " ".join(sorted(alarms))]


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
