"""The QPs that the peers solve: the design's own, and plain MPC."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from zonotube.codegen.online.condensed import ABSENT, Condensed
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array, MemoryCell, Signal

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class PeerQP:
    """`lower <= rows @ y - slopes @ p <= upper`, and `u = offset + law @ p + effect @ y + F d`.

    All is scaled. The parameters p are the first `taken` entries of s = [z; θ], and then perhaps d.
    """

    rows: Array
    lower: Array
    upper: Array
    slopes: Array
    taken: int
    offset: Array
    law: Array
    effect: Array
    F: Array

    def without_idle_rows(self) -> PeerQP:
        """Less the rows that no variable moves."""
        used = np.abs(self.rows).max(axis=1) > _NEGLIGIBLE
        parts = {name: getattr(self, name)[used] for name in ("rows", "lower", "upper", "slopes")}
        return replace(self, **parts)


def own_problem(problem: Problem, qp: Condensed) -> PeerQP:
    """The native solver's problem, in the variables of `qp`."""
    n, m = problem.states, problem.inputs
    # u = K x + c₀. A growing tube's x is the plan's own first state, with the θ that it chose.
    first = np.eye(m, len(qp.plan_offset), n)
    first[:, :n] = problem.K if problem.growing else 0.0
    law = first @ qp.plan_slopes if problem.growing else problem.K
    offset, effect, F = first @ qp.plan_offset, first @ qp.plan_gain, problem.design.loop.F
    return PeerQP(
        qp.rows, qp.lower, qp.upper, qp.slopes, n, offset, law, effect, F
    ).without_idle_rows()


def plain_mpc(problem: Problem) -> PeerQP:
    """Minimise |y|²: the design's model, limits, weights and horizon, with no tube or terminal set.

    The terminal cost is the LQR's, and a measured disturbance is held over the horizon.
    """
    design, horizon = problem.design, problem.horizon
    loop, cost = design.loop, design.cost
    (n, m), absolute = loop.B.shape, np.flatnonzero(cost.absolute)
    mixed, lower, upper = _plain_limits(problem)
    stage = np.diag(np.r_[cost.state, cost.input])
    if design.rows is not None:
        rows = np.hstack([design.rows.states, design.rows.inputs])
        stage += rows.T * design.rows.weight @ rows
    terminal = solve_discrete_are(loop.A, loop.B, stage[:n, :n], stage[n:, n:], s=stage[:n, n:])

    # Each row has a column for each offset, each t >= |u|, and then each parameter.
    size = horizon * (m + len(absolute))
    columns = np.eye(size + n + loop.E.shape[1])
    offsets, magnitudes, z, d = np.split(columns, [horizon * m, size, size + n])
    hessian, gradient = np.zeros(columns.shape), np.zeros(len(columns))
    halves, zero = cost.input[absolute] / 2, np.zeros(len(absolute))
    inputs, blocks = [], []
    for c, t in zip(np.split(offsets, horizon), np.split(magnitudes, horizon), strict=True):
        u = loop.K @ z + c  # any stable gain gives the same problem, and keeps it well conditioned
        both, sized = np.vstack([z, u]), u[absolute]
        hessian += both.T @ stage @ both + t.T * halves @ t - sized.T * halves @ sized
        gradient += cost.absolute[absolute] @ t
        z = loop.A @ z + loop.B @ u + loop.E @ d
        blocks += [(np.vstack([z, u, mixed @ both]), lower, upper)]
        blocks += [(t + sign * sized, zero, zero + np.inf) for sign in (1, -1)]
        inputs.append(u)
    hessian += z.T @ terminal @ z
    rows, lower, upper = (np.concatenate(part) for part in zip(*blocks, strict=True))
    bounded = np.isfinite(lower) | np.isfinite(upper)
    rows, lower, upper = rows[bounded], lower[bounded], upper[bounded]

    # The variables are `factor @ y + centre + follow @ p`.
    factor = np.linalg.inv(np.linalg.cholesky(hessian[:size, :size])).T
    centre = -factor @ (factor.T @ gradient[:size]) / 2
    follow = np.vstack([-factor @ (factor.T @ hessian[:size, size:]), columns[size:, size:]])
    first, resting = inputs[0], rows[:, :size] @ centre
    return PeerQP(
        rows=rows[:, :size] @ factor,
        lower=np.maximum(lower - resting, -ABSENT),
        upper=np.minimum(upper - resting, ABSENT),
        slopes=-rows @ follow,
        taken=n,
        offset=first[:, :size] @ centre,
        law=(first @ follow)[:, :n],
        effect=first[:, :size] @ factor,
        F=(first @ follow)[:, n:],
    ).without_idle_rows()


def _plain_limits(problem: Problem) -> tuple[Array, Array, Array]:
    """The design's rows over [z; u], and the limits that the user stated on [z; u; rows]."""
    design = problem.design
    signals: tuple[Signal | MemoryCell, ...] = (*design.states, *design.cells, *design.inputs)
    centre = np.r_[design.reference.x, design.reference.u]
    scale = np.r_[design.scale.x, design.scale.u]
    lower = np.array([-np.inf if signal.lower is None else signal.lower for signal in signals])
    upper = np.array([np.inf if signal.upper is None else signal.upper for signal in signals])
    cells = slice(len(design.states), problem.entries)
    lower[cells], upper[cells] = -np.inf, np.inf
    lower, upper = (lower - centre) / scale, (upper - centre) / scale
    if (rows := design.rows) is None:
        return np.zeros((0, len(signals))), lower, upper
    # A row's values lie within ±1, so a limit beyond that is an absent one.
    lower = np.r_[lower, np.where(rows.limits.lower < -1, -np.inf, rows.limits.lower)]
    upper = np.r_[upper, np.where(rows.limits.upper > 1, np.inf, rows.limits.upper)]
    return np.hstack([rows.states, rows.inputs]), lower, upper
