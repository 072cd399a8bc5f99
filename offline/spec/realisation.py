"""State-space forms of a system whose own states mean nothing to the user."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance

from zonotube.offline.design import Array
from zonotube.offline.tolerances import DEPENDENT_STATE

_LONGEST_RESPONSE = 4000


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array


class Row(NamedTuple):
    """A state that is the `order`-th rate of change of an output."""

    output: int
    order: int


def from_fractions(fractions: Sequence[Sequence[tuple[ArrayLike, ArrayLike]]]) -> StateSpace:
    """A controllable form of strictly proper numerators and denominators, by output and input."""
    outputs, inputs = np.eye(len(fractions)), np.eye(len(fractions[0]))
    blocks, columns, rows = [], [], []
    for output, row in zip(outputs, fractions, strict=True):
        for driver, (above, below) in zip(inputs, row, strict=True):
            numerator, denominator = polynomial(above), polynomial(below)
            if not len(numerator):
                continue
            order = len(denominator) - 1
            block = np.eye(order, k=-1)
            block[0] = -denominator[1:] / denominator[0]
            block, (sizes, _) = matrix_balance(block, permute=False, separate=True)
            reading = np.pad(numerator, (order - len(numerator), 0)) / denominator[0]
            blocks.append(block)
            columns.append(np.outer(np.eye(order)[0] / sizes, driver))
            rows.append(np.outer(output, reading * sizes))
    A, B, C = block_diag(*blocks), np.vstack(columns), np.hstack(rows)
    reached = _directions(B.T, A.T)[1]
    if len(reached) == len(A):
        return StateSpace(A, B, C)
    return StateSpace(reached @ A @ reached.T, reached @ B, C @ reached.T)


def polynomial(coefficients: ArrayLike) -> Array:
    """Without leading zeros."""
    return np.trim_zeros(np.asarray(coefficients, dtype=np.float64).ravel(), "f")


def in_outputs(system: StateSpace, period: float | None) -> tuple[StateSpace, list[Row]]:
    """The observable part, in the outputs, then their rates, then the rates of those, and so on.

    A rate is what it would be with no input. For a discrete system it is a sample's change over
    `period`. An output that the others determine is no state.
    """
    A, B, C = system
    rate = A if period is None else (A - np.eye(len(A))) / period
    rows = _directions(C, rate)[0]
    T = np.array([C[row.output] @ np.linalg.matrix_power(rate, row.order) for row in rows])
    sizes = np.linalg.norm(T, axis=1)
    back = np.linalg.pinv(T / sizes[:, None]) / sizes
    # Where a state's rate is itself a state, its row holds no rounding.
    rates, unit = T @ rate @ back, np.eye(len(rows))
    for index, row in enumerate(rows):
        if (following := Row(row.output, row.order + 1)) in rows:
            rates[index] = unit[rows.index(following)]
    read = [unit[rows.index(Row(i, 0))] if Row(i, 0) in rows else c @ back for i, c in enumerate(C)]
    moved = rates if period is None else unit + period * rates
    return StateSpace(moved, T @ B, np.array(read)), rows


def reach(system: StateSpace, inputs: Array, outputs: Array) -> Array:
    """About how large each state of a discrete system gets, with inputs and outputs of these sizes.

    It is the smaller of what the inputs can do in any time, and what a few samples of both allow.
    """
    A, B, C = system
    n = len(A)
    with np.errstate(all="ignore"):
        responses = [B]
        for _ in range(_LONGEST_RESPONSE):
            responses.append(A @ responses[-1])
        pushes = np.abs(np.array(responses)) @ inputs
        total, late = pushes.sum(axis=0), pushes[_LONGEST_RESPONSE // 2 :].sum(axis=0)
        driven = np.where(late <= 0.1 * total, total, np.inf)
        seen = np.vstack([C @ np.linalg.matrix_power(A, age) for age in range(n)])
        sizes = np.linalg.norm(seen, axis=0)
        forced = np.cumsum(
            [0 * outputs, *(np.abs(C @ each) @ inputs for each in responses[: n - 1])], 0
        )
        if not np.isfinite(sizes).all() or not sizes.all():
            return driven
        allowed = np.abs(np.linalg.pinv(seen / sizes)) @ (outputs + forced).ravel() / sizes
    smaller: Array = np.fmin(driven, allowed)
    return smaller


def _directions(starts: Array, matrix: Array) -> tuple[list[Row], Array]:
    """The independent rows of [S; S M; S M²; …], and an orthonormal basis of them."""
    rows: list[Row] = []
    basis = np.zeros((0, len(matrix)))
    waiting = [(Row(i, 0), start, np.linalg.norm(start)) for i, start in enumerate(starts)]
    for row, direction, size in waiting:
        new = direction - basis.T @ (basis @ direction)
        new -= basis.T @ (basis @ new)
        if np.linalg.norm(new) > DEPENDENT_STATE * size:
            new /= np.linalg.norm(new)
            rows.append(row)
            basis = np.vstack([basis, new])
            waiting.append((Row(row.output, row.order + 1), new @ matrix, np.linalg.norm(matrix)))
    return rows, basis
