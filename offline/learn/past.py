"""What a controller's memory would have held at each transition of a log."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, IntArray, MemoryCell, Transitions
from zonotube.offline.learn.structure import Structure, part
from zonotube.offline.learn.within import Within
from zonotube.offline.spec import Spec, memory
from zonotube.offline.tolerances import CELL_ROUNDING

Flags = NDArray[np.bool_]

FORGOTTEN = 0.02
"""A lag is known once this part of its unknown start is left ..."""
_WELL_FORGOTTEN = 1e-4
"""... or this part, as far as that costs no more than `_SPARE` of the log ..."""
_SPARE = 0.05
_NEGLIGIBLE = 1e-6
"""... or this part under a stated noise bound, which has no room for it."""


@dataclass(frozen=True, order=True)
class Shape:
    """A memory's structure.

    Each input, and then each disturbance, has a number of past values and a lag in seconds, or 0.
    The lag follows the oldest past value. Each state has a number of past changes.
    """

    delays: tuple[int, ...]
    lags: tuple[float, ...]
    history: tuple[int, ...]

    @classmethod
    def stated(cls, spec: Spec) -> Shape:
        held = spec.inputs + spec.disturbances
        return cls(
            tuple(memory.depth(each, spec.sample_time) for each in held),
            tuple(each.lag or 0.0 for each in held),
            tuple(each.history or 0 for each in spec.states),
        )

    @property
    def size(self) -> int:
        """The number of cells."""
        return sum(self.delays) + sum(map(bool, self.lags)) + sum(self.history)

    @property
    def parts(self) -> int:
        """The number of delays, lags and histories."""
        return sum(map(bool, (*self.delays, *self.lags, *self.history)))

    def with_signal(self, index: int, delay: int, lag: float) -> Shape:
        delays, lags = list(self.delays), list(self.lags)
        delays[index], lags[index] = delay, lag
        return Shape(tuple(delays), tuple(lags), self.history)

    def with_state(self, index: int, changes: int) -> Shape:
        return replace(self, history=(*self.history[:index], changes, *self.history[index + 1 :]))

    def cells(self, spec: Spec, change_limits: Array) -> tuple[MemoryCell, ...]:
        """In the order of `Past.columns`."""
        cells: list[MemoryCell] = []
        for state, count, limit in zip(spec.states, self.history, change_limits, strict=True):
            cells += memory.changes(state, count, float(limit))
        held = spec.inputs + spec.disturbances
        for signal, count, seconds in zip(held, self.delays, self.lags, strict=True):
            cells += memory.held(signal, count, seconds, spec.sample_time)
        return tuple(cells)


def ages(transitions: Transitions) -> IntArray:
    """How many transitions lead up to each one without a gap."""
    lines = np.abs(np.diff(transitions.rows))
    follows = (transitions.x[1:] == transitions.x_next[:-1]).all(axis=1)
    follows &= np.diff(transitions.files) == 0
    for file in np.unique(transitions.files):
        # A coarse sensor can read the same on both sides of a gap.
        own = follows & (transitions.files[1:] == file)
        if own.any():
            follows &= ~own | (lines < 1.75 * np.median(lines[own]))
    places = np.arange(len(transitions.x))
    return places - np.maximum.accumulate(np.where(np.r_[False, follows], 0, places))


def earlier(age: IntArray, steps: int) -> IntArray:
    """The transition `steps` before each one, or the first of its stretch."""
    return np.arange(len(age)) - np.minimum(age, steps)


def behind(drive: Array, start: Array, keep: float, age: IntArray) -> Array:
    """`v⁺ = keep v + (1 - keep) drive`, which takes its value from `start` at each age of 0."""
    values = np.where(age > 0, (1 - keep) * np.roll(drive, 1), start)
    # Each pass doubles the number of samples that a value sums.
    span = 1
    while span < len(values) and keep**span > 1e-18:
        values[span:] += keep**span * values[:-span] * (age[span:] >= span)
        span *= 2
    return values


class Past:
    """The columns of any memory, for one log. A column holds from the age that `depth` gives."""

    def __init__(self, bare: Structure) -> None:
        self.bare, self.spec, transitions = bare, bare.spec, bare.log
        self.age = ages(transitions)
        self.held = np.hstack([transitions.u, transitions.d])
        self.changes = transitions.x_next - transitions.x
        self._within = Within(bare.spec, transitions)
        self._lags: dict[tuple[int, float], Array] = {}

    def __len__(self) -> int:
        return len(self.age)

    def lag(self, signal: int, seconds: float) -> Array:
        """A held signal behind a lag that starts each stretch of the log at the signal's value."""
        if (signal, seconds) not in self._lags:
            keep = memory.keep(seconds, self.spec.sample_time)
            held = self.held[:, signal]
            drive = self._within.weighted(signal, seconds) if self.bare.log.averaged else held
            self._lags[signal, seconds] = behind(drive, held, keep, self.age)
        return self._lags[signal, seconds]

    def settling(self, seconds: float, left: float = FORGOTTEN) -> int:
        """The samples until only `left` remains of a lag's start."""
        return math.ceil(-math.log(left) * seconds / self.spec.sample_time)

    def depth(self, shape: Shape, left: float = FORGOTTEN) -> int:
        """The age from which every cell is known."""
        pairs = zip(shape.delays, shape.lags, strict=True)
        return max(*shape.history, *(count + self.settling(lag, left) for count, lag in pairs))

    def is_slow(self, shape: Shape, own: Array) -> bool:
        """Whether a lag that was not stated outlasts the states, whose own matrix is `own`."""
        held = self.spec.inputs + self.spec.disturbances
        found = [lag for lag, each in zip(shape.lags, held, strict=True) if each.lag is None]
        if not any(found):
            return False
        pole = abs(own[0, 0]) if len(own) == 1 else np.abs(np.linalg.eigvals(own)).max()
        # A lag of a sample or two warms up at once, wherever the other poles are.
        seconds, sample_time = max(found), self.spec.sample_time
        return bool(seconds > 2 * sample_time and math.exp(-sample_time / seconds) > pole)

    def needed(self, shape: Shape) -> int:
        """The least age of a transition to learn from."""
        if self.bare.bound is not None:
            return self.depth(shape, _NEGLIGIBLE)
        spare = min(self.depth(shape, _WELL_FORGOTTEN), self.affordable(_SPARE))
        return max(self.depth(shape), spare)

    def known(self, shape: Shape) -> Flags:
        return self.age >= self.needed(shape)

    def affordable(self, lost: float) -> int:
        """The greatest depth that costs at most this part of the transitions."""
        return int(self._sorted_ages[int(lost * len(self))])

    @cached_property
    def _sorted_ages(self) -> IntArray:
        return np.sort(self.age)

    def columns(self, shape: Shape, rows: IntArray) -> Array:
        """The cells at these transitions, which must be old enough."""
        return np.array([*self._columns(shape, rows)]).reshape(shape.size, len(rows)).T

    def _columns(self, shape: Shape, rows: IntArray) -> Iterator[Array]:
        for state, count in enumerate(shape.history):
            yield from (self.changes[rows - back, state] for back in range(1, count + 1))
        for signal, (count, seconds) in enumerate(zip(shape.delays, shape.lags, strict=True)):
            yield from (self.held[rows - back, signal] for back in range(1, count + 1))
            if seconds:
                yield self.lag(signal, seconds)[rows - count]

    def remembered(self, shape: Shape) -> Transitions:
        """The transitions whose cells are known, with those cells."""
        if not shape.size:
            return self.bare.log
        rows = np.flatnonzero(self.known(shape))
        return replace(part(self.bare.log, rows), cells=self.columns(shape, rows))


def restarts(structure: Structure) -> tuple[int, ...]:
    """The transitions whose cells do not follow from the one before.

    A lag of a signal that moved within its samples never does, and is left out.
    """
    transitions, cells = structure.log, structure.cells
    if transitions.cells is None or not cells:
        return ()
    names = [each.name for each in structure.spec.signals] + [cell.name for cell in cells]
    values = np.hstack([transitions.x, transitions.u, transitions.d, transitions.cells])
    follows = np.ones(len(values) - 1, dtype=bool)
    for cell, column in zip(cells, transitions.cells.T, strict=True):
        if cell.keep and transitions.averaged:
            continue
        index = names.index(cell.source)
        source = values[:-1, index]
        if cell.change:
            expected = transitions.x_next[:-1, index] - source
        else:
            expected = cell.keep * column[:-1] + (1 - cell.keep) * source
        size = np.abs(values[:, index]).max() + np.abs(column).max()
        follows &= np.abs(column[1:] - expected) <= CELL_ROUNDING * size
    return (0, *(np.flatnonzero(~follows) + 1).tolist())
