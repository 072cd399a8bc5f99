"""The native back end for a design with a region or keep-outs: runtime/c/sqp.c."""

from __future__ import annotations

from zonotube.codegen.backend import Backend
from zonotube.codegen.online.problem import Problem

SEARCH_EFFORT = 16
"""The iteration cap, as a multiple of one QP's. Only the search for a first plan comes near it."""


def backend(problem: Problem) -> Backend:
    cap = problem.qp_iterations
    return Backend("native", f'#define ZT_QP_CAP {cap}\n#include "sqp.c"', "", SEARCH_EFFORT * cap)
