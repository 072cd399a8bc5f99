"""A design's controller in NumPy, to rehearse it before there is any C. No promise rests on it.

It plans as the C does, but for keep-outs, a region and `abs_weight`, which it leaves out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

from zonotube.offline.design import Array, Box, Design

_TOLERANCE = 1e-7
_ROUNDS = 50
_ROWS_A_ROUND = 16

_Limit = tuple[Array, Array, Array]
"""Rows over [v; z], the plan's variables and the state, with their lower and upper bounds."""


class _Nearest:
    """The point nearest to a target in the norm of `weight`, with `lower <= rows @ v <= upper`."""

    def __init__(self, weight: Array, rows: Array) -> None:
        factor = np.linalg.cholesky(weight + 1e-12 * np.diag(np.diag(weight)))
        self._back = solve_triangular(factor.T, np.eye(len(weight)))
        self._rows = np.vstack([rows, -rows])
        self._white = self._rows @ self._back
        self._lengths = np.maximum(np.linalg.norm(self._white, axis=1), 1e-12)
        self._active = np.zeros(0, dtype=np.int64)

    def __call__(self, target: Array, lower: Array, upper: Array) -> Array | None:
        """Lawson and Hanson's least-distance program, over the rows that have been violated."""
        needed = np.concatenate([lower, -upper]) - self._rows @ target
        step, loaded = np.zeros(len(target)), self._active
        for _ in range(_ROUNDS):
            short = needed - self._white @ step
            violated = np.flatnonzero(short > _TOLERANCE)
            if not len(violated):
                nearest: Array = target + self._back @ step
                return nearest
            worst = violated[np.argsort(-short[violated] / self._lengths[violated])]
            loaded = np.union1d(loaded, worst[:_ROWS_A_ROUND])
            system = np.vstack([self._white[loaded].T, needed[loaded]]) / self._lengths[loaded]
            size = max(system[-1].max(), float(np.linalg.norm(step)))
            system[-1] /= size
            try:
                weights = nnls(system, np.r_[np.zeros(len(step)), 1.0], maxiter=30 * len(loaded))[0]
            except RuntimeError:
                return None
            reached = system @ weights
            if 1 - reached[-1] < 1e-11:
                return None
            step, loaded = size * reached[:-1] / (1 - reached[-1]), loaded[weights > 0]
            self._active = loaded
        return None


class _Plans:
    """The cheapest plan within some limits. Its cost is a quadratic form of [v; z]."""

    def __init__(self, cost: Array, limits: list[_Limit], variables: int) -> None:
        rows, self._lower, self._upper = map(np.concatenate, zip(*limits, strict=True))
        weight = cost[:variables, :variables]
        self._free = -np.linalg.solve(weight, cost[:variables, variables:])
        self._by_state = rows[:, variables:]
        self._nearest = _Nearest(weight, rows[:, :variables])

    def __call__(self, z: Array, target: Array) -> Array | None:
        moved = self._by_state @ z
        return self._nearest(target + self._free @ z, self._lower - moved, self._upper - moved)


@dataclass(frozen=True)
class Step:
    """`error` is the last transition's residual as a multiple of the error set: above 1 is an
    alarm. It is 0 where the design claims nothing, outside its limits."""

    u: Array
    certified: bool
    error: float


