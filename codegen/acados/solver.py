"""The acados back end: the problem as an optimal-control problem, solved by HPIPM.

acados wants the same sizes at every node, so per-node parameters tell the nodes apart:

- With a rigid tube, the state is the plan's state and the first one's error x - x̄₀. The error is
  carried along, so that the tube's many rows stand once, beside the terminal set's.
- Otherwise a leading node chooses the free entries, and the first stage gets the known ones times
  1 - t.
- A nonconvex design has a node for each state of the tail. There the state stands still at x̄_N,
  and the nonconvex rows are those of Θʲ x̄_N.
- With a clear path, a node's state lies on the sides of its own stage and of the next. The last
  node has no next, and holds x̄₀ to the sides of stage 1 instead.

The tube's rows are soft, and t has a price. Every QP then has a solution, and acados has no failure
to print. A solution that pays for either is no plan.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from zonotube.codegen.acados import install as acados_install
from zonotube.codegen.acados import process as acados_process
from zonotube.codegen.acados import versions as acados_versions
from zonotube.codegen.backend import Backend
from zonotube.codegen.emit.c_text import initialiser, render
from zonotube.codegen.nlp import PENALTY, TOLERANCES, Expression, Program, times, tolerant
from zonotube.codegen.online.plan import Stagewise
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array

FAR = 100.0
"""Stands for an absent bound. Every scaled limit lies in [-1, 1]."""
TUBE_PENALTY = 10 * PENALTY
OPTIONS = {
    "nlp_solver_type": "SQP_RTI",
    "integrator_type": "DISCRETE",
    "hessian_approx": "GAUSS_NEWTON",
    "qp_solver": "PARTIAL_CONDENSING_HPIPM",
    "qp_solver_iter_max": 60,
    **{f"qp_solver_tol_{kind}": tolerance for kind, tolerance in TOLERANCES.items()},
    # HPIPM keeps every gap above 1e-16, and an unused slack's multiplier is its penalty.
    "qp_solver_tol_comp": 2e-16 * TUBE_PENALTY,
}


def backend(problem: Problem) -> Backend:
    installation = acados_install.locate()
    program = Program(problem)
    name = program.symbol("ocp")
    settings = _settings(program)
    bounds, tube = _bounds(program, len(settings)), program.plan.target.tube
    sources = acados_process.generate(installation, _describe(program, name, settings, bounds))
    solver = render(
        "acados/solver.c.j2",
        name=name,
        program=program,
        tube_rows=0 if tube is None else len(tube.normals),
        bounds=initialiser(bounds, "double"),
        shape=settings.shape,
        settings=initialiser(settings, "double"),
        gain=initialiser(program.plan.loop.K, "double"),
        lead=_lead(program.plan),
        calls=acados_versions.c_calls(installation.header.read_text("utf-8")),
    )
    return Backend(
        name="acados",
        solver=solver,
        workspace="void *capsule; /* acados's own memory, on the heap */\n" + program.workspace,
        max_iterations=program.max_iterations,
        allocates=True,
        files={
            f"src/{path}": tolerant(text) if path.endswith(".c") else text
            for path, text in sources.items()
        },
        include_dirs=installation.include_dirs,
        link_flags=installation.link_flags,
    )


def _lead(plan: Stagewise) -> int:
    """The number of leading nodes."""
    return int(plan.target.tube is None)


def _settings(program: Program) -> Array:
    """The constant parameters of each node but the last, in the order that `_describe` reads."""
    problem, plan, rows = program.problem, program.plan, []
    nodes = len(problem.levels) if program.nonconvex else plan.horizon + _lead(plan)
    for node in range(nodes):
        parts: list[Any] = [node == 0, 0 <= node - _lead(plan) < plan.horizon]
        if program.nonconvex:
            level = problem.levels[node]
            power = np.linalg.matrix_power(plan.theta, max(node - plan.horizon, 0))
            parts += [node == len(problem.levels) - 1, power.T, program.factor_bounds(level)]
        rows.append(np.concatenate(parts, axis=None, dtype=float))
    return np.array(rows)


def _bounds(program: Program, nodes: int) -> Array:
    """Each node's lower and upper bounds on its inputs and t, z, the size rows and the design's."""
    plan, stages = program.plan, program.plan.target.stages
    lead, m, sides = _lead(plan), plan.inputs, []
    for side, far in ((stages.lower, -FAR), (stages.upper, FAR)):
        inputs, rows, states = np.split(
            np.clip(side, -FAR, FAR), [m, m + len(plan.row_map)], axis=1
        )
        parts = [
            (inputs, lead),
            (np.full((nodes, lead), float(far > 0)), 0),
            (states[:-1], lead + 1),
            (np.full((nodes, 2 * len(plan.sized)), max(far, 0.0)), 0),
            (rows, lead),
        ]
        padded = [
            np.pad(part, ((first, nodes - first - len(part)), (0, 0)), constant_values=far)
            for part, first in parts
        ]
        sides.append(np.hstack(padded))
    return np.stack(sides, axis=1)


def _describe(program: Program, name: str, settings: Array, bounds: Array) -> acados_process.Ocp:
    problem, plan = program.problem, program.plan
    n, known, loop, lead = plan.states, plan.states - plan.free, plan.loop, _lead(plan)
    state, error = ca.SX.sym("state", n), ca.SX.sym("error", 0 if lead else n)
    inputs, sizes = ca.SX.sym("u", plan.inputs), ca.SX.sym("size", len(plan.sized))
    shrink = ca.SX.sym("t", lead)
    factors, old_factors = ca.SX.sym("factor", problem.factors), ca.SX.sym("old", problem.factors)
    setting, measured = ca.SX.sym("setting", settings.shape[1]), ca.SX.sym("x", n)
    obstacles, multipliers = ca.SX.sym("obstacles"), ca.SX.sym("multiplier", program.rows)
    centre = ca.SX.sym("centre", plan.inputs)
    sides = [program.sides("side"), program.sides("next_side")]
    first, steered = setting[0], setting[1]

    stepped = steered * (times(loop.A, state) + times(loop.B, inputs))
    if lead:
        unused = state[:known]
        following = stepped + first * ca.vertcat((1 - shrink) * measured[:known], state[known:, 0])
    else:
        unused = error
        carried = first * (measured - state) + (1 - first) * error
        following = ca.vertcat(stepped + (1 - steered) * state, carried)
    residuals = ca.vertcat(
        program.stage_residuals(steered * state, inputs - centre, sizes),
        program.factor_residuals(factors, old_factors, multipliers),
        first * program.start_residuals(state, measured),
        first * unused,  # which the first node does not read, and this pins
        shrink + TUBE_PENALTY,
    )
    expressions = {"disc_dyn_expr": following, "cost_y_expr": residuals}
    symbols = {
        "x": ca.vertcat(state, error),
        "u": ca.vertcat(inputs, shrink, sizes, factors),
        "p": ca.vertcat(
            setting, measured, centre, obstacles, old_factors, *map(ca.vec, sides), multipliers
        ),
    }
    rows = ca.vertcat(
        program.size_rows(inputs, sizes), times(plan.row_map, ca.vertcat(state, inputs))
    )
    slopes = [ca.evalf(ca.jacobian(rows, symbols[key])).full() for key in "xu"]
    constraints = _linear_constraints(plan, slopes, bounds[0]) | _last_constraints(plan)
    cost = _costs(program, residuals.numel(), symbols["x"].numel())
    if program.nonconvex:
        states = state, measured - error
        rows = _free_rows(program, states, factors, sides, setting[2:], obstacles * (1 - first))
        expressions["con_h_expr"] = rows
        constraints |= _free_bounds(program)
    function = ca.Function(
        "node", list(symbols.values()), list(expressions.values()), list(symbols), list(expressions)
    )
    parameters = np.ones(symbols["p"].numel())
    return acados_process.Ocp(name, len(settings), function, parameters, cost, constraints, OPTIONS)


def _free_rows(
    program: Program,
    states: tuple[Expression, Expression],
    factors: Expression,
    sides: list[Expression],
    setting: Expression,
    on: Expression,
) -> Expression:
    """The nonconvex rows, which hold trivially unless `on`, and then the factors' shares.

    `states` are the node's own and x̄₀.
    """
    n = program.problem.states
    last, power, bounds = setting[0], setting[1 : 1 + n * n], setting[1 + n * n :, 0]
    point = ca.reshape(power, n, n) @ states[0]
    clearances = program.clearances(point, sides[0])
    if program.clear_path:
        start = last * states[1] + (1 - last) * point
        clearances = ca.vertcat(clearances, program.clearances(start, sides[1]))
    mismatches = program.mismatches(point, factors)
    return ca.vertcat(on * clearances + (1 - on), on * mismatches, factors / bounds)


def _free_bounds(program: Program) -> dict[str, Any]:
    """The region's equalities get part of the guard's tolerance: HPIPM stalls without a width."""
    counts = [program.inequalities, program.equalities, program.problem.factors]
    region = program.problem.region
    width = region.tolerance / 4 if region else 0.0
    return {
        "lh": np.repeat([0.0, -width, -1.0], counts),
        "uh": np.repeat([FAR, width, 1.0], counts),
        "idxsh": np.arange(program.rows),
    }


def _linear_constraints(plan: Stagewise, slopes: list[Array], bounds: Array) -> dict[str, Any]:
    """With one node's bounds. The C gives each node its own."""
    bounded = plan.inputs + _lead(plan)
    inputs, states, rows = np.split(bounds, [bounded, bounded + plan.entries], axis=1)
    constraints = {
        "idxbu": np.arange(bounded),
        "lbu": inputs[0],
        "ubu": inputs[1],
    }
    if states.size:
        constraints |= {"idxbx": np.arange(plan.entries), "lbx": states[0], "ubx": states[1]}
    if rows.size:
        constraints |= {"C": slopes[0], "D": slopes[1], "lg": rows[0], "ug": rows[1]}
    return constraints


