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

from zonotube.offline.design import Design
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


def run_header(design: Design, *extra: str) -> list[str]:
    """The columns of `run_row`, and then `extra`."""
    names = [signal.name for signal in design.states + design.inputs + design.disturbances]
    nominal = [f"{signal.name}_nominal" for signal in design.states]
    time_column, *rest = (
        free_name(name, names) for name in ("t", *nominal, "status", "zone", "alarms", *extra)
    )
    return [time_column, *names, *rest]


def run_row(
    seconds: float, values: Sequence[float], status: str, zone: str, alarms: Collection[str]
) -> list[Cell]:
    """One step. `values` are the states, inputs, disturbances and nominal states."""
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
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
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
