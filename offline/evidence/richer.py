"""A model of the log that may look as far into the past of every signal as the log supports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.evidence.history import depths, lagged

_STATE_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)
_DEEPEST = 64
_MOST_COEFFICIENTS = 200
_MOST_ROWS = 20_000
_ROWS_PER_COEFFICIENT = 4
_KEPT = 0.6
"""A deeper past must leave this part of the transitions."""
_PENALTY = 5.0
"""What a coefficient must add to twice the log-likelihood. Chance adds 1."""
_RIDGE = 1e-9
"""Past values that repeat each other to this part of their size share their effect."""


@dataclass(frozen=True)
class Richer:
    """`x⁺ = Σ states[i] x₋ᵢ + Σ drivers[j] [u; d]₋ⱼ + constant + residual`, in user units.

    `residuals` are those of the log's transitions `rows`, enlarged by what the fit took from them.
    """

    states: Array
    drivers: Array
    constant: Array
    rows: IntArray
    residuals: Array

    @property
    def remembers(self) -> bool:
        """Whether the past adds anything to the present."""
        return len(self.states) > 1 or len(self.drivers) > 1

    def errors(self, steps: int) -> Array:
        """The root mean square of each state's error, when it is predicted `steps` ahead."""
        responses = [np.eye(len(self.constant))]
        for _ in range(1, steps):
            pairs = zip(self.states, reversed(responses), strict=False)
            responses.append(np.sum([slope @ response for slope, response in pairs], axis=0))
        errors = sum(np.roll(self.residuals, age, axis=0) @ r.T for age, r in enumerate(responses))
        sizes: Array = np.sqrt(np.mean(np.square(errors), axis=0))
        return sizes


def fit_richer(log: Transitions) -> Richer:
    """Least squares, with the depth of the past chosen for each state by a penalised likelihood.

    It predicts one step of `log`, so a log taken under feedback at that rate does not bias it.
    """
    n, depth = log.x.shape[1], depths(log)
    signals = np.hstack([log.x, log.u, log.d])
    mean, size = signals.mean(axis=0), signals.std(axis=0)
    size[size == 0] = 1.0
    x, drivers = np.split((signals - mean) / size, [n], axis=1)
    targets = (log.x_next - mean[:n]) / size[:n]
    orders = _orders(x, drivers, targets, depth)

    p, r = np.max(orders, axis=0)
    rows = _spread(np.flatnonzero(depth >= max(p, r) - 1))
    states, slopes = np.zeros((n, p * n)), np.zeros((n, r * drivers.shape[1]))
    constant, residuals = np.zeros(n), np.zeros((len(rows), n))
    for state, (own_p, own_r) in enumerate(orders):
        columns = _columns(x, drivers, rows, own_p, own_r)
        ridge, target = _ridge(columns), targets[rows, state]
        fit = np.linalg.lstsq(np.vstack([columns, ridge]), np.pad(target, (0, len(ridge))))[0]
        constant[state], by_states, by_drivers = fit[0], *np.split(fit[1:], [own_p * n])
        states[state, : len(by_states)], slopes[state, : len(by_drivers)] = by_states, by_drivers
        left = max(1, len(rows) - len(fit)) / len(rows)
        residuals[:, state] = (target - columns @ fit) / np.sqrt(left)

    by_x = states.reshape(n, p, -1).swapaxes(0, 1) * size[:n, None] / size[:n]
    by_v = slopes.reshape(n, r, -1).swapaxes(0, 1) * size[:n, None] / size[n:]
    constant = constant * size[:n] + mean[:n] - by_x.sum(0) @ mean[:n] - by_v.sum(0) @ mean[n:]
    return Richer(by_x, by_v, constant, rows, residuals * size[:n])


def _orders(x: Array, drivers: Array, targets: Array, depth: IntArray) -> list[tuple[int, int]]:
    """For each state, how many values of the states and of the drivers predict it best."""
    n, width = x.shape[1], drivers.shape[1]
    room = min(_MOST_COEFFICIENTS, len(x) // _ROWS_PER_COEFFICIENT)
    deepest = min(_DEEPEST, int(np.quantile(depth, 1 - _KEPT)) + 1)
    most_r = int(np.clip((room - 1 - n) // width, 1, deepest))
    state_orders = [1, *(p for p in _STATE_ORDERS[1:] if p <= deepest and p * n + width < room)]
    most_p = state_orders[-1]
    rows = _spread(np.flatnonzero(depth >= max(most_p, most_r) - 1))
    columns = _columns(x, drivers, rows, most_p, most_r)
    whole = np.vstack(
        [np.hstack([columns, targets[rows]]), np.pad(_ridge(columns), ((0, 0), (0, n)))]
    )
    triangle = np.linalg.qr(whole, mode="r")
    scores = {}
    for p in state_orders:
        part = np.delete(triangle, np.s_[1 + p * n : 1 + most_p * n], axis=1)
        squares = np.asarray(np.linalg.qr(part, mode="r"))[:, -n:] ** 2
        for r in range(1, most_r + 1):
            count = 1 + p * n + r * width
            if (p, r) == (1, 1) or count <= room:
                penalty = _PENALTY * count * len(rows) / max(1, len(rows) - count - 1)
                scores[p, r] = len(rows) * np.log(squares[count:].sum(axis=0) + 1e-300) + penalty
    return [min(scores, key=lambda order: scores[order][state]) for state in range(n)]


def _columns(x: Array, drivers: Array, rows: IntArray, p: int, r: int) -> Array:
    return np.hstack([np.ones((len(rows), 1)), lagged(x, rows, p), lagged(drivers, rows, r)])


def _ridge(columns: Array) -> Array:
    ridge: Array = _RIDGE * np.sqrt(len(columns)) * np.eye(columns.shape[1])
    return ridge


def _spread(rows: IntArray) -> IntArray:
    """Of too many rows, stretches from all over the log."""
    if len(rows) <= _MOST_ROWS:
        return rows
    stretches = np.array_split(rows, 20)
    return np.concatenate([stretch[: _MOST_ROWS // 20] for stretch in stretches])
