"""The native back end for a design with a region or keep-outs: runtime/c/rigid/sqp.c."""

from __future__ import annotations

from zonotube.codegen.backend import Backend
from zonotube.codegen.emit.c_text import c_prefix
from zonotube.codegen.online.problem import Problem

SEARCH_EFFORT = 16
"""The iteration cap, as a multiple of one QP's. Only the search for a first plan comes near it."""

_WORKSPACE = """
struct {name}_tree {{
    {name}_real_t bound, from[{states}], to[{states}];
    int depth;
    long spent;
    struct {name}_branch {{
        struct {name}_conflict conflict;
        {name}_real_t costs[{sides}];
        int unpriced, side;
    }} branches[{branches}];
}} search;
"""


def backend(problem: Problem) -> Backend:
    design, cap = problem.design, problem.plan.iterations - problem.plan.variables**2
    assert design.nonconvex is not None
    # A curved boundary takes several cuts at one stage, and a keep-out only one.
    cuts = (4 if problem.factors else 2) * design.horizon + 12
    sides = 2 * len(design.states) + design.nonconvex.clear_path
    sizes = {"states": len(design.states), "sides": sides, "branches": cuts + 1}
    return Backend(
        name="native",
        solver=f'#define ZT_SQP_CAP {cap}\n#define ZT_MOST_CUTS {cuts}\n#include "rigid/sqp.c"',
        workspace=_WORKSPACE.format(name=c_prefix(design.name), **sizes),
        max_iterations=SEARCH_EFFORT * cap,
    )
