"""The convex online problem as one dense QP, with its Hessian factored out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array

ABSENT = 1e30
"""Stands for a bound that a row does not have."""


@dataclass(frozen=True)
class Condensed:
    """Minimise |y|² over `lower <= rows @ y - slopes @ x <= upper`, within `Problem.target`.

    A rigid tube's rows come first, and they alone have slopes. The plan (s₀, c₀, …, c_{N-1}) is
    `plan_offset + plan_slopes @ x + plan_gain @ y`.
    """

    rows: Array
    lower: Array
    upper: Array
    plan_gain: Array
    plan_offset: Array
    slopes: Array
    plan_slopes: Array


def condense(problem: Problem) -> Condensed:
    hessian, gradient, qp = in_plan_variables(problem)
    inverse_factor = np.linalg.inv(np.linalg.cholesky(hessian)).T
    centre = -inverse_factor @ (gradient @ inverse_factor) / 2
    return replace(
        qp,
        rows=qp.rows @ inverse_factor,
        lower=qp.lower - qp.rows @ centre,
        upper=qp.upper - qp.rows @ centre,
        plan_gain=qp.plan_gain @ inverse_factor,
        plan_offset=qp.plan_gain @ centre,
    )


def in_plan_variables(problem: Problem) -> tuple[Array, Array, Condensed]:
    """H and g of the cost yᵀ H y + gᵀ y, and the constraints, in the plan's own variables.

    Those are s₀ or, with a growing tube, θ less its target; then the offsets, and t >= |ū|. Half of
    an input's quadratic weight goes on its t, which keeps the QP strictly convex.
    """
    n, m, horizon = problem.states, problem.inputs, problem.horizon
    cost, target = problem.cost, problem.target
    absolute = np.flatnonzero(cost.absolute)
    size = problem.variables + horizon * len(absolute)
    # Each row has a column for each variable, and then for each entry of x.
    free, offsets, magnitudes, x = np.split(
        np.eye(size + n), [problem.free, problem.variables, size]
    )
    state = np.pad(free, ((n - problem.free, 0), (0, 0))) + problem.growing * x
    plan = np.vstack([state, offsets])
    halves = cost.input[absolute] / 2
    moved = problem.start_root @ (state - x)
    hessian, gradient = moved.T @ moved, np.zeros(size + n)
    blocks = []
    if target.tube is not None:
        blocks += [(target.tube.normals @ (state - x), target.tube.lower, target.tube.upper)]
    zero, absent = np.zeros(len(absolute)), np.full(len(absolute), np.inf)
    for k, (c, t) in enumerate(
        zip(np.split(offsets, horizon), np.split(magnitudes, horizon), strict=True)
    ):
        both = np.vstack([state, c])
        stage, residuals = problem.stage_map @ both, problem.stage_root @ both
        u = stage[:m][absolute]
        hessian += residuals.T @ residuals + t.T * halves @ t - u.T * halves @ u
        gradient += cost.absolute[absolute] @ t
        blocks += [(stage, target.stages.lower[k], target.stages.upper[k])]
        blocks += [(t + u, zero, absent), (t - u, zero, absent)]
        state = problem.theta @ state + problem.B @ c
    residuals = problem.terminal_root @ state
    hessian += residuals.T @ residuals
    blocks += [(target.terminal.normals @ state, target.terminal.lower, target.terminal.upper)]
    rows, lower, upper = (np.concatenate(part) for part in zip(*blocks, strict=True))
    bounded = np.isfinite(lower) | np.isfinite(upper)
    qp = Condensed(
        rows=rows[bounded, :size],
        lower=np.maximum(lower[bounded], -ABSENT),
        upper=np.minimum(upper[bounded], ABSENT),
        plan_gain=plan[:, :size],
        plan_offset=np.zeros(len(plan)),
        slopes=-rows[bounded, size:],
        plan_slopes=plan[:, size:],
    )
    return hessian[:size, :size], gradient[:size], qp