class Controller:
    """Values are in user units. `rest` must come before the first step."""

    def __init__(self, design: Design) -> None:
        self._design, self._n = design, len(design.states)
        self._box = _scaled(design.limits.x, design.reference.x, design.scale.x)
        self._inputs = _scaled(design.limits.u, design.reference.u, design.scale.u)
        cost, self._law, tiers = _problem(design)
        self._variables = len(cost) - len(design.scale.x)
        self._tiers = [_Plans(cost, limits, self._variables) for limits in tiers]
        if design.tracking is not None:
            self._held = _Nearest(design.tracking.weight, design.tracking.held.normals)

    def rest(self, x: Array, u: Array, d: Array, setpoints: Array | None = None) -> None:
        """Start from a plant that has stood at these values, with the design's or new setpoints."""
        design, loop, n = self._design, self._design.loop, self._n
        reference, scale = design.reference, design.scale
        kept = np.eye(len(loop.A)) - design.entry @ np.eye(n, len(loop.A))
        driven = loop.B @ ((u - reference.u) / scale.u) + loop.E @ ((d - reference.d) / scale.d)
        pushed = kept @ driven + design.entry @ ((x - reference.x[:n]) / scale.x[:n])
        self._predicted = np.linalg.solve(np.eye(len(loop.A)) - kept @ loop.A, pushed)
        self._claimed, self._offset = False, np.zeros(n)
        tracked = list(design.tracked)
        if setpoints is None:
            setpoints = np.array([design.states[state].setpoint for state in tracked])
        self._setpoints = (setpoints - reference.x[tracked]) / scale.x[tracked]

    def step(self, x: Array, d: Array) -> Step:
        design, loop, n = self._design, self._design.loop, self._n
        reference, scale, errors = design.reference, design.scale, design.uncertainty.residual
        residual = (x - reference.x[:n]) / scale.x[:n] - self._predicted[:n]
        z, d = self._predicted + design.entry @ residual, (d - reference.d) / scale.d
        off = np.abs(2 * errors.normals @ residual - errors.lower - errors.upper)
        error = float((off / (errors.upper - errors.lower)).max()) if self._claimed else 0.0
        if design.tracking is not None and self._claimed and error <= 1:
            self._offset += design.tracking.pace * (residual - self._offset)
        inside = bool(((self._box.lower <= z) & (z <= self._box.upper)).all())

        target, plan, certified = self._target(d), None, inside
        for plans in self._tiers[not inside :]:
            if (plan := plans(z, target)) is not None:
                break
            certified = False
        u = loop.K @ z if plan is None else self._law @ np.concatenate([plan, z])
        u = np.clip(u + loop.F @ d, self._inputs.lower, self._inputs.upper)
        self._predicted, self._claimed = loop.A @ z + loop.B @ u + loop.E @ d, inside
        return Step(reference.u + scale.u * u, certified, error)

    def _target(self, d: Array) -> Array:
        """The plan that costs nothing, but for the state's part."""
        target, tracking = np.zeros(self._variables), self._design.tracking
        if tracking is not None:
            bias = tracking.by_residual @ self._offset + tracking.by_disturbance @ d
            wanted = tracking.aim @ (self._setpoints - bias)
            held = self._held(wanted, tracking.held.lower, tracking.held.upper)
            target[: len(wanted)] = 0.0 if held is None else held
        return target


def _scaled(limits: Box, reference: Array, scale: Array) -> Box:
    return Box((limits.lower - reference) / scale, (limits.upper - reference) / scale)


def _problem(design: Design) -> tuple[Array, Array, list[list[_Limit]]]:
    """Over [v; z]: the cost, the first input, and the limits of a plan and of two recoveries.

    v is the first nominal state of a rigid tube or the steady state of a growing one, and then
    the offsets.
    """
    loop, growing, rows = design.plan_loop, design.growing, design.rows
    size, m, horizon = len(design.scale.x), len(design.inputs), design.horizon
    leading = size if growing is None else len(loop.A) - size
    first, *offsets, z = np.split(
        np.eye(leading + horizon * m + size), leading + m * np.arange(horizon + 1)
    )
    s = first if growing is None else np.vstack([z, first])
    law = loop.K @ (z if growing is None else s) + offsets[0]
    cost, inputs, states = np.zeros((z.shape[1],) * 2), [], []
    for stage, c in enumerate(offsets):
        u, now = loop.K @ s + c, s[:size]
        s = loop.theta @ s + loop.B @ c
        extra = u[:0] if rows is None else rows.states @ now + rows.inputs @ u
        bounded = np.vstack([u, extra, s[:size]])
        lower, upper = _stage_bounds(design, stage)
        inputs.append((bounded[:m], lower[:m], upper[:m]))
        states.append((bounded[m:], lower[m:], upper[m:]))
        if growing is None:
            costed = np.vstack([now, u, extra])
            weights = np.r_[design.cost.state, design.cost.input, rows.weight if rows else []]
            cost += costed.T * weights @ costed

    end = design.terminal.polytope
    if growing is None:
        cost += s.T @ design.cost.terminal @ s
        inputs.append((design.tube.normals @ (z - first), -design.tube.bounds, design.tube.bounds))
        last = (end.normals @ s, end.lower, end.upper)
    else:
        steady = [] if design.tracking is None else [design.tracking.weight]
        cost = block_diag(*steady, *[growing.weight] * horizon, np.zeros((size, size)))
        last = (end.normals @ s, end.lower + growing.margins, end.upper - growing.margins)
    return cost, law, [[*inputs, *states, last], [*inputs, *states], inputs]


def _stage_bounds(design: Design, stage: int) -> tuple[Array, Array]:
    """Of [u; rows; the next z]."""
    if design.growing is not None:
        return design.growing.stages.lower[stage], design.growing.stages.upper[stage]
    rows = [] if design.rows is None else [design.rows.tightened]
    boxes = [design.tightened.u, *rows, design.tightened.x]
    return np.concatenate([b.lower for b in boxes]), np.concatenate([b.upper for b in boxes])
