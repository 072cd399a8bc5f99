"""A quick look at a log's dynamics, for a first spec: what drives what, and how fast.

Nothing here is proven or reaches a design.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from zonotube.offline.design import Array, IntArray
from zonotube.offline.logs.timing import Flags

_MOST_ROWS = 5000
_MOST_COEFFICIENTS = 160
_ROWS_PER_COEFFICIENT = 6
_DEEPEST = 12
_CHANCE = 1e-3
_FLOOR = 1e-12
"""A fit that leaves this part of the variance is exact."""
_SHORTEST_RUN, _LONGEST_RUN, _FITTED_ROWS = 50, 200_000, 1000
_TIME_CONSTANTS = 30
_DELAYS = (0.0, 0.125, 0.25, 0.5, 1.0, 2.0)
"""As parts of the time constant."""
_UNEXPLAINED = 0.5
"""A simulation that leaves more of a state's variance tells nothing."""
_WEAKLY = 0.5
"""A state that gets less help than this is weakly driven. A speed helps its position far more."""


@dataclass(frozen=True)
class Influence:
    """For each signal, how much its past helps to predict another, how much the others' past helps
    to predict it, and the part of its variance that no past explains.

    Help is the logarithm of the ratio of two variances, and 0 where chance explains it.
    """

    drives: Array
    driven: Array
    surprise: Array


@dataclass(frozen=True)
class _Past:
    """`before[row, age, signal]` leads to `after[row, signal]`. Each signal has unit variance."""

    before: Array
    after: Array

    @classmethod
    def of(cls, values: Array, same_run: Flags) -> _Past:
        """As deep as the runs and the number of rows allow."""
        spread = np.nanstd(values, axis=0)
        scaled = (values - np.nanmean(values, axis=0)) / np.where(spread > 0, spread, 1.0)
        whole = ~np.isnan(scaled).any(axis=1)
        joined = np.concatenate([[False], same_run & whole[:-1] & whole[1:]])
        places = np.arange(len(values))
        reach = places - np.maximum.accumulate(np.where(joined, 0, places))
        count, depth = values.shape[1], 1
        while depth < _DEEPEST and (size := (depth + 1) * count) <= _MOST_COEFFICIENTS:
            left = np.sum(reach > depth)
            if left < max(_ROWS_PER_COEFFICIENT * size, 0.7 * np.sum(joined)):
                break
            depth += 1
        rows = np.flatnonzero(reach >= depth)
        rows = rows[:: math.ceil(len(rows) / _MOST_ROWS) or 1]
        return cls(scaled[rows[:, None] - np.arange(1, depth + 1)], scaled[rows])

    def fit(self, signals: IntArray) -> tuple[Array, int]:
        """The variance that the past of `signals` leaves of each signal, and the spare rows."""
        chosen = self.before[:, :, signals]
        known = np.column_stack([chosen.reshape(len(chosen), -1), np.ones(len(chosen))])
        coefficients, _, rank, _ = np.linalg.lstsq(known, self.after, rcond=1e-9)
        spare = max(1, len(known) - int(rank))
        left = np.sum((self.after - known @ coefficients) ** 2, axis=0) / spare + _FLOOR
        return left, spare


def influence(values: Array, same_run: Flags) -> Influence:
    past, signals = _Past.of(values, same_run), np.arange(values.shape[1])
    if not len(past.after):
        return Influence(*np.zeros((3, len(signals))))
    full, spare = past.fit(signals)

    def help_beyond(kept: IntArray) -> Array:
        left, more = past.fit(kept)
        added = max(1, more - spare)
        ratio = np.maximum((left * more / full - spare) / added, 0)
        return np.where(fdtrc(added, spare, ratio) < _CHANCE, np.log(left / full), 0.0)

    drives = [np.delete(help_beyond(np.delete(signals, i)), i).max(initial=0) for i in signals]
    driven = [help_beyond(signals[[index]])[index] for index in signals]
    return Influence(np.array(drives), np.array(driven), full)


def bystanders(values: Array, states: int, same_run: Flags) -> Flags:
    """Which of the first `states` signals weakly follow another state, and drive nothing."""
    seen = influence(values, same_run)
    drives, driven = seen.drives[:states], seen.driven[:states]
    flags: Flags = (drives == 0) & (driven < _WEAKLY) & drives.any()
    return flags


def response_rows(states: Array, drivers: Array, same_run: Flags) -> float:
    """The rows that the quickest state takes to answer a step, or 0 if the log does not tell.

    That is the dead time and the time constant that simulate the longest run best. Unlike a fit
    from row to row, it is not misled by a coarse sensor.
    """
    runs = np.concatenate([[0], np.cumsum(~same_run)])
    rows = np.flatnonzero(runs == np.bincount(runs).argmax())[:_LONGEST_RUN]
    if len(rows) < _SHORTEST_RUN:
        return 0.0
    drivers = _filled(drivers[rows])
    found = []
    for state in _filled(states[rows]).T:
        response = _response(state, drivers)
        # A state that never settles is as quick as its slope.
        slope = np.diff(state, append=state[-1])
        found.append(_response(slope, drivers) if response > len(rows) / 2 else response)
    return min(found)


def _filled(values: Array) -> Array:
    """Centred, with each empty cell as the value above it."""
    places = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    held = np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(places), axis=0))
    centred: Array = held - held.mean(axis=0)
    return centred


def _response(state: Array, drivers: Array) -> float:
    from scipy.signal import lfilter

    rows = np.arange(0, len(state), math.ceil(len(state) / _FITTED_ROWS))
    fits = [(_UNEXPLAINED * float(np.var(state[rows])), 0.0)]
    for constant in np.geomspace(0.5, 2 * len(state), _TIME_CONSTANTS):
        keep = math.exp(-1 / constant)
        lagged = lfilter([0, 1 - keep], [1, -keep], drivers - drivers[0], axis=0)
        for delay in {round(part * min(constant, len(state) / 10)) for part in _DELAYS}:
            late = lagged[np.maximum(rows - delay, 0)]
            known = np.column_stack([late, keep**rows, np.ones(len(rows))])
            errors = state[rows] - known @ np.linalg.lstsq(known, state[rows], rcond=1e-9)[0]
            fits.append((float(np.var(errors)), float(constant + delay)))
    return min(fits)[1]
