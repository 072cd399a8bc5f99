"""The native back end: the runtime's own solvers, with no dependency."""

from __future__ import annotations

from zonotube.codegen.backend import Backend
from zonotube.codegen.emit.c_text import c_prefix
from zonotube.codegen.native import nonconvex
from zonotube.codegen.native.explicit import law_tables
from zonotube.codegen.online.problem import Problem

_WITH_LAWS = """#ifdef __AVR__ /* its flash is too small for a table that only saves time */
#define ZT_LAWS 0
#else
#define ZT_LAWS 1
#include "plan/laws.c"
#endif"""


def backend(problem: Problem) -> Backend:
    if problem.design.nonconvex is not None:
        return nonconvex.backend(problem)
    if problem.design.planner is not None:
        solver = '#include "plan/native_planner.c"'
        return Backend("native", solver, "", problem.iterations(problem.plan.iterations))
    laws = law_tables(problem)
    solver = _WITH_LAWS if laws else "#define ZT_LAWS 0"
    return Backend(
        name="native",
        solver=f'{solver}\n#include "plan/native.c"',
        workspace=f"struct {c_prefix(problem.design.name)}_qp_progress progress;",
        max_iterations=problem.plan.iterations,
        parts={"law_tables.h": laws} if laws else {},
    )
