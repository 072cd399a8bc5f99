"""The convex online problem as one dense QP, with its Hessian factored out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array

ABSENT = 1e30
"""Stands for a bound that a row does not have."""


@dataclass(frozen=True)
class Condensed:
    """Minimise |y|² over `lower <= rows @ y <= upper`, within `Problem.target`.

    The tube's rows come first, and both their bounds move by `tube normals @ x`. The plan
    (x̄₀, c₀, …, c_{N-1}) is `plan_offset + plan_gain @ y`.
    """

    rows: Array
    lower: Array
    upper: Array
    plan_gain: Array
    plan_offset: Array


def condense(problem: Problem) -> Condensed:
    hessian, gradient, rows, lower, upper = in_plan_variables(problem)
    inverse_factor = np.linalg.inv(np.linalg.cholesky(hessian)).T
    centre = -inverse_factor @ (gradient @ inverse_factor) / 2
    return Condensed(
        rows=rows @ inverse_factor,
        lower=lower - rows @ centre,
        upper=upper - rows @ centre,
        plan_gain=inverse_factor[: problem.variables],
        plan_offset=centre[: problem.variables],
    )


def in_plan_variables(problem: Problem) -> tuple[Array, Array, Array, Array, Array]:
    """In z = (x̄₀, c, t) with t >= |ū|: H and g of the cost zᵀ H z + gᵀ z, the rows and bounds.

    Half of an input's quadratic weight goes on its t, which keeps the QP strictly convex.
    """
    n, m, horizon = problem.states, problem.inputs, problem.horizon
    cost, target = problem.cost, problem.target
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
    return hessian, gradient, rows, lower, upper