def _last_constraints(plan: Stagewise) -> dict[str, Any]:
    """The terminal set, after the tube's rows or else the last stage's bounds on z."""
    target, entries = plan.target, plan.entries
    tube, terminal, last = target.tube, target.terminal, target.stages
    if tube is None:
        normals = np.vstack(
            [np.eye(entries, plan.states), terminal.normals.reshape(-1, plan.states)]
        )
        z = slice(last.lower.shape[1] - entries, None)
        lower, upper, soft = last.lower[-1, z], last.upper[-1, z], {}
    else:
        normals = np.roll(block_diag(tube.normals, terminal.normals), entries, axis=1)
        lower, upper, soft = tube.lower, tube.upper, {"idxsg_e": np.arange(len(tube.normals))}
    if not len(normals):
        return {}
    return {
        "C_e": normals,
        "lg_e": np.maximum(np.concatenate([lower, terminal.lower]), -FAR),
        "ug_e": np.minimum(np.concatenate([upper, terminal.upper]), FAR),
        **soft,
    }


def _costs(program: Program, residuals: int, width: int) -> dict[str, Any]:
    n, tube, root = program.plan.states, program.plan.target.tube, program.terminal_root
    soft = 0 if tube is None else len(tube.normals)
    cost = {
        "cost_type": "NONLINEAR_LS",
        "W": np.eye(residuals),
        "yref": np.zeros(residuals),
        "cost_type_e": "LINEAR_LS",
        "W_e": np.eye(n),
        "Vx_e": np.pad(root, ((0, n - len(root)), (0, width - n))),
        "yref_e": np.zeros(n),
    }
    for side in "lu":
        cost |= {f"z{side}": np.full(program.rows, PENALTY), f"Z{side}": np.ones(program.rows)}
        cost |= {f"z{side}_e": np.full(soft, TUBE_PENALTY), f"Z{side}_e": np.ones(soft)}
    return cost
