"""The change of variables that turns the plan's quadratic cost into |v|²; see rigid/path.c."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.plan import Stagewise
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


def factorise(plan: Stagewise, weights: Array) -> Factors:
    """A square-root Riccati recursion, which stays positive definite whatever the `weights`.

    Those are the inputs', the states' and the rows'.
    """
    loop, n, m = plan.loop, plan.states, plan.inputs
    scale = float(2.0 ** -np.round(np.log2(weights.max())))
    dynamics, root = np.hstack([loop.B, loop.A]), plan.terminal_root * np.sqrt(scale)
    weighed = np.vstack([np.eye(m + n), np.roll(plan.row_map, m, axis=1)])
    stage_root = np.sqrt(weights * scale)[:, None] * weighed
    stages = []
    for _ in range(plan.horizon):
        triangle = np.linalg.qr(np.vstack([root @ dynamics, stage_root])).R
        inverse = np.linalg.inv(triangle[:m, :m])
        inputs = np.hstack([-inverse @ triangle[:m, m:], inverse])
        drift = np.hstack([loop.A, np.zeros_like(loop.B)])
        limited = plan.row_map @ np.vstack([np.eye(n, n + m), inputs])
        stages.append(np.vstack([inputs, limited, drift + loop.B @ inputs]))
        root = triangle[m:, m:]
    return Factors(np.linalg.inv(root), np.array(stages[::-1]), scale)
