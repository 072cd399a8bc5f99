"""The native back end for a design with a region or keep-outs: runtime/c/sqp.c."""

from __future__ import annotations

from zonotube.codegen.backend import Backend
from zonotube.codegen.native import qp_iterations
from zonotube.codegen.problem import Problem

SEARCH_EFFORT = 8
"""The iteration cap, as a multiple of one QP's. Only the search for a first plan comes near it."""


def backend(problem: Problem) -> Backend:
    return Backend("native", '#include "sqp.c"', "", SEARCH_EFFORT * qp_iterations(problem))
