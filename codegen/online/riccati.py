"""The change of variables that turns the plan's quadratic cost into |v|²; see qp_path.h."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array


@dataclass(frozen=True)
class Factors:
    """`x̄₀ = start @ v[:n]` and `(ū_k, x̄_{k+1}) = stages[k] @ (x̄_k, v_k)`.

    Then |v|² is the quadratic cost times `cost_scale`, a power of two that keeps the numbers of
    any choice of weights within the range of single precision.
    """

    start: Array
    stages: Array
    cost_scale: float

    def path(self) -> Array:
        """The matrix from v to (x̄₀, ū₀, x̄₁, …, x̄_N)."""
        n, (horizon, size, _) = len(self.start), self.stages.shape
        variables = np.eye(n + horizon * (size - n))
        blocks = [self.start @ variables[:n]]
        for stage, own in zip(self.stages, np.split(variables[n:], horizon), strict=True):
            blocks.append(stage @ np.vstack([blocks[-1][-n:], own]))
        return np.vstack(blocks)


def factorise(problem: Problem) -> Factors:
    """A square-root Riccati recursion, which stays positive definite whatever the weights."""
    cost, loop, m = problem.cost, problem.design.loop, problem.inputs
    weights = np.concatenate([cost.input, cost.state])
    scale = float(2.0 ** -np.round(np.log2(weights.max())))
    dynamics = np.hstack([loop.B, loop.A])
    values, vectors = np.linalg.eigh(cost.terminal * scale)
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
    stages = []
    for _ in range(problem.horizon):
        triangle = np.linalg.qr(np.vstack([root @ dynamics, np.diag(np.sqrt(weights * scale))])).R
        inverse = np.linalg.inv(triangle[:m, :m])
        inputs = np.hstack([-inverse @ triangle[:m, m:], inverse])
        drift = np.hstack([loop.A, np.zeros_like(loop.B)])
        stages.append(np.vstack([inputs, drift + loop.B @ inputs]))
        root = triangle[m:, m:]
    return Factors(np.linalg.inv(root), np.array(stages[::-1]), scale)
