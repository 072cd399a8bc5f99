"""The change of variables that turns the plan's quadratic cost into |v|²; see qp_path.h."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array


@dataclass(frozen=True)
class Factors:
    """`x̄₀ = start @ v[:n]` and `(ū_k, rows, x̄_{k+1}) = stages[k] @ (x̄_k, v_k)`.

    Then |v|² is the quadratic cost times `cost_scale`, a power of two that keeps the numbers of
    any choice of weights within the range of single precision.
    """

    start: Array
    stages: Array
    cost_scale: float

    def path(self) -> Array:
        """The matrix from v to x̄₀ and all the stages."""
        n, (horizon, _, size) = len(self.start), self.stages.shape
        variables = np.eye(n + horizon * (size - n))
        blocks = [self.start @ variables[:n]]
        for stage, own in zip(self.stages, np.split(variables[n:], horizon), strict=True):
            blocks.append(stage @ np.vstack([blocks[-1][-n:], own]))
        return np.vstack(blocks)


def factorise(problem: Problem) -> Factors:
    """A square-root Riccati recursion, which stays positive definite whatever the weights."""
    cost, loop, rows = problem.cost, problem.design.loop, problem.design.rows
    n, m = problem.states, problem.inputs
    weights = np.concatenate([cost.input, cost.state, [] if rows is None else rows.weight])
    scale = float(2.0 ** -np.round(np.log2(weights.max())))
    dynamics = np.hstack([loop.B, loop.A])
    values, vectors = np.linalg.eigh(cost.terminal * scale)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    weighed = np.vstack([np.eye(m + n), np.roll(problem.row_map, m, axis=1)])
    stage_root = np.sqrt(weights * scale)[:, None] * weighed
    stages = []
    for _ in range(problem.horizon):
        triangle = np.linalg.qr(np.vstack([root @ dynamics, stage_root])).R
        inverse = np.linalg.inv(triangle[:m, :m])
        inputs = np.hstack([-inverse @ triangle[:m, m:], inverse])
        drift = np.hstack([loop.A, np.zeros_like(loop.B)])
        limited = problem.row_map @ np.vstack([np.eye(n, n + m), inputs])
        stages.append(np.vstack([inputs, limited, drift + loop.B @ inputs]))
        root = triangle[m:, m:]
    return Factors(np.linalg.inv(root), np.array(stages[::-1]), scale)
