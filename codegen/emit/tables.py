"""A Problem as the constants that runtime/c reads: the text of its tables.h."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit import c_text
from zonotube.codegen.emit.constants import Tables, padded
from zonotube.codegen.emit.free_space import add_free_space
from zonotube.codegen.online.problem import UNIT_ROUNDOFF, Problem
from zonotube.codegen.online.riccati import Factors, factorise
from zonotube.offline.design import Array, Slabs

SHORTEST_ROW = 1e-6
"""A shorter row of the QP competes to become active as if it were this long."""
STEEPNESS = 4
"""Every solution is polished if this many roundoffs in v can move its path by the back-off."""


def runtime_tables(problem: Problem) -> str:
    tables = Tables(problem.precision)
    for add in (_add_signals, _add_model, _add_problem, _add_monitor, add_free_space):
        add(tables, problem)
    return tables.text()


def safe_input(problem: Problem) -> Array:
    """The design's safe input, still within its limits when rounded."""
    limits, precision = problem.design.limits.u, problem.precision
    return np.clip(
        problem.design.safe_input,
        c_text.rounded(limits.lower, precision, 1.0),
        c_text.rounded(limits.upper, precision, -1.0),
    )


def _add_signals(tables: Tables, problem: Problem) -> None:
    design = problem.design
    # Rounding is monotone, so a measurement within its limits is within the nearest ones.
    tables.box("user_state", design.limits.x, inward=0.0)
    tables.box("user_disturbance", design.limits.d, inward=0.0)
    tables.box("user_input", design.limits.u)
    tables.array("tracked", design.tracked)
    tables.array("state_reference", design.reference.x)
    tables.array("state_inverse_scale", 1 / design.scale.x)
    tables.array("disturbance_reference", design.reference.d)
    tables.array("disturbance_inverse_scale", 1 / design.scale.d)
    tables.array("input_reference", design.reference.u)
    tables.array("input_scale", design.scale.u)


def _add_model(tables: Tables, problem: Problem) -> None:
    loop = problem.design.loop
    tables.macro("NZ", len(loop.A))
    tables.macro("NS", len(problem.design.plan_loop.A))
    tables.array("a", loop.A)
    tables.array("b", loop.B)
    tables.array("e", loop.E)
    tables.array("theta", problem.theta)
    tables.array("gain", loop.K)
    tables.array("feedforward", loop.F)


def _add_problem(tables: Tables, problem: Problem) -> None:
    checked, cost, factors = problem.checked, problem.cost, factorise(problem)
    tables.macro("PLAN_STATES", len(problem.levels))
    tables.macro("KINKS", bool(cost.absolute.any()))
    tables.macro("HIGHEST_COST", _highest_cost(problem) * factors.cost_scale)
    tables.macro("BACK_OFF", problem.back_off)
    tables.slabs("tube", checked.tube)
    tables.box("input", checked.inputs)
    tables.box("state", checked.states)
    tables.slabs("terminal", checked.terminal)
    tables.array("state_weight", cost.state * factors.cost_scale)
    tables.array("input_weight", cost.input * factors.cost_scale)
    tables.array("absolute_weight", cost.absolute * factors.cost_scale)
    tables.array("terminal_weight", cost.terminal * factors.cost_scale)
    _add_qp(tables, problem, factors)


def _highest_cost(problem: Problem) -> float:
    """More than any plan costs: its inputs lie within ±1, and its states, even x̄₀, within ±2."""
    cost = problem.cost
    stage = 4 * cost.state.sum() + cost.input.sum() + cost.absolute.sum()
    return float(problem.horizon * stage + 4 * np.abs(cost.terminal).sum())


def _add_qp(tables: Tables, problem: Problem, factors: Factors) -> None:
    """The matrices of qp_path.h, and for each row of qp_rows.h the inverse length of its normal."""
    n, spare = problem.states, np.zeros(padded(1, problem.precision))
    states_first = np.roll(factors.stages, n, axis=1)
    tables.array("qp_start", np.append(factors.start.T, spare))
    tables.array("qp_start_transposed", np.append(factors.start, spare))
    tables.array("qp_stages", np.append(factors.stages.mT, spare))
    tables.array("qp_stages_transposed", np.append(states_first, spare))
    path, checked = factors.path(), problem.checked
    noise = UNIT_ROUNDOFF[problem.precision] * np.linalg.norm(path, axis=1).max()
    tables.macro("STEEP", bool(STEEPNESS * noise > problem.back_off))
    inverse_norms = []
    for rows in (path, checked.tube.normals @ path[:n], checked.terminal.normals @ path[-n:]):
        norms = np.maximum(np.linalg.norm(rows, axis=1), SHORTEST_ROW)
        inverse_norms += [1 / norms, np.zeros(padded(len(rows), problem.precision) - len(rows))]
    tables.array("qp_inverse_norms", np.concatenate(inverse_norms))


def _add_monitor(tables: Tables, problem: Problem) -> None:
    design, layers = problem.design, problem.design.layers
    tables.slabs("residual", problem.outer(design.uncertainty.residual))
    # `may_meet` takes the user's numbers, so their scaling may err too.
    settled = problem.outer(layers.settled)
    error = np.abs(settled.normals) @ design.rounding.state
    tables.slabs("envelope", Slabs(settled.normals, settled.lower - error, settled.upper + error))
    tables.layer("core_layer", problem.inner(layers.core.polytope), layers.core.levels)
    tables.layer("scenario_layer", problem.inner(layers.scenario.polytope), layers.scenario.levels)
    tables.layer("outer_layer", problem.outer(layers.outer.polytope), layers.outer.levels)
