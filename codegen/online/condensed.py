"""The convex online problem as one dense QP, with its Hessian factored out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.plan import Stagewise
from zonotube.offline.design import Array

ABSENT = 1e30
"""Stands for a bound that a row does not have."""


@dataclass(frozen=True)
class Condensed:
    """Minimise |y|² over `lower <= rows @ y - slopes @ x <= upper`, within `Stagewise.target`.

    The plan (s₀, c₀, …, c_{N-1}) is `plan_offset + plan_slopes @ x + plan_gain @ y`.
    """

    rows: Array
    lower: Array
    upper: Array
    plan_gain: Array
    plan_offset: Array
    slopes: Array
    plan_slopes: Array


def condense(plan: Stagewise) -> Condensed:
    hessian, gradient, qp = in_plan_variables(plan)
    hessian, coupling = np.hsplit(hessian, [len(hessian)])
    factor = np.linalg.inv(np.linalg.cholesky(hessian)).T
    # The variables are `factor @ y + centre + follow @ x`.
    centre, follow = (-factor @ (factor.T @ part) for part in (gradient / 2, coupling))
    return Condensed(
        rows=qp.rows @ factor,
        lower=qp.lower - qp.rows @ centre,
        upper=qp.upper - qp.rows @ centre,
        plan_gain=qp.plan_gain @ factor,
        plan_offset=qp.plan_gain @ centre,
        slopes=qp.slopes - qp.rows @ follow,
        plan_slopes=qp.plan_slopes + qp.plan_gain @ follow,
    )


def in_plan_variables(plan: Stagewise) -> tuple[Array, Array, Condensed]:
    """H and g of the cost yᵀ H [y; 2 x] + gᵀ y, and the constraints, in the plan's own variables.

    Those are the free entries, the offsets, and the sizes t.
    """
    n, loop, target, count = plan.states, plan.loop, plan.target, len(plan.sized)
    size = plan.variables + plan.horizon * count
    # Each row has a column for each variable, and then for each entry of x.
    free, offsets, sizes, x = np.split(np.eye(size + n), [plan.free, plan.variables, size])
    state = np.pad(free, ((n - plan.free, 0), (0, 0))) + plan.anchor * x
    whole, residuals = np.vstack([state, offsets]), [plan.start_root @ (state - x)]
    gradient, blocks = np.tile(plan.absolute, plan.horizon) @ sizes, []
    if target.tube is not None:
        blocks += [(target.tube.normals @ (state - x), target.tube.lower, target.tube.upper)]
    on_state, on_input = np.hsplit(plan.stage_root, [n])
    on_state = on_state + on_input @ loop.K  # exactly zero, where only the offsets cost
    zero, absent = np.zeros(count), np.full(count, np.inf)
    stages = zip(np.split(offsets, plan.horizon), np.split(sizes, plan.horizon), strict=True)
    for k, (c, t) in enumerate(stages):
        u = loop.K @ state + c
        residuals += [on_state @ state + on_input @ c, np.sqrt(plan.halves)[:, None] * t]
        both, state = np.vstack([state, u]), plan.theta @ state + loop.B @ c
        stage = np.vstack([u, plan.row_map @ both, state[: plan.entries]])
        blocks += [(stage, target.stages.lower[k], target.stages.upper[k])]
        blocks += [(t + u[plan.sized], zero, absent), (t - u[plan.sized], zero, absent)]
    root = np.vstack([*residuals, plan.terminal_root @ state])
    end = target.terminal
    blocks += [(end.normals @ state[: end.normals.shape[1]], end.lower, end.upper)]
    rows, lower, upper = (np.concatenate(part) for part in zip(*blocks, strict=True))
    bounded = np.isfinite(lower) | np.isfinite(upper)
    qp = Condensed(
        rows=rows[bounded, :size],
        lower=np.maximum(lower[bounded], -ABSENT),
        upper=np.minimum(upper[bounded], ABSENT),
        plan_gain=whole[:, :size],
        plan_offset=np.zeros(len(whole)),
        slopes=-rows[bounded, size:],
        plan_slopes=whole[:, size:],
    )
    return root.T[:size] @ root, gradient[:size], qp
