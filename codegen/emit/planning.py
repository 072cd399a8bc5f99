"""The tables of the guard and the QP, for either tube."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit.constants import HUGE, Tables, padded
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.online.response import Response
from zonotube.codegen.online.riccati import factorise
from zonotube.codegen.online.whitening import whiten
from zonotube.offline.design import Array, Box

SHORTEST_ROW = 1e-6
"""A shorter row of the QP competes to become active as if it were this long."""
STEEPNESS = 4
"""Every solution is polished if this many roundoffs in v can move its path by the back-off."""


def add_planning(tables: Tables, problem: Problem) -> None:
    checked = problem.checked
    tables.macro("PLAN_STATES", len(problem.levels))
    tables.macro("KINKS", bool(problem.cost.absolute.any()))
    tables.macro("BACK_OFF", problem.back_off)
    tables.box("input", checked.inputs)
    tables.box("state", checked.states)
    tables.slabs("terminal", checked.terminal)
    tables.box("path", _as_path(problem, _limit_sets(problem)))
    path, *others = (_add_growing if problem.growing else _add_rigid)(tables, problem)
    noise = UNIT_ROUNDOFF[problem.precision] * np.linalg.norm(path, axis=1).max()
    tables.macro("STEEP", bool(problem.back_off < STEEPNESS * noise and not problem.growing))
    inverse_norms = []
    for rows in (path, *others):
        norms = np.maximum(np.linalg.norm(rows, axis=1), SHORTEST_ROW)
        inverse_norms += [1 / norms, np.zeros(padded(len(rows), problem.precision) - len(rows))]
    tables.array("qp_inverse_norms", np.concatenate(inverse_norms))


def _limit_sets(problem: Problem) -> Box:
    """The stages' bounds for each of ZT_PLAN_LIMITS and the others in common.h.

    Recovery promises nothing, so each of its stages has the widest bounds of any.
    """
    checked, m, steerable = problem.checked, problem.inputs, problem.steerable
    sides = []
    for sign, side in ((-1.0, "lower"), (1.0, "upper")):
        stages = sign * getattr(checked.stages, side)
        widest = np.where(np.isinf(stages), -np.inf, stages).max(axis=0)
        widest[-problem.entries :] = sign * getattr(checked.states, side)
        everything = np.tile(np.where(np.isinf(widest), np.inf, widest), (problem.horizon, 1))
        everything[0, m : m + problem.rows][~steerable] = np.inf
        sets = [stages, everything]
        for rows in [False, steerable] if steerable.any() else [False]:
            kept = np.arange(len(widest)) < m
            kept[m : m + problem.rows] = rows
            sets.append(np.where(kept, everything, np.inf))
        sides.append(sign * np.array(sets))
    return Box(*sides)


def _as_path(problem: Problem, stages: Box) -> Box:
    """Bounds on stages, or on several sets of them, as bounds on a padded path."""
    head = 0 if problem.growing else problem.states
    sides = []
    for side, absent in ((stages.lower, -np.inf), (stages.upper, np.inf)):
        flat = side.reshape(*side.shape[:-2], -1)
        count = head + flat.shape[-1]
        widths = [(0, 0)] * (flat.ndim - 1) + [(head, padded(count, problem.precision) - count)]
        sides.append(np.pad(flat, widths, constant_values=absent))
    return Box(*sides)


def _add_rigid(tables: Tables, problem: Problem) -> list[Array]:
    """The tables of guard.c and qp_rigid.h. Returns the normals of qp_rows.h, group by group."""
    checked, cost, factors, n = problem.checked, problem.cost, factorise(problem), problem.states
    rows = problem.design.rows
    row_weights = np.zeros(0) if rows is None else rows.weight
    assert checked.tube is not None
    # No plan costs more: its inputs lie within ±1, and its states, even x̄₀, and rows within ±2.
    stage = 4 * (cost.state.sum() + row_weights.sum()) + cost.input.sum() + cost.absolute.sum()
    highest = float(problem.horizon * stage + 4 * np.abs(cost.terminal).sum())
    tables.macro("HIGHEST_COST", highest * factors.cost_scale)
    tables.slabs("tube", checked.tube)
    tables.array("state_weight", cost.state * factors.cost_scale)
    tables.array("input_weight", cost.input * factors.cost_scale)
    tables.array("absolute_weight", cost.absolute * factors.cost_scale)
    tables.array("row_weight", row_weights * factors.cost_scale)
    tables.array("terminal_weight", cost.terminal * factors.cost_scale)
    spare = np.zeros(padded(1, problem.precision))
    tables.array("qp_start", np.append(factors.start.T, spare))
    tables.array("qp_start_transposed", np.append(factors.start, spare))
    tables.array("qp_stages", np.append(factors.stages.mT, spare))
    tables.array("qp_stages_transposed", np.append(np.roll(factors.stages, n, axis=1), spare))
    path = factors.path()
    return [path, checked.tube.normals @ path[:n], checked.terminal.normals @ path[-n:]]


def _add_growing(tables: Tables, problem: Problem) -> list[Array]:
    """Likewise, of growing_guard.c, response.h and qp_growing.h."""
    response, roots, n = problem.response, whiten(problem), problem.entries
    offset_unroot, steady_unroot = np.linalg.inv(roots.offset), np.linalg.inv(roots.steady)
    state, offset = problem.reach
    highest = problem.horizon * np.sum((np.abs(roots.offset) @ offset) ** 2)
    highest += np.sum((np.abs(roots.steady) @ (2 * state[n:])) ** 2)
    tables.macro("HIGHEST_COST", min(float(highest), HUGE))
    tables.box("lenient", _as_path(problem, problem.lenient.stages), inward=-1.0)
    tables.slabs("lenient_terminal", problem.lenient.terminal)
    tables.array("offset_root", roots.offset)
    tables.array("offset_unroot", offset_unroot)
    tables.array("steady_root", roots.steady)
    tables.array("steady_unroot", steady_unroot)

    by_v = Response(response.free[..., n:] @ steady_unroot, response.forced @ offset_unroot)
    lead = 4 * padded(1, problem.precision)
    tables.array("free_response", _columns(response.free, 0, lead))
    tables.shared("forced_response", _columns(response.forced, lead, lead))
    tables.shared("qp_response", _columns(by_v.forced, lead, lead))

    forced = by_v.by_offsets()
    path = np.hstack([forced, by_v.free.reshape(len(forced), problem.free)])
    end = np.vstack([path[-n:], np.pad(steady_unroot, ((0, 0), (forced.shape[1], 0)))])
    vector, stage = padded(problem.variables, problem.precision), response.forced.shape[1]
    tables.array("qp_normals", np.pad(forced[-stage:], ((0, 0), (0, vector - problem.inputs))))
    tables.array("qp_steady_normals", path[:, forced.shape[1] :])
    tables.array("qp_end", np.pad(end, ((0, 0), (0, vector - problem.variables))))
    return [path, problem.checked.terminal.normals @ end]


def _columns(stages: Array, before: int, unit: int) -> Array:
    """A response's columns end to end, each after `before` zeros and padded to whole units."""
    columns = stages.reshape(-1, stages.shape[-1]).T
    return np.pad(columns, ((0, 0), (before, -columns.shape[1] % unit))).ravel()
