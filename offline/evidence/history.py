"""A log as a series: what came before each transition, and the rows between its samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.errors import DataError
from zonotube.offline.logs import Recording, read_recordings, resample
from zonotube.offline.logs.timing import DRIFT, FINE, make_grid
from zonotube.offline.spec import Spec

_PARTS = 6
"""A richer model takes about this many steps in one sample."""
_MOST_PARTS = 40


def depths(log: Transitions) -> IntArray:
    """For each transition, how many lead up to it without a break."""
    joined = (log.x[1:] == log.x_next[:-1]).all(axis=1) & (np.diff(log.files) == 0)
    places = np.arange(len(log.x))
    return places - np.maximum.accumulate(np.where(np.r_[False, joined], 0, places))


def lagged(values: Array, rows: IntArray, count: int) -> Array:
    """For each of `rows`, its values and those of the rows before it: `count` in all."""
    return np.hstack([values[rows - age] for age in range(count)])


def at_own_rate(spec: Spec, samples: Transitions) -> Transitions:
    """From each row of the log to the next, if `samples` average rows that are even enough."""
    if not samples.averaged:
        return samples
    recordings = read_recordings(spec)
    return _in_steps_of(spec, recordings, _row_period(spec, recordings)) or samples


def within_samples(spec: Spec) -> tuple[Transitions, int]:
    """The log in steps of which a whole number make one sample, and that number."""
    recordings = read_recordings(spec)
    rows = spec.sample_time / _row_period(spec, recordings)
    choices = [min(_PARTS, int(rows / FINE))]
    if abs(round(rows) - rows) <= DRIFT * rows:
        divisors = [parts for parts in range(2, _MOST_PARTS + 1) if round(rows) % parts == 0]
        choices = [*sorted(divisors, key=lambda parts: abs(np.log(parts / _PARTS))), *choices]
    for parts in choices:
        if parts > 1 and (log := _in_steps_of(spec, recordings, spec.sample_time / parts)):
            return log, parts
    return resample(spec, recordings), 1


def _row_period(spec: Spec, recordings: list[Recording]) -> float:
    grids = (make_grid(each, len(spec.states), spec.sample_time) for each in recordings)
    return max(grid.period or spec.sample_time for grid in grids)


def _in_steps_of(spec: Spec, recordings: list[Recording], seconds: float) -> Transitions | None:
    try:
        return resample(replace(spec, sample_time=seconds), recordings)
    except DataError:
        return None
