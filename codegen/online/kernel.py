"""The tables of the kernel in runtime/c/qp."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from zonotube.codegen.emit.constants import HUGE, Tables, padded
from zonotube.codegen.online.plan import Convex, PlanProblem
from zonotube.codegen.online.response import Response
from zonotube.offline.design import Array, Box, Precision

KERNEL = tuple(
    f"qp/{name}"
    for name in ["qp.h", "factor.c", "quadratic.h", "search.c", "response.c", "path.c", "solver.c"]
)
SHORTEST_ROW = 1e-6
"""A shorter row of the QP competes to become active as if it were this long."""


def add_kernel(tables: Tables, plan: PlanProblem, name: str = "qp") -> None:
    """`name` stands for `qp` in this problem's copy of the kernel."""
    response, known = plan.response, plan.states - plan.free
    unroot, free_unroot = np.linalg.inv(plan.root), np.linalg.inv(plan.free_root)
    by_v = Response(response.free[..., known:] @ free_unroot, response.forced @ unroot)
    forced, terminal = by_v.by_offsets(), plan.checked.terminal.normals
    path = np.hstack([forced, by_v.free.reshape(len(forced), plan.free)])
    end = np.vstack([path, np.pad(free_unroot, ((0, 0), (forced.shape[1], 0)))])
    end = end[len(path) - plan.entries :][: terminal.shape[1]]
    vector, stage = padded(plan.variables, plan.precision), response.forced.shape[1]
    lead = 4 * padded(1, plan.precision)
    arrays = {
        "root": plan.root,
        "unroot": unroot,
        "free_root": plan.free_root,
        "free_unroot": free_unroot,
        "free_response": _columns(response.free, 0, lead),
        "forced_response": _columns(response.forced, lead, lead),
        "response": _columns(by_v.forced, lead, lead),
        "normals": np.pad(forced[-stage:], ((0, 0), (0, vector - plan.inputs))),
        "free_normals": path[:, forced.shape[1] :],
        "end": np.pad(end, ((0, 0), (0, vector - plan.variables))),
    }
    for key, values in arrays.items():
        tables.array(f"{name}_{key}", values)
    macros = {
        "LOCKED": plan.locked,
        "KEEPS_END": plan.keeps_end,
        "STEEP": plan.steep,
        "IS_ADVICE": plan.highest_cost is None,
        "HIGHEST_COST": min(plan.highest_cost or HUGE, HUGE),
    }
    add_rows(tables, plan, plan.others, [path, terminal @ end], macros, name)


def add_rows(
    tables: Tables,
    plan: Convex,
    others: Sequence[Box],
    normals: list[Array],
    macros: Mapping[str, float],
    name: str = "qp",
) -> None:
    """What any path has. `normals` are the rows on v, group by group, and first the path's own."""
    sets = [plan.checked.stages, *others]
    limits = Box(np.array([each.lower for each in sets]), np.array([each.upper for each in sets]))
    length, stage = len(normals[0]), limits.lower.shape[-1]
    sizes = ("states", "inputs", "entries", "free", "horizon", "back_off")
    own = {key: getattr(plan, key) for key in sizes} | {"stage": stage, "path": length}
    for key, value in (own | dict(macros)).items():
        tables.macro(f"{name}_{key}".upper(), value)
    tables.slabs(f"{name}_terminal", plan.checked.terminal)
    tables.box(name, as_path(limits, plan.precision, length - plan.horizon * stage))
    inverse_norms = []
    for rows in normals:
        norms = np.maximum(np.linalg.norm(rows, axis=1), SHORTEST_ROW)
        inverse_norms += [1 / norms, np.zeros(padded(len(rows), plan.precision) - len(rows))]
    tables.array(f"{name}_inverse_norms", np.concatenate(inverse_norms))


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
