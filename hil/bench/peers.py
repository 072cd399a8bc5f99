"""The QPs that the peers solve: the design's own, and plain MPC."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from zonotube.codegen.online.condensed import Condensed, condense
from zonotube.codegen.online.constraints import Constraints
from zonotube.codegen.online.plan import Stagewise, design_rows, square_root, stage_cost
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array, Box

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


def own_problem(plan: Stagewise, qp: Condensed) -> PeerQP:
    """A problem in the variables of `qp`, less the rows that no variable moves."""
    n, K, used = plan.states, plan.loop.K, np.abs(qp.rows).max(axis=1) > _NEGLIGIBLE
    # u = K x + c₀. A growing tube's x is the plan's own first state, with the θ that it chose.
    first = np.eye(plan.inputs, len(qp.plan_offset), n)
    first[:, :n] = plan.anchor * K
    law, offset = first @ qp.plan_slopes + (1 - plan.anchor) * K, first @ qp.plan_offset
    rows = qp.rows[used], qp.lower[used], qp.upper[used], qp.slopes[used]
    return PeerQP(*rows, n, offset, law, first @ qp.plan_gain, plan.loop.F)


def settled_state(problem: Problem) -> Array:
    """From the state of a back end's problem to the [z; θ] that the settled set is over."""
    design, n = problem.design, problem.entries
    state = np.eye(problem.states, problem.plan.states)
    if design.planner is not None:
        state[n:] = 0.0
        state[n:, :n] = 0.0 if design.filter is None else design.filter.nearest.reshape(-1, n)
    return state


def plain_mpc(problem: Problem) -> PeerQP:
    """Minimise |y|²: the design's model, limits, weights and horizon, with no tube or terminal set.

    The terminal cost is the LQR's, and a measured disturbance is held over the horizon. With a
    planner the cost is its own, and the target and the loads are given.
    """
    design, loop = problem.design, problem.design.loop
    n, held = len(loop.A), [len(loop.A)] * loop.E.shape[1]
    stages = Box(*(np.tile(side, (design.horizon, 1)) for side in _plain_limits(problem)))
    if design.planner is not None:
        own, checked = problem.plan, Constraints.on_stages(stages)
        rows = np.insert(design_rows(design), [n] * (own.states - n), 0.0, axis=1)
        own = replace(own, entries=n, free=0, checked=checked, row_map=rows)
        return own_problem(own, condense(own))
    root, sized, halves = stage_cost(design)
    stage = root.T @ root
    stage[n:, n:][sized, sized] += halves
    terminal = solve_discrete_are(loop.A, loop.B, stage[:n, :n], stage[n:, n:], s=stage[:n, n:])
    # The state is [z; d]. Any stable gain gives the same problem, and keeps it well conditioned.
    loop = loop.steered(0 * loop.F)
    loop.A[:n, n:] = design.loop.E
    plan = Stagewise(
        precision="double",
        loop=loop,
        row_map=np.insert(design_rows(design), held, 0.0, axis=1),
        states=len(loop.A),
        inputs=problem.inputs,
        entries=n,
        free=0,
        checked=Constraints.on_stages(stages),
        start_root=np.zeros((0, len(loop.A))),
        stage_root=np.insert(root, held, 0.0, axis=1),
        terminal_root=np.insert(square_root(terminal), held, 0.0, axis=1),
        sized=sized,
        halves=halves,
        absolute=design.cost.absolute[sized],
    )
    qp = own_problem(plan, condense(plan))
    return replace(qp, taken=n, law=qp.law[:, :n], F=qp.law[:, n:])


def _plain_limits(problem: Problem) -> tuple[Array, Array]:
    """The limits that the user stated on [u; rows; z]."""
    design, rows, m = problem.design, problem.design.rows, problem.inputs
    signals = (*design.inputs, *design.states)
    sides = np.array([[each.lower, each.upper] for each in signals], dtype=float).T
    sides = np.pad(sides, ((0, 0), (0, len(design.cells))), constant_values=np.nan)
    sides -= np.r_[design.reference.u, design.reference.x]
    sides /= np.r_[design.scale.u, design.scale.x]
    if rows is not None:  # a row's values lie within ±1, so a limit beyond that is an absent one
        own = np.array([rows.limits.lower, rows.limits.upper])
        sides = np.insert(sides, [m], np.where(np.abs(own) > 1, np.nan, own), axis=1)
    lower, upper = np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)
    return lower, upper
