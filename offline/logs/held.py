"""Signals that are each logged at times of their own, put into common rows.

A value holds until the next. The rows follow the state that is logged most often, so that it is
read when it is fresh.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Array, IntArray
from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.cells import numbers
from zonotube.offline.logs.long import Entries, part
from zonotube.offline.logs.times import Times, read_times
from zonotube.offline.spec import MAX_ROWS
from zonotube.offline.text import listed

_TOGETHER = 0.1
"""Values this part of a period from a row were logged in the same round as it."""
_ON_BEAT = 0.8
_SILENCE = 1.5
"""A signal that is logged in every round is missing after this many of its periods."""
_ROWS_PER_VALUE, _FREE_ROWS = 100, 10_000


@dataclass(frozen=True)
class _Series:
    """Oldest first, with one value for each time."""

    name: str
    seconds: Array
    values: Array
    lines: IntArray


@dataclass(frozen=True)
class Held:
    """`averaged` says that a signal other than a state changed between two rows."""

    values: Array
    times: Times
    lines: IntArray
    averaged: bool
    notes: tuple[Finding, ...]


def held_rows(
    entries: Entries,
    names: Sequence[str],
    states: int,
    mark: str | None,
    unit: str | None = None,
    sample_time: float | None = None,
    period: float | None = None,
) -> Held:
    """The first `states` of `names` are read at each row. The rest are averaged up to the next."""
    source, chosen = entries.time.source, [entries.rows[name] for name in names]
    stamps = part(entries.time, [row for rows in chosen for row in rows])
    times = read_times(stamps, mark, unit, sample_time)
    seconds = np.split(times.seconds - times.seconds.min(), np.cumsum(list(map(len, chosen)))[:-1])
    series = [_series(entries, name, own, mark) for name, own in zip(names, seconds, strict=True)]
    leader = max(series[:states], key=lambda each: len(each.seconds))
    notes = [*times.notes]
    if all(np.array_equal(each.seconds, leader.seconds) for each in series):
        values = np.column_stack([each.values for each in series])
        return Held(values, replace(times, seconds=leader.seconds), leader.lines, False, (*notes,))

    rows, step = _rows(source, leader, series, sample_time, period)
    polled = [each.name for each in series if _is_polled(each)]
    series = [_with_silences(each) if each.name in polled else each for each in series]
    series = [replace(each, seconds=_snapped(each.seconds, rows, step)) for each in series]
    columns = [_at(each, rows) for each in series[:states]]
    means = [_means(each, rows) for each in series[states:]]
    moved = [each.name for each, (_, flag) in zip(series[states:], means, strict=True) if flag]
    values = np.column_stack(columns + [mean for mean, _ in means])
    latest = np.maximum(np.searchsorted(_snapped(leader.seconds, rows, step), rows, "right") - 1, 0)
    begun = rows >= (start := max(each.seconds[0] for each in series))
    if begun.sum() < 2 or leader.seconds[-1] <= start:
        raise DataError(f"{source}: {listed(names)} were not logged at the same time.")
    held = [each.name for each in series if each.name not in polled]
    silence = _longest_silence(series, held, states, step)
    found = {"held": held, "silence": silence, "polled": polled, "moved": moved}
    notes.append(Finding("long_format", source=source, step=step, **found))
    times = replace(times, seconds=rows[begun])
    return Held(values[begun], times, leader.lines[latest][begun], bool(moved), (*notes,))


def _series(entries: Entries, name: str, seconds: Array, mark: str | None) -> _Series:
    column = part(entries.value, entries.rows[name], name)
    values = numbers(column, mark)
    if np.isnan(values).all():
        raise column.refusal("has no values.")
    order = np.argsort(seconds, kind="stable")
    order = order[np.append(np.diff(seconds[order]) > 0, True)]
    return _Series(name, seconds[order], values[order], column.lines[order])


def _beat(seconds: Array) -> float | None:
    """The period of which most steps are whole multiples, if there is one."""
    steps = np.diff(seconds)
    if not len(steps):
        return None
    short = np.quantile(steps, 0.1, method="lower")
    period = float(np.mean(steps[(steps >= 0.75 * short) & (steps < 1.5 * short)]))
    counts = np.maximum(np.rint(steps / period), 1)
    return period if np.mean(np.abs(steps / period - counts) <= _TOGETHER) >= _ON_BEAT else None


def _rows(
    source: str,
    leader: _Series,
    series: Sequence[_Series],
    sample_time: float | None,
    period: float | None,
) -> tuple[Array, float]:
    """The times of the rows, and their step: on the leader's beat, or else evenly spaced."""
    end, seconds = max(each.seconds[-1] for each in series), leader.seconds
    if len(seconds) < 2:
        raise DataError(f"{source} has only one value of `{leader.name}`.")
    beat = _beat(seconds)
    step = period or beat or float(np.median(np.diff(seconds)))
    if sample_time and not (period or beat):
        step = sample_time / math.ceil(sample_time / step)
    most = min(MAX_ROWS, _FREE_ROWS + _ROWS_PER_VALUE * sum(len(each.seconds) for each in series))
    if (count := (end - seconds[0]) / step) > most:
        raise DataError(
            f"{source} would make {count:,.0f} rows {step:.3g} s apart; at most {most:,} are "
            "supported for a log of its size. Keep a shorter part, or set a longer `data.period`."
        )
    if beat is None or abs(step / beat - 1) > _TOGETHER:
        return seconds[0] + step * np.arange(math.floor(count + _TOGETHER) + 1), step
    counts = np.rint(np.diff(seconds) / beat)
    on_beat = np.abs(np.diff(seconds) / beat - counts) <= 2 * _TOGETHER
    # A value between two beats is no row, and the count goes on from the last one that was.
    anchors = seconds[np.insert(on_beat & (counts > 0), 0, True) | np.append(on_beat, False)]
    places = np.concatenate([[0], np.cumsum(np.rint(np.diff(anchors) / beat))])
    anchors, places = anchors[distinct := np.diff(places, prepend=-1) > 0], places[distinct]
    rows = np.interp(np.arange(places[-1] + 1), places, anchors)
    after = np.arange(1, math.floor((end - rows[-1]) / beat + _TOGETHER) + 1)
    return np.concatenate([rows, rows[-1] + beat * after]), beat


