"""The few memories, of very many, that explain a log well for their size.

Screening is by least squares alone. It changes one signal's memory at a time, and keeps every
shape that it passes through: the tube decides between them later.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from zonotube.offline.design import Array, IntArray
from zonotube.offline.learn.past import Past, Shape
from zonotube.offline.round_numbers import near, step_for
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY
from zonotube.offline.tolerances import DEPENDENT, EXACT_FIT

MOST_HISTORY = 3
SLOW_LAG = 1.6
"""How much better a lag must fit if it is slower than the states themselves.

Such a lag has swapped places with a state's own pole. It predicts the log as well, or a little
better, but takes long to warm up, and mistakes a slow load for a large error.
"""

_DEEPEST = 200
_LOST_ROWS = 0.25
_SWEEPS = 3
_LEAST_GAIN = 0.02
"""A delay, a lag or a history must lower a state's mean square error by this part."""
_LAGS = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0)
_FINER = (0.86, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15)


@dataclass(frozen=True)
class Screen:
    """Compares shapes on the same `rows`, all of which have a past of `depth` samples."""

    past: Past
    depth: int
    rows: IntArray

    def descent(self, with_history: bool) -> list[Shape]:
        """The shapes on the way to one that no single signal's change improves, and its rivals."""
        spec = self.past.spec
        shape = Shape.stated(spec)
        free = [i for i, state in enumerate(spec.states) if state.history is None and with_history]
        for state in free:
            shape = shape.with_state(state, 1)
        if (with_history and not free) or math.isinf(self.cost(shape)):
            return []
        path, signals = [shape], range(len(shape.delays))
        for _ in range(_SWEEPS):
            start = len(path)
            for signal in signals:
                self._take(path, self._proposals(path[-1], signal, self._coarse_lags()))
            for state in free:
                counts = range(MOST_HISTORY + 1)
                self._take(path, (path[-1].with_state(state, count) for count in counts))
            if len(path) == start:
                break
        rivals = []
        for signal in signals:
            if path[-1].lags[signal]:
                self._take(path, self._finer(path[-1], signal))
            elif path[-1].delays[signal]:
                # One lag may do nearly as well as several past values.
                proposals = self._proposals(path[-1], signal, self._coarse_lags())
                if lagged := [each for each in proposals if each.lags[signal]]:
                    rival = min(lagged, key=self.cost)
                    rivals.append(min([rival, *self._finer(rival, signal)], key=self.cost))
        return [*rivals, *path]

    def _finer(self, shape: Shape, signal: int) -> Iterator[Shape]:
        lags = [shape.lags[signal] * each for each in _FINER]
        proposals = self._proposals(shape, signal, sorted({round_lag(lag) for lag in lags}))
        return (each for each in proposals if each.lags[signal])

    def _take(self, path: list[Shape], shapes: Iterator[Shape]) -> None:
        best = min([path[-1], *shapes], key=self.cost)
        if best != path[-1]:
            path.append(best)

    def _coarse_lags(self) -> list[float]:
        least = self.past.spec.sample_time / 4
        powers = [step_for(least, 1) * 10**k for k in range(4)]
        lags = [near(each * power, power / 10) for power in powers for each in _LAGS]
        return [lag for lag in lags if lag >= least]

    def _regressors(self, shape: Shape) -> Array:
        log, rows = self.past.bare.log, self.rows
        return self._centred(
            np.hstack([log.x[rows], self.past.columns(shape, rows), self.past.held[rows]])
        )

    def _centred(self, columns: Array) -> Array:
        return columns - columns.mean(axis=0) if self.past.spec.offset else columns

    def _targets(self) -> Array:
        return self._centred(self.past.bare.log.x_next[self.rows])

    def _misfit(self, squares: Array, targets: Array) -> Array:
        """The logarithms of the states' sums of squares, which are the last axis, added up."""
        floor = EXACT_FIT**2 * (targets**2).sum(axis=0) + 1e-300
        total: Array = np.log(np.maximum(squares, floor)).sum(axis=-1)
        return total

    def _price(self, cells: int, parts: int) -> float:
        """Schwarz's criterion, with a charge that a long log does not wear away."""
        n, count = len(self.past.spec.states), len(self.rows)
        return cells * (n * math.log(count) / count + _LEAST_GAIN / 10) + parts * _LEAST_GAIN

    def _allows(self, shape: Shape) -> bool:
        spec = self.past.spec
        width = len(spec.signals) + shape.size + 1
        room = MAX_CELLS_OF_MEMORY - len(spec.inputs)
        fits = shape.size <= room and 2 * width < len(self.rows)
        return fits and self.past.depth(shape) <= self.depth

    def cost(self, shape: Shape) -> float:
        if not self._allows(shape):
            return math.inf
        regressors, targets = self._regressors(shape), self._targets()
        lengths = np.maximum(np.linalg.norm(regressors, axis=0), 1e-300)
        fit, _, rank, _ = np.linalg.lstsq(regressors / lengths, targets, rcond=DEPENDENT)
        if rank < len(lengths):
            return math.inf
        squares = ((targets - regressors / lengths @ fit) ** 2).sum(axis=0)
        own = (fit / lengths[:, None])[: targets.shape[1]]
        slow = self.past.is_slow(shape, own) * 2 * math.log(SLOW_LAG)
        price = self._price(shape.size + sum(map(bool, shape.lags)), shape.parts)
        return float(self._misfit(squares, targets)) + price + slow

    def _proposals(self, shape: Shape, signal: int, lags: list[float]) -> Iterator[Shape]:
        """One signal's best delay without a lag, and its best pairs of a delay and a lag."""
        past, spec, rows = self.past, self.past.spec, self.rows
        stated = (spec.inputs + spec.disturbances)[signal]
        bare = shape.with_signal(signal, 0, 0.0)
        counts = range(min(self.depth, MAX_CELLS_OF_MEMORY - len(spec.inputs)) + 1)
        if stated.delay is not None:
            counts = range(shape.delays[signal], shape.delays[signal] + 1)
        if stated.lag is not None:
            lags = [stated.lag] if stated.lag else []
        if stated.delay is not None and stated.lag is not None:
            return
        lags = [lag for lag in lags if past.settling(lag) <= self.depth]
        base = self._regressors(bare)
        taps = past.held[rows[:, None] - np.arange(1, counts.stop), signal]
        columns = np.hstack([base, self._centred(taps)])[:, : len(rows) // 2]
        axes, triangle = np.linalg.qr(columns)
        weak = np.abs(np.diag(triangle)) <= DEPENDENT * np.linalg.norm(columns, axis=0)
        usable = int(np.argmax(np.r_[weak, True]))
        targets = self._targets()
        filtered = np.array([past.lag(signal, lag) for lag in lags]).reshape(-1, len(past)).T
        scores: list[tuple[float, bool, int, float]] = []
        for count in counts:
            width = base.shape[1] + count
            if width > usable:
                break
            along = axes[:, :width].T @ targets
            rest = targets - axes[:, :width] @ along
            squares, price = (rest**2).sum(axis=0), self._price(count, bool(count))
            scores.append((float(self._misfit(squares, targets)) + price, False, count, 0.0))
            lagged = self._centred(filtered[rows - count])
            shared = axes[:, :width].T @ lagged
            lengths = (lagged**2).sum(axis=0)
            new = np.maximum(lengths - (shared**2).sum(axis=0), DEPENDENT**2 * lengths + 1e-300)
            gains = lagged.T @ rest / new[:, None]
            misfits = self._misfit(squares - gains**2 * new[:, None], targets)
            n = targets.shape[1]
            own = solve_triangular(triangle[:width, :width], np.hstack([along, shared]))[:n]
            for k, lag in enumerate(lags):
                if count + past.settling(lag) <= self.depth:
                    states = own[:, :n] - np.outer(own[:, n + k], gains[k])
                    slow = past.is_slow(bare.with_signal(signal, count, lag), states)
                    scores.append((float(misfits[k]) + price, slow, count, lag))
        for kind in ((False, False), (True, False), (True, True)):
            alike = sorted(each for each in scores if (bool(each[3]), each[1]) == kind)
            for _, _, count, lag in alike[:2]:
                if stated.lag is None or lag == stated.lag:
                    yield bare.with_signal(signal, count, lag)


def round_lag(seconds: float) -> float:
    return near(seconds, step_for(seconds))


def screens(past: Past) -> list[Screen]:
    """One that looks far back, and one that keeps the start of the log, where a step may be."""
    deepest = min(past.affordable(_LOST_ROWS), _DEEPEST)
    least = past.depth(Shape.stated(past.spec))
    depths = {max(depth, least) for depth in (deepest, min(deepest, max(3, deepest // 5)))}
    most = min(4000, max(1000, 16_000 // len(past.spec.signals)))
    result = []
    for depth in sorted(depths - {0}, reverse=True):
        rows = np.flatnonzero(past.age >= depth)
        if len(rows) > most:
            # A regular spacing could keep time with a periodic input.
            rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
        result.append(Screen(past, depth, rows))
    return result
