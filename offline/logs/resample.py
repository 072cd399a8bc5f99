"""From a log's rows to transitions: states sampled, inputs averaged, and nothing interpolated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.drift import matters, steady_mismatch
from zonotube.offline.logs.recording import Recording
from zonotube.offline.logs.timing import FINE, JITTER, Flags, Grid, make_grid, unit_advice
from zonotube.offline.spec import Spec

_NOTABLE_JITTER = 0.05
_NOTABLE_MISMATCH = 1e-4


@dataclass(frozen=True)
class Trace:
    """One log at its own rate, oldest row first, and the rows that its transitions join.

    `values` has a column for each state, input and disturbance, with NaN for an empty cell. Entry i
    of `steps` (seconds) and of `broken` is for the step from row i to the next. A broken step is a
    gap or the end of a run. Steady rows are `period` apart, whatever their stamps' jitter.

    The log's k-th transition goes from row `first[k]` to row `last[k]`.
    """

    source: str
    values: Array
    lines: IntArray
    period: float
    steps: Array
    broken: Flags
    first: IntArray
    last: IntArray

    @property
    def runs(self) -> IntArray:
        """For each row, the number of its unbroken stretch."""
        return np.concatenate([[0], np.cumsum(self.broken)])


def traces(spec: Spec, recordings: Sequence[Recording]) -> list[Trace]:
    """A trace for each of `recordings`. In order, their transitions are those of `resample`."""
    return [_cut(spec, recording)[1] for recording in recordings]


def resample(spec: Spec, recordings: Sequence[Recording]) -> Transitions:
    """The transitions of all `recordings` at the spec's sample time. Samples do not overlap."""
    parts = [_cut(spec, recording)[0] for recording in recordings]
    return Transitions(
        x=np.vstack([part.x for part in parts]),
        u=np.vstack([part.u for part in parts]),
        d=np.vstack([part.d for part in parts]),
        x_next=np.vstack([part.x_next for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        files=np.concatenate([part.files + index for index, part in enumerate(parts)]),
        sources=tuple(recording.source for recording in recordings),
        dropped=sum(part.dropped for part in parts),
        averaged=any(part.averaged for part in parts),
        period=None if any(part.period is None for part in parts) else spec.sample_time,
    ).noting(*(each for part in parts for each in part.findings))


def _cut(spec: Spec, recording: Recording) -> tuple[Transitions, Trace]:
    """Whole rows to a sample, unless that makes the samples steadily too long or too short."""
    h = spec.sample_time
    grid = make_grid(recording, len(spec.states), h)
    found, trace = _on_grid(spec, grid)
    if grid.seconds is None or grid.period is None or not grid.counted:
        return found, trace
    starts, ends = grid.seconds[trace.first], grid.seconds[trace.last]
    mismatch = steady_mismatch(starts, ends, h, grid.uneven)
    before = np.hstack([found.x, found.u, found.d])
    length = h * (1 + mismatch)
    if mismatch and matters(mismatch, before, found.x_next, spec.noise.generators):
        if recording.times and h >= FINE * grid.period and spec.noise.generators is None:
            return _on_grid(spec, make_grid(recording, len(spec.states), h, count=False))
        raise DataError(
            f"{recording.source}: its rows make samples of {length:.6g} s, and `sample_time` is "
            f"{h:g} s. That is a steady mismatch and no jitter, so the model would be wrong at "
            f"that period. Set `sample_time = {length:.6g}`, or log at the controller's period."
        )
    if abs(mismatch) > _NOTABLE_MISMATCH:
        note = Finding("other_length", source=recording.source, length=length, sample_time=h)
        found = found.noting(note)
    return found, trace


def _on_grid(spec: Spec, grid: Grid) -> tuple[Transitions, Trace]:
    n, m, recording = len(spec.states), len(spec.inputs), grid.recording
    x, held = grid.recording.values[:, :n], grid.recording.values[:, n:]
    first, last = grid.rows[:-1], grid.rows[1:]
    unmeasured = np.isnan(x.sum(axis=1))
    unusable = grid.broken | np.isnan(held[:-1]).any(axis=1)
    stretch = np.zeros(len(first))
    if grid.seconds is not None:
        stretch = np.abs((grid.seconds[last] - grid.seconds[first]) / spec.sample_time - 1)
    whole = (np.diff(grid.instants) == 1) & ~_any_between(unusable, first, last)
    kept = whole & ~unmeasured[first] & ~unmeasured[last] & (grid.uneven | (stretch <= JITTER))
    first, last = first[kept], last[kept]
    if not kept.any():
        raise _nothing_left(spec, grid)

    moved = _any_between(np.diff(held, axis=0) != 0, first, last - 1)
    means = np.where(moved, _mean_between(held[:-1], grid.weights, first, last), held[first])
    dropped = grid.expected - len(first)
    notes = _notes(spec, grid, len(first), moved, float(stretch[kept].max()))
    found = Transitions(
        x=x[first],
        u=means[:, :m],
        d=means[:, m:],
        x_next=x[last],
        rows=grid.recording.lines[last],
        files=np.zeros(len(first), dtype=np.int64),
        sources=(recording.source,),
        dropped=dropped,
        averaged=bool(moved.any()) or recording.averaged,
        period=None if grid.period is None else spec.sample_time,
    ).noting(*recording.notes, *grid.notes, *notes)
    period = grid.period or spec.sample_time
    if grid.counted:
        period = spec.sample_time / round(spec.sample_time / period)
    values, lines, steps = recording.values, recording.lines, period * grid.weights
    return found, Trace(recording.source, values, lines, period, steps, grid.broken, first, last)


def _any_between(flags: Flags, first: IntArray, last: IntArray) -> Flags:
    """For each pair, whether any of `flags[first:last]` is set."""
    counts = np.insert(np.cumsum(flags, axis=0), 0, 0, axis=0)
    result: Flags = counts[last] > counts[first]
    return result


def _mean_between(values: Array, weights: Array, first: IntArray, last: IntArray) -> Array:
    """Each sample is summed by itself, so that no other row changes its rounding."""
    weighted = np.column_stack([values * weights[:, None], weights])
    padded = np.vstack([weighted, np.zeros(weighted.shape[1])])
    sums = np.add.reduceat(padded, np.column_stack([first, last]).ravel())[::2]
    means: Array = sums[:, :-1] / sums[:, -1:]
    return means


def _notes(spec: Spec, grid: Grid, kept: int, moved: Flags, stretch: float) -> Iterator[Finding]:
    source, h = grid.recording.source, spec.sample_time
    if grid.period is not None and grid.period < h * (1 - JITTER):
        held = zip(spec.inputs + spec.disturbances, moved.T, strict=True)
        names = [signal.name for signal, flags in held if flags.any()]
        yield Finding("resampled", source=source, period=grid.period, sample_time=h, averaged=names)
    if stretch > _NOTABLE_JITTER:
        yield Finding("jitter", source=source, stretch=stretch)
    if (lost := grid.expected - kept) > 0:
        empty = _empty_cells(spec, grid.recording)
        yield Finding("dropped", source=source, count=lost, expected=grid.expected, empty=empty)


def _empty_cells(spec: Spec, recording: Recording) -> Finding:
    counts = zip(spec.signals, np.isnan(recording.values).sum(axis=0), strict=True)
    return Finding("empty_cells", counts=[(signal.name, n) for signal, n in counts if n])


def _nothing_left(spec: Spec, grid: Grid) -> DataError:
    recording = grid.recording
    if grid.expected:
        why = f"gaps or empty cells touch all {grid.expected:,}.{_empty_cells(spec, recording)}"
    elif grid.period is None:
        why = "it has no two rows of one run."
    else:
        why = (
            f"its rows are {grid.period:.4g} s apart, and no run lasts as long as `sample_time` "
            f"({spec.sample_time:g} s)."
        )
    message = f"{recording.source} holds no transition: {why}{unit_advice(recording.times)}"
    return DataError(" ".join([message, *map(str, grid.notes)]))
