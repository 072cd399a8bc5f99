"""The plants of `features` with a planner, and its target, its plan and its filter by other means.

All is from the Design alone, and scaled.
"""

from functools import cache

import daqp
import numpy as np

import zonotube
from support.features import feature_design, feature_spec


def planned_spec(name, **controller):
    spec = feature_spec(name, "planner")
    spec["controller"] |= controller
    return spec


@cache
def planned_design(name, **controller):
    if not controller:
        return feature_design(name, "planner")
    return zonotube.design(planned_spec(name, **controller))


def least(hessian, gradient, rows, lower, upper):
    """The y and the multipliers that minimise `y' hessian y + gradient y`, by DAQP, or None.

    The last column of `rows` is constant. Rows that y does not move are left out.
    """
    moved, size = np.abs(rows[:, :-1]).max(axis=1) > 1e-6, np.abs(hessian).max()
    bounds = (np.clip(side - rows[:, -1], -1e30, 1e30)[moved] for side in (upper, lower))
    sense = np.zeros(moved.sum(), dtype=np.intc)
    y, _, flag, found = daqp.solve(
        2 * hessian / size, gradient / size, rows[moved, :-1], *bounds, sense, primal_tol=1e-10
    )
    multipliers = np.zeros(len(rows))
    multipliers[moved] = size * found["lam"]
    return (y, multipliers) if flag >= 1 else None


class ReferencePlanner:
    """The estimator, the target and the plan that `Planner` describes, for measured states."""

    def __init__(self, design):
        self.design, self.planner = design, design.planner
        self.z, self.w = None, np.zeros(design.planner.estimator.loads.shape[1])

    def step(self, z, d, setpoints):
        """The steady [z; u], the plan's inputs, and whether a limit pulls and a soft row gives."""
        estimator, n = self.planner.estimator, len(self.design.states)
        if self.z is not None:
            innovation = z[:n] - self.z[:n]
            moves = estimator.correction @ np.clip(innovation, -estimator.jump, estimator.jump)
            self.w = self.w + moves[len(z) :]
            z = self.z + moves[: len(z)] if (np.abs(innovation) <= estimator.jump).all() else z
        self.z, self.known = z, np.r_[self.w, d]
        steady, pull = self._target(np.clip(setpoints, -2, 2))
        inputs, slacks = self._plan(steady, pull)
        return steady, inputs, pull.any(), np.abs(slacks).max() > 1e-6

    def apply(self, u):
        self.z = self._next(self.z, u, self.known)

    def _next(self, z, u, known):
        loop = self.design.loop
        return loop.A @ z + loop.B @ u + np.hstack([self.planner.estimator.loads, loop.E]) @ known

    def _target(self, setpoints):
        target, m = self.planner.target, len(self.design.inputs)
        held, wanted = target.held, target.aim @ np.r_[setpoints, self.known, 1]
        rows = np.c_[held.normals[:, :m], held.normals @ np.r_[wanted, self.known]]
        move, multipliers = least(target.weight, np.zeros(m), rows, held.lower, held.upper)
        return target.steady @ np.r_[wanted + move, self.known], -multipliers[:m]

    def _plan(self, steady, pull):
        planner, horizon, (n, m) = self.planner, self.design.horizon, self.design.loop.B.shape
        gives = np.diag(planner.give)[:, planner.give > 0]
        unit = np.eye(horizon * m + gives.shape[1] + 1)
        z, known = np.outer(self.z, unit[-1]), np.outer(self.known, unit[-1])
        bias, inputs, rows = np.outer(steady[n:] - planner.gain @ steady[:n], unit[-1]), [], []
        for offset in np.split(unit[: horizon * m], horizon):
            inputs.append(planner.gain @ z + bias + offset)
            shift = gives @ unit[horizon * m : -1]
            rows.append(planner.rows @ np.vstack([z, known, inputs[-1]]) + shift)
            z = self._next(z, inputs[-1], known)
        hessian = np.eye(len(unit) - 1)
        hessian[: horizon * m, : horizon * m] = np.kron(np.eye(horizon), planner.weight)
        gradient = (planner.target.rest * pull @ np.sum(inputs, axis=0))[:-1]
        bounds = (np.tile(side, horizon) for side in (planner.limits.lower, planner.limits.upper))
        y, _ = least(hessian, gradient, np.vstack(rows), *bounds)
        return np.array(inputs) @ np.r_[y, 1], y[horizon * m :]


def fallback_rows(design, z, d):
    """Over [u₀; θ; c₁ …; 1]: the rows of a valid plan, but for its first input's own limits."""
    loop, growing, (size, m) = design.plan_loop, design.growing, design.plan_loop.B.shape
    unit = np.eye(size - len(z) + design.fallback_horizon * m + 1)
    u, theta, offsets = np.split(unit[:-1], [m, m + size - len(z)])
    s, rows = np.vstack([np.outer(z, unit[-1]), theta]), []
    for stage in range(design.fallback_horizon):
        u = loop.K @ s + offsets[(stage - 1) * m : stage * m] if stage else u
        rows.append(u)
        if design.rows is not None:
            rows.append(design.rows.states @ s[: len(z)] + design.rows.inputs @ u)
        s = loop.A @ s + loop.B @ (u if stage else u - np.outer(loop.F @ d, unit[-1]))
        rows.append(s[: len(z)])
    lower, upper, end = growing.stages.lower.copy(), growing.stages.upper.copy(), design.terminal
    first, count = design.filter.first, len(design.filter.first.lower)
    lower[0, : -len(z)], upper[0, : -len(z)] = -1e30, 1e30
    lower[0, m : m + count], upper[0, m : m + count] = first.lower, first.upper
    return (
        np.vstack([*rows, end.polytope.normals @ s]),
        np.r_[lower.ravel(), end.polytope.lower + growing.margins],
        np.r_[upper.ravel(), end.polytope.upper - growing.margins],
    )
