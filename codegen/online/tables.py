"""A Problem as the constants that runtime/c reads: the text of its tables.h."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit.constants import Tables, padded
from zonotube.codegen.online.kernel import add_kernel
from zonotube.codegen.online.plan import closed
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.online.signals import add_signals
from zonotube.offline.design import Box, Slabs

CUBE_SHARE = 0.99
"""The part of the room that a settled cube takes. The rest covers its rounding."""


def runtime_tables(problem: Problem) -> str:
    tables = Tables(problem.precision)
    _add_model(tables, problem)
    add_signals(tables, problem)
    problem.add_planning(tables)
    for name, plan in problem.kernels.items():
        add_kernel(tables, plan, name)
    _add_monitor(tables, problem)
    return tables.text()


def _add_model(tables: Tables, problem: Problem) -> None:
    loop, steered, shapes = problem.design.loop, problem.design.plan_loop, problem.design.nonconvex
    tables.macro("NONCONVEX", shapes is not None)
    tables.macro("KEEP_OUTS", len(shapes.keep_outs) if shapes else 0)
    tables.macro("FACTORS", problem.factors)
    tables.macro("PLAN_STATES", len(problem.levels))
    tables.macro("NZ", problem.entries)
    tables.macro("NS", problem.states)
    tables.macro("NR", problem.rows)
    tables.array("a", loop.A)
    tables.array("b", steered.B)
    tables.array("e", loop.E)
    tables.array("theta", closed(steered))
    tables.array("gain", steered.K)
    tables.array("feedforward", loop.F)
    tables.array("row_states", problem.row_map[:, : problem.entries])
    tables.array("row_inputs", problem.row_map[:, problem.states :])


def _add_monitor(tables: Tables, problem: Problem) -> None:
    design, layers = problem.design, problem.design.layers
    residual, measured = design.uncertainty.residual, len(design.measured)
    tables.box("residual", Box(residual.lower[:measured], residual.upper[:measured]))
    tables.slabs("residual", problem.outer(residual))
    tables.slabs("settled", problem.settled)
    tables.macro("SETTLED_CUBE", problem.has_settled_cube)
    if problem.has_settled_cube:
        sizes = np.abs(problem.settled.normals).sum(axis=1)
        spare = padded(len(sizes), problem.precision) - len(sizes)
        tables.array("settled_reach", CUBE_SHARE / np.append(sizes, np.ones(spare)))
    # `may_meet` takes the user's numbers, so their scaling may err too.
    settled = problem.outer(layers.settled)
    error = np.abs(settled.normals[:, : problem.entries]) @ design.rounding.state
    tables.slabs("envelope", Slabs(settled.normals, settled.lower - error, settled.upper + error))
    if problem.screen is None:
        tables.alias("screen", "envelope")
    else:
        tables.slabs("screen", problem.screen)
    core = _around_target(problem, problem.inner(layers.core.polytope))
    scenario = _around_target(problem, problem.inner(layers.scenario.polytope))
    outer = _around_target(problem, problem.outer(layers.outer.polytope))
    is_repeat = _holds(core, scenario) and layers.core.levels == layers.scenario.levels
    tables.macro("HAS_SCENARIO_LAYER", not is_repeat)
    for name, rows in {"core": core, "scenario": scenario, "outer": outer}.items():
        tables.layer(
            f"{name}_layer", rows, getattr(layers, name).levels, _holds(rows, problem.settled)
        )


def _around_target(problem: Problem, rows: Slabs) -> Slabs:
    """A layer over s. One that is over z alone is centred on the target's steady state."""
    tracking = problem.design.tracking
    if tracking is None or rows.normals.shape[1] == problem.states:
        return rows
    normals = np.hstack([rows.normals, -rows.normals @ tracking.steady[: problem.entries]])
    return Slabs(normals, rows.lower, rows.upper)


def _holds(outer: Slabs, inner: Slabs) -> bool:
    """Whether the first has the second's normals, with bounds that are no tighter."""
    return np.array_equal(outer.normals, inner.normals) and bool(
        (outer.lower <= inner.lower).all() and (outer.upper >= inner.upper).all()
    )
