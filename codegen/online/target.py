"""The tables that take the setpoints to a steady state: those of runtime/c/estimate/target.c."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Box, Slabs

HELD_MARGIN = {"double": 1e-9, "single": 1e-4}
"""The share by which a target stays inside the steady states that can be held, so that the test of
a settled state passes there."""
LARGEST_LOAD = 3.0
"""The largest residual that the offset estimate takes in, as a multiple of its bound."""
FARTHEST_SETPOINT = {"double": 1e6, "single": 256.0}
"""A scaled setpoint further out acts as if it were here, so that the others keep their digits."""


def add_target(tables: Tables, problem: Problem) -> None:
    design, tracking = problem.design, problem.design.tracking
    if tracking is None:
        return
    add_setpoints(tables, problem, FARTHEST_SETPOINT[problem.precision])
    residual, measured = design.uncertainty.residual, slice(len(design.measured))
    load = Box(LARGEST_LOAD * residual.lower[measured], LARGEST_LOAD * residual.upper[measured])
    tables.box("load", load)
    tables.macro("PACE", float(tracking.pace))
    tables.array("aim_gain", tracking.aim)
    tables.array("bias_by_residual", tracking.by_residual)
    tables.array("bias_by_disturbance", tracking.by_disturbance)
    tables.array("steady_tracked", tracking.steady[list(design.tracked)])
    held = add_held(tables, problem, tracking.held)
    root = problem.plan.start_root[:, problem.entries :]
    tables.array("held_normals", held.normals @ np.linalg.inv(root))


def add_setpoints(tables: Tables, problem: Problem, farthest: float) -> None:
    design, tracked = problem.design, list(problem.design.tracked)
    setpoints = np.array([design.states[i].setpoint for i in tracked], dtype=np.float64)
    scaled = (setpoints - design.reference.x[tracked]) / design.scale.x[tracked]
    tables.macro("FARTHEST_SETPOINT", farthest)
    tables.array("first_setpoints", scaled.clip(-farthest, farthest))


def add_held(tables: Tables, problem: Problem, held: Slabs) -> Slabs:
    """Returns the rows as they are stored, but for their margins."""
    if held.normals.shape[1] == 1:
        slopes = held.normals[:, 0]
        ends = np.sort(np.array([held.lower, held.upper])[:, slopes != 0] / slopes[slopes != 0], 0)
        held = Slabs(np.eye(1), ends[0].max(keepdims=True), ends[1].min(keepdims=True))
    size = np.minimum(-held.lower, held.upper)
    rounding = 4 * problem.gamma * np.abs(held.normals).sum(axis=1)
    margin = np.minimum(HELD_MARGIN[problem.precision] * size + rounding, size / 4)
    tables.slabs("held", Slabs(held.normals, held.lower + 2 * margin, held.upper - 2 * margin))
    tables.slabs("nearly_held", Slabs(held.normals, held.lower + margin, held.upper - margin))
    return held
