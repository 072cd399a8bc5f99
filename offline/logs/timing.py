"""Which rows of a log begin a sample, and which steps between rows cannot be trusted.

The rows of a steady log are counted, so the result does not depend on jitter or on how the time
was written. Samples keep their places across a gap, which therefore costs only those it touches.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, IntArray
from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.recording import Recording
from zonotube.offline.logs.times import Times
from zonotube.offline.text import counted

GAP = 1.5
"""A step longer than this many usual ones is a gap."""
JITTER = 0.25
"""How far a step, or a sample, may be from its usual length, as a part of it."""
DRIFT = 0.02
"""How far a whole number of rows may be from the sample time on average, as a part of it."""
FINE = 5
"""With this many rows to a sample, the row nearest to each instant may stand for it."""

UNEVEN_DRIFT = 0.1
"""`DRIFT` for uneven rows, whose mean step is itself uncertain."""
_UNEVEN_SHARE = 0.2
"""Rows are uneven if more than this part of their steps is beyond `JITTER`."""
_UNEVEN_GAP = 2.5

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Grid:
    """Entry i of `weights` and `broken` is for the step from row i to the next.

    Row `rows[k]` is at the instant `instants[k]`, counted in samples. Without gaps there would be
    `expected` transitions. `seconds` is each row's time, where it is known. With `counted`, a
    sample is a whole number of rows. With `uneven`, each row counts once, however long it took.
    """

    recording: Recording
    rows: IntArray
    instants: IntArray
    weights: Array
    broken: Flags
    expected: int
    seconds: Array | None = None
    period: float | None = None
    notes: tuple[Finding, ...] = ()
    counted: bool = True
    uneven: bool = False


def make_grid(recording: Recording, states: int, sample_time: float, count: bool = True) -> Grid:
    """Without `count`, samples are cut by the clock even where whole rows nearly fit."""
    if recording.times is None:
        return _untimed(recording, sample_time)
    late = int(np.argmax(~np.isnan(recording.times.seconds)))
    recording, notes = _tidied(recording, states)
    times = recording.times
    assert times is not None
    # Finer digits differ between the ways of writing one time.
    seconds = np.round(times.seconds, 6 - math.floor(math.log10(sample_time)))
    steps = np.diff(seconds)
    same_run = ~recording.starts[1:]
    period = row_period(recording.source, steps[same_run])
    onward = same_run & (steps > 0)
    lengths = np.where(onward, steps / period, 0.0)
    steady = _is_steady(lengths[onward])
    longest = GAP * (1.0 if steady else max(1.0, float(np.quantile(lengths[onward], 0.9))))
    broken = ~onward | (lengths > longest)

    per_sample = round(sample_time / period)
    whole = count and abs(per_sample * period - sample_time) <= DRIFT * sample_time
    mean = mean_step(steps[onward])
    per_uneven = round(sample_time / mean)
    uneven = bool(
        count
        and not (whole and steady)
        and np.mean(np.abs(steps[onward] / mean - 1) > JITTER / 2) > 2 * _UNEVEN_SHARE
        and per_uneven < FINE
        and abs(per_uneven * mean - sample_time) <= UNEVEN_DRIFT * sample_time
    )
    if uneven:
        period, steady, lengths = mean, False, np.where(onward, steps / mean, 0.0)
        broken = ~onward | (lengths > 2)
        places = _counted(np.where(broken, np.rint(lengths), 1.0), onward, late) / per_uneven
        reach = 0.0
    elif whole and (steady or per_sample < FINE):
        places = _counted(np.rint(lengths), onward, late) / per_sample
        reach = 0.0
    elif sample_time >= FINE * period:
        places = np.round(_counted(steps, onward, late * period) / sample_time, 6)
        reach = min(0.5 / FINE, 0.5 * longest * period / sample_time)
    else:
        raise unfit(recording, period if steady else mean, sample_time)
    rows, instants, expected = _instants(places, onward, reach)
    weights = np.where(steady & (np.abs(lengths - 1) <= JITTER), 1.0, np.round(lengths, 6))
    notes += _break_notes(recording, times, steps, same_run & broken, period)
    expected += int(np.sum(same_run & ~onward))
    grid = Grid(recording, rows, instants, weights, broken, expected, seconds, period, notes)
    return replace(grid, counted=not reach, uneven=uneven)


def _is_steady(lengths: Array) -> bool:
    """Whether most steps are whole numbers of the period.

    Where the short steps scatter widely, many long ones are more of that scatter, and no gaps.
    """
    off = np.abs(lengths - np.maximum(np.rint(lengths), 1))
    scattered = np.mean(off > JITTER / 2) > 2 * _UNEVEN_SHARE
    frequent = np.mean(lengths > GAP) > _UNEVEN_SHARE / 2
    return bool(np.mean(off > JITTER) <= _UNEVEN_SHARE and not (scattered and frequent))


def mean_step(forward: Array) -> float:
    """The mean of the steps that are no gaps, however uneven they are."""
    return float(np.mean(forward[forward <= _UNEVEN_GAP * np.median(forward)]))


def usual_step(source: str, steps: Array) -> float:
    """The period of steady rows, or else their mean step."""
    period, forward = row_period(source, steps), steps[steps > 0]
    return period if _is_steady(forward / period) else mean_step(forward)


def _untimed(recording: Recording, sample_time: float) -> Grid:
    """Rows that are `data.period` apart, or without it one sample."""
    period = recording.period
    per_sample = round(sample_time / period) if period else 1
    if period and abs(per_sample * period - sample_time) > DRIFT * sample_time:
        raise unfit(recording, period, sample_time)
    same_run = ~recording.starts[1:]
    blank = recording.after_blank[1:] & same_run
    notes: tuple[Finding, ...] = ()
    if np.array_equal(blank, same_run):
        blank = np.zeros_like(blank)
    elif blank.any():
        notes = (Finding("blank_rows", source=recording.source, lines=_lines(recording, blank)),)
    ones, broken = np.ones(len(blank)), ~same_run | blank
    rows, instants, expected = _instants(_counted(ones, same_run, 0) / per_sample, same_run, 0.0)
    seconds = period * np.arange(len(recording.values), dtype=np.float64) if period else None
    return Grid(recording, rows, instants, ones, broken, expected, seconds, period, notes)


def _tidied(recording: Recording, states: int) -> tuple[Recording, tuple[Finding, ...]]:
    """Oldest first, without the rows that lack a time or that the next row replaces."""
    assert recording.times is not None
    seconds, notes = recording.times.seconds, []
    rows = np.flatnonzero(~np.isnan(seconds))
    if untimed := recording.lines[np.isnan(seconds)].tolist():
        notes.append(Finding("untimed_rows", source=recording.source, lines=untimed))
    runs = np.cumsum(recording.starts)
    steps = np.diff(seconds[rows])[np.diff(runs[rows]) == 0]
    if np.sum(steps < 0) > 3 * np.sum(steps > 0):
        rows = rows[::-1]
        notes.append(Finding("newest_first", source=recording.source))
    x = recording.values[rows, :states]
    same_states = ((x[1:] == x[:-1]) | (np.isnan(x[1:]) & np.isnan(x[:-1]))).all(axis=1)
    repeated = (np.diff(seconds[rows]) == 0) & (np.diff(runs[rows]) == 0) & same_states
    if repeated.any():
        notes.append(Finding("repeated_rows", source=recording.source, count=repeated.sum()))
    tidy = recording.take(rows[np.append(~repeated, True)])
    times = tidy.times
    assert times is not None
    return replace(tidy, times=replace(times, seconds=times.seconds - times.seconds[0])), (*notes,)


def row_period(source: str, steps: Array) -> float:
    """The usual time between rows, from the `steps` within runs."""
    if not len(steps):
        raise DataError(f"{source} has no two rows of one run, so it holds no transition.")
    for count, most, problem, advice in (
        (np.sum(steps == 0), 0.2, "repeats with other values", "Write it with more digits"),
        (np.sum(steps < 0), 0.34, "steps back", "Sort the rows, or name the runs with `data.run`"),
    ):
        if count > most * len(steps):
            raise DataError(
                f"{source}: the time {problem} on {count:,} of {counted(len(steps), 'step')}, so "
                f"it is ambiguous when each row was logged. {advice}; or, if the rows are evenly "
                "spaced, state `data.period` in place of `data.time`."
            )
    forward = steps[steps > 0]
    # The mean cancels jitter, once the gaps and the odd steps are out of it.
    off = np.abs(forward / np.quantile(forward, 0.5, method="lower") - 1)
    usual = min(GAP - 1, max(JITTER / 2, 3 * float(np.quantile(off, 0.75))))
    return float(np.mean(forward[off < usual]))


def _counted(steps: Array, onward: Flags, first: float) -> Array:
    """The running sum of `steps` from `first`. It restarts at 0 wherever time does not go on."""
    total = np.concatenate([[0.0], np.cumsum(np.where(onward, steps, 0.0))]) + first
    restarts = np.concatenate([[False], ~onward])
    result: Array = total - np.maximum.accumulate(np.where(restarts, total, 0.0))
    return result


def _instants(places: Array, onward: Flags, reach: float) -> tuple[IntArray, IntArray, int]:
    """The row nearest to each whole place within `reach`, those places, and the samples in all."""
    stretch = np.concatenate([[0], np.cumsum(~onward)])
    samples = np.floor(places[np.append(~onward, True)] + reach).astype(np.int64)
    nearest = np.rint(places)
    instants = nearest.astype(np.int64) + np.concatenate([[0], np.cumsum(samples + 2)])[stretch]
    distance = np.abs(places - nearest)
    close = np.flatnonzero(distance <= reach)
    close = close[np.lexsort((distance[close], instants[close]))]
    rows = close[np.diff(instants[close], prepend=-1) != 0]
    return rows, instants[rows], int(samples.sum())


def unit_advice(times: Times | None) -> str:
    if times is None or times.unit is None:
        return ""
    return (
        f" The time was read from the column `{times.column}`, in {times.unit}; "
        "`data.time` and `data.time_unit` change that."
    )


def unfit(recording: Recording, period: float, sample_time: float) -> DataError:
    below = max(1, math.floor(sample_time / period))
    choices = " or ".join(f"{count * period:.6g}" for count in (below, below + 1))
    problem = "shorter than that" if sample_time < period else "no multiple of that"
    stated = "" if recording.times else ", by `data.period`"
    return DataError(
        f"{recording.source}: its rows are {period:.6g} s apart{stated}, and `sample_time` "
        f"({sample_time:g} s) is {problem}. Use a multiple, such as {choices}."
        f"{unit_advice(recording.times)}"
    )


def _break_notes(
    recording: Recording, times: Times, steps: Array, broken: Flags, period: float
) -> tuple[Finding, ...]:
    hour = broken & times.local & (np.abs(np.abs(steps - period) - 3600) <= JITTER * period)
    other, source = broken & ~hour, recording.source
    found = (
        Finding("time_gap", source=source, lines=_lines(recording, other & (steps > 0))),
        Finding("time_repeats", source=source, lines=_lines(recording, other & (steps == 0))),
        Finding("time_back", source=source, lines=_lines(recording, other & (steps < 0))),
        Finding("hour_jump", source=source, lines=_lines(recording, hour)),
    )
    return tuple(each for each in found if len(each.values["lines"]))


def _lines(recording: Recording, steps: Flags) -> IntArray:
    """The lines at which the flagged steps end."""
    return recording.lines[1:][steps]
