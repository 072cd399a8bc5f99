"""The acados back end: the problem as an optimal-control problem, solved by HPIPM.

acados wants the same sizes at every node, so per-node parameters tell the nodes apart:

- The state is the plan's state and the first one's error x - x̄₀. The error is carried along, so
  that the tube's many rows stand once, beside the terminal set's, and not at every node.
- A nonconvex design has a node for each state of the tail. There the state stands still at x̄_N,
  and the nonconvex rows are those of Θʲ x̄_N.
- With a clear path, a node's state lies on the sides of its own stage and of the next. The last
  node has no next, and holds x̄₀ to the sides of stage 1 instead.

The tube's rows are soft. Every QP then has a solution, and acados has no failure to print.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from zonotube.codegen.acados import install as acados_install
from zonotube.codegen.acados import process as acados_process
from zonotube.codegen.acados import versions as acados_versions
from zonotube.codegen.backend import Backend
from zonotube.codegen.emit.c_text import initialiser, render
from zonotube.codegen.online.nlp import PENALTY, TOLERANCES, Expression, Program, tolerant
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array

FAR = 100.0
"""Stands for an absent upper bound. Every scaled limit lies in [-1, 1]."""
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
    sources = acados_process.generate(installation, _describe(program, name, settings))
    solver = render(
        "acados/solver.c.j2",
        name=name,
        program=program,
        tube_rows=len(problem.target.tube.normals),
        shape=settings.shape,
        settings=initialiser(settings, "double"),
        gain=initialiser(problem.K, "double"),
        calls=acados_versions.c_calls(installation.header.read_text()),
    )
    return Backend(
        name="acados",
        solver=solver,
        workspace="void *capsule; /* acados's own memory, on the heap */\n" + program.workspace,
        max_iterations=program.max_iterations,
        files={
            f"src/{path}": tolerant(text) if path.endswith(".c") else text
            for path, text in sources.items()
        },
        include_dirs=installation.include_dirs,
        link_flags=installation.link_flags,
    )


def _settings(program: Program) -> Array:
    """The constant parameters of each node but the last, in the order that `_describe` reads."""
    problem = program.problem
    rows = []
    for node in range(len(problem.levels) if program.nonconvex else problem.horizon):
        parts: list[Any] = [node == 0, node < problem.horizon]
        if program.nonconvex:
            level = problem.levels[node]
            power = np.linalg.matrix_power(problem.theta, max(node - problem.horizon, 0))
            parts += [node == len(problem.levels) - 1, power.T, program.factor_bounds(level)]
        rows.append(np.concatenate(parts, axis=None, dtype=float))
    return np.array(rows)


def _describe(program: Program, name: str, settings: Array) -> acados_process.Ocp:
    problem = program.problem
    n, loop = problem.states, problem.design.loop
    state, error = ca.SX.sym("state", n), ca.SX.sym("error", n)
    inputs, sizes = ca.SX.sym("u", problem.inputs), ca.SX.sym("size", len(program.sized))
    factors, old_factors = ca.SX.sym("factor", problem.factors), ca.SX.sym("old", problem.factors)
    setting, measured = ca.SX.sym("setting", settings.shape[1]), ca.SX.sym("x", n)
    obstacles, multipliers = ca.SX.sym("obstacles"), ca.SX.sym("multiplier", program.rows)
    sides = [program.sides("side"), program.sides("next_side")]
    first, steered = setting[0], setting[1]

    following = steered * (loop.A @ state + loop.B @ inputs) + (1 - steered) * state
    residuals = ca.vertcat(
        steered * program.state_residuals(state),
        program.input_residuals(inputs, sizes),
        program.factor_residuals(factors, old_factors, multipliers),
        first * error,  # the error that enters the first node is unused, and this pins it
    )
    expressions = {
        "disc_dyn_expr": ca.vertcat(following, first * (measured - state) + (1 - first) * error),
        "cost_y_expr": residuals,
    }
    controls = ca.vertcat(inputs, sizes, factors)
    constraints = _linear_constraints(
        program, ca.jacobian(program.size_rows(inputs, sizes), controls)
    )
    cost = _costs(program, residuals.numel())
    if program.nonconvex:
        states = state, measured - error
        rows = _free_rows(program, states, factors, sides, setting[2:], obstacles * (1 - first))
        expressions["con_h_expr"] = rows
        constraints |= _free_bounds(program)
    symbols = {
        "x": ca.vertcat(state, error),
        "u": controls,
        "p": ca.vertcat(
            setting, measured, obstacles, old_factors, *map(ca.vec, sides), multipliers
        ),
    }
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
    last, power, bounds = ca.vertsplit(setting, [0, 1, 1 + n * n, setting.numel()])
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


def _linear_constraints(program: Program, size_rows: Expression) -> dict[str, Any]:
    problem, target = program.problem, program.problem.target
    tube, terminal = target.tube, target.terminal
    constraints = {
        "idxbu": np.arange(problem.inputs),
        "lbu": target.inputs.lower,
        "ubu": target.inputs.upper,
        "idxbx": np.arange(problem.states),
        "lbx": target.states.lower,
        "ubx": target.states.upper,
        "C_e": np.block(
            [
                [np.zeros_like(tube.normals), tube.normals],
                [terminal.normals, np.zeros_like(terminal.normals)],
            ]
        ),
        "lg_e": np.concatenate([tube.lower, terminal.lower]),
        "ug_e": np.concatenate([tube.upper, terminal.upper]),
        "idxsg_e": np.arange(len(tube.normals)),
    }
    if count := size_rows.size1():
        constraints |= {
            "C": np.zeros((count, 2 * problem.states)),
            "D": ca.evalf(size_rows).full(),
            "lg": np.zeros(count),
            "ug": np.full(count, FAR),
        }
    return constraints


def _costs(program: Program, residuals: int) -> dict[str, Any]:
    n, soft = program.problem.states, len(program.problem.target.tube.normals)
    cost = {
        "cost_type": "NONLINEAR_LS",
        "W": np.eye(residuals),
        "yref": np.zeros(residuals),
        "cost_type_e": "LINEAR_LS",
        "W_e": program.cost.terminal,
        "Vx_e": np.eye(n, 2 * n),
        "yref_e": np.zeros(n),
    }
    for side in "lu":
        cost |= {f"z{side}": np.full(program.rows, PENALTY), f"Z{side}": np.ones(program.rows)}
        cost |= {f"z{side}_e": np.full(soft, TUBE_PENALTY), f"Z{side}_e": np.ones(soft)}
    return cost
