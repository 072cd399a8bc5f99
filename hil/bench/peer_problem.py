"""The convex online problem as one dense QP, in the form that suits a general solver best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from zonotube.codegen.problem import Problem
from zonotube.offline.design import Array

ABSENT = 1e30
"""DAQP and OSQP both read this bound as none."""


@dataclass(frozen=True)
class PeerProblem:
    """Minimise |y|² over `lower <= rows @ y <= upper`, with the Hessian already factored out.

    The tube's rows come first, and both their bounds move by `tube normals @ x`. The scaled input
    is `K x + F d + input_offset + input_gain @ y`.
    """

    rows: Array
    lower: Array
    upper: Array
    input_gain: Array
    input_offset: Array


def peer_problem(problem: Problem) -> PeerProblem:
    """Condense the rows that the native solver has, and factor the Hessian."""
    hessian, gradient, rows, lower, upper, first_offset = _condense(problem)
    inverse_factor = scipy.linalg.inv(scipy.linalg.cholesky(hessian))
    centre = -scipy.linalg.solve(2 * hessian, gradient, assume_a="pos")
    return PeerProblem(
        rows=rows @ inverse_factor,
        lower=lower - rows @ centre,
        upper=upper - rows @ centre,
        input_gain=first_offset @ inverse_factor,
        input_offset=first_offset @ centre,
    )


def _condense(problem: Problem) -> tuple[Array, Array, Array, Array, Array, Array]:
    """In z = (x̄₀, c, t) with t >= |ū|: the cost zᵀ H z + gᵀ z, the rows, and the map to c₀."""
    n, m, horizon, cost, target = (
        problem.states,
        problem.inputs,
        problem.horizon,
        problem.cost,
        problem.target,
    )
    absolute = np.flatnonzero(cost.absolute)
    size = n + horizon * (m + len(absolute))
    state, offsets, magnitudes = np.split(np.eye(size), [n, n + horizon * m])
    shared = np.where(cost.absolute > 0, cost.input / 2, cost.input)
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    blocks = [(target.tube.normals @ state, target.tube.lower, target.tube.upper)]
    zero, absent = np.zeros(len(absolute)), np.full(len(absolute), ABSENT)
    for k, (c, t) in enumerate(
        zip(np.split(offsets, horizon), np.split(magnitudes, horizon), strict=True)
    ):
        u = problem.K @ state + c
        hessian += state.T * cost.state @ state + u.T * shared @ u + t.T * shared[absolute] @ t
        gradient += cost.absolute[absolute] @ t
        blocks += [(u, target.inputs.lower, target.inputs.upper)]
        blocks += [(t + u[absolute], zero, absent), (t - u[absolute], zero, absent)]
        if k:
            blocks += [(state, target.states.lower, target.states.upper)]
        state = problem.theta @ state + problem.B @ c
    hessian += state.T @ cost.terminal @ state
    blocks += [(target.terminal.normals @ state, target.terminal.lower, target.terminal.upper)]
    rows, lower, upper = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return hessian, gradient, rows, lower, upper, offsets[:m]