def _is_polled(series: _Series) -> bool:
    """Whether the signal is logged in every round, as its unchanged values show."""
    beat = _beat(series.seconds)
    if beat is None:
        return False
    regular = np.diff(series.seconds) < _SILENCE * beat
    repeats = np.sum(regular & (np.diff(series.values) == 0))
    return bool(repeats >= 2 and regular.mean() >= _ON_BEAT)


def _with_silences(series: _Series) -> _Series:
    """With an empty value from the first round that each silence lacks."""
    beat = _beat(series.seconds) or math.inf
    after = np.flatnonzero(np.diff(series.seconds, append=math.inf) > _SILENCE * beat) + 1
    return replace(
        series,
        seconds=np.insert(series.seconds, after, series.seconds[after - 1] + beat),
        values=np.insert(series.values, after, np.nan),
    )


def _snapped(seconds: Array, rows: Array, step: float) -> Array:
    nearest = rows[np.searchsorted((rows[:-1] + rows[1:]) / 2, seconds)]
    return np.where(np.abs(seconds - nearest) <= _TOGETHER * step, nearest, seconds)


def _at(series: _Series, instants: Array) -> Array:
    latest = np.searchsorted(series.seconds, instants, "right") - 1
    return np.where(latest >= 0, series.values[latest], np.nan)


def _means(series: _Series, rows: Array) -> tuple[Array, bool]:
    """The mean from each row to the next, and whether the signal changed between any two."""
    inside = series.seconds[(series.seconds > rows[0]) & (series.seconds < rows[-1])]
    edges = np.union1d(rows, inside)
    pieces, starts = _at(series, edges), np.searchsorted(edges, rows)
    lengths = np.diff(edges, append=edges[-1] + 1)
    low, high = np.minimum.reduceat(pieces, starts), np.maximum.reduceat(pieces, starts)
    means = np.add.reduceat(pieces * lengths, starts) / np.add.reduceat(lengths, starts)
    return np.where(low == high, low, means), bool((low < high).any())


def _longest_silence(
    series: Sequence[_Series], held: Sequence[str], states: int, step: float
) -> tuple[float, str] | None:
    """The longest that a state's value was taken to hold, and its name, if that is notable."""
    end = max(each.seconds[-1] for each in series)
    silences = [
        (float(np.diff(each.seconds, append=end).max()), each.name)
        for each in series[:states]
        if each.name in held
    ]
    return max((each for each in silences if each[0] > _SILENCE * step), default=None)
