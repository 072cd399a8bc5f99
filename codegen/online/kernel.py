"""The tables of the kernel in runtime/c/qp."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit.constants import HUGE, Tables, padded
from zonotube.codegen.online.plan import PlanProblem, Stagewise
from zonotube.codegen.online.response import Response
from zonotube.offline.design import Array, Box, Precision

KERNEL = tuple(
    f"qp/{name}"
    for name in ["qp.h", "factor.c", "quadratic.h", "search.c", "response.c", "path.c", "solver.c"]
)
SHORTEST_ROW = 1e-6
"""A shorter row of the QP competes to become active as if it were this long."""


def add_kernel(tables: Tables, plan: PlanProblem, limits: Box) -> None:
    """`limits` has the stages' bounds for each set of limits. The first are the plan's own."""
    response, known = plan.response, plan.states - plan.free
    unroot, free_unroot = np.linalg.inv(plan.root), np.linalg.inv(plan.free_root)
    tables.macro("QP_STATES", plan.states)
    tables.macro("QP_STEEP", False)
    tables.macro("QP_HIGHEST_COST", min(plan.highest_cost, HUGE))
    tables.array("qp_root", plan.root)
    tables.array("qp_unroot", unroot)
    tables.array("qp_free_root", plan.free_root)
    tables.array("qp_free_unroot", free_unroot)

    by_v = Response(response.free[..., known:] @ free_unroot, response.forced @ unroot)
    lead = 4 * padded(1, plan.precision)
    tables.array("qp_free_response", _columns(response.free, 0, lead))
    tables.shared("qp_forced_response", _columns(response.forced, lead, lead))
    tables.shared("qp_response", _columns(by_v.forced, lead, lead))

    forced, terminal = by_v.by_offsets(), plan.checked.terminal.normals
    path = np.hstack([forced, by_v.free.reshape(len(forced), plan.free)])
    end = np.vstack([path, np.pad(free_unroot, ((0, 0), (forced.shape[1], 0)))])
    end = end[len(end) - terminal.shape[1] :]
    vector, stage = padded(plan.variables, plan.precision), response.forced.shape[1]
    tables.array("qp_normals", np.pad(forced[-stage:], ((0, 0), (0, vector - plan.inputs))))
    tables.array("qp_free_normals", path[:, forced.shape[1] :])
    tables.array("qp_end", np.pad(end, ((0, 0), (0, vector - plan.variables))))
    add_rows(tables, plan, limits, [path, terminal @ end])


def add_rows(tables: Tables, plan: Stagewise, limits: Box, normals: list[Array]) -> None:
    """What any path has. `normals` are the rows on v, group by group, and first the path's own."""
    length, stage = len(normals[0]), limits.lower.shape[-1]
    sizes = {"HORIZON": plan.horizon, "INPUTS": plan.inputs, "FREE": plan.free}
    for name, value in (sizes | {"STAGE": stage, "PATH": length}).items():
        tables.macro(f"QP_{name}", value)
    tables.macro("QP_BACK_OFF", plan.back_off)
    tables.slabs("qp_terminal", plan.checked.terminal)
    tables.box("qp", as_path(limits, plan.precision, length - plan.horizon * stage))
    inverse_norms = []
    for rows in normals:
        norms = np.maximum(np.linalg.norm(rows, axis=1), SHORTEST_ROW)
        inverse_norms += [1 / norms, np.zeros(padded(len(rows), plan.precision) - len(rows))]
    tables.array("qp_inverse_norms", np.concatenate(inverse_norms))


def as_path(stages: Box, precision: Precision, head: int = 0) -> Box:
    """Bounds on stages, or on several sets of them, as bounds on a padded path after its head."""
    sides = []
    for side, absent in ((stages.lower, -np.inf), (stages.upper, np.inf)):
        flat = side.reshape(*side.shape[:-2], -1)
        count = head + flat.shape[-1]
        widths = [(0, 0)] * (flat.ndim - 1) + [(head, padded(count, precision) - count)]
        sides.append(np.pad(flat, widths, constant_values=absent))
    return Box(*sides)


def _columns(stages: Array, before: int, unit: int) -> Array:
    """A response's columns end to end, each after `before` zeros and padded to whole units."""
    columns = stages.reshape(-1, stages.shape[-1]).T
    return np.pad(columns, ((0, 0), (before, -columns.shape[1] % unit))).ravel()
