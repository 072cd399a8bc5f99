"""The planner's target, for runtime/c/plan/aim.c: a few clamps for one input, and else a QP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.constraints import Constraints, shrunk
from zonotube.codegen.online.plan import PlanProblem
from zonotube.codegen.online.response import Response
from zonotube.offline.design import Array, Box, Precision
from zonotube.offline.design.planner import Target

FARTHEST_SETPOINT = 2.0
"""A scaled setpoint further out acts as if it were here, so that its pull stays moderate."""
_UNMOVED = 1e-6
"""A row on which τ has less effect is left out, as no target could put it right."""


def _moved(target: Target) -> Array:
    return np.asarray(np.abs(target.held.normals[:, : len(target.weight)]).max(axis=1) > _UNMOVED)


def nearest_problem(target: Target, precision: Precision) -> PlanProblem:
    """Over [w; d; τ], with one stage and an offset that moves nothing."""
    held, m = target.held, len(target.weight)
    response = Response(np.roll(held.normals, -m, axis=1)[None], np.zeros((1, len(held.lower), 1)))
    stages = shrunk(Box(held.lower[None], held.upper[None]), np.where(_moved(target), 0.0, -np.inf))
    hard = shrunk(stages, np.where(np.arange(len(held.lower)) < target.hard, 0.0, -np.inf))
    checked, weights = Constraints.on_stages(stages), (np.eye(1), target.weight)
    plan = PlanProblem.of(precision, response, checked, [hard], weights)
    return replace(plan, steep=precision == "single")


def add_aim(tables: Tables, target: Target, tracked: list[int]) -> None:
    tables.array("aim_gain", target.aim)
    tables.array("steady_tracked", target.steady[tracked])
    if len(target.weight) > 1:
        return
    held, moved = target.held, _moved(target)
    order = np.flatnonzero(moved)[::-1]
    slopes = held.normals[order, :1]
    tables.macro("AIM_ROWS", len(order))
    tables.macro("AIM_SLOPE", float(2 * target.weight[0, 0] / slopes[-1, 0]) if moved[0] else 0.0)
    tables.array("aim_rows", held.normals[order, 1:] / slopes)
    tables.box("aim", Box(*np.sort(np.c_[held.lower, held.upper][order] / slopes).T))
