"""The native back end: the runtime's own solvers, with no dependency."""

from __future__ import annotations

from importlib import import_module

from zonotube.codegen.backend import Backend
from zonotube.codegen.problem import Problem


def qp_iterations(problem: Problem) -> int:
    """A cap for one QP, several times what a solve from cold takes."""
    variables = problem.states + problem.horizon * problem.inputs
    kinks = problem.horizon * int((problem.cost.absolute > 0).sum())
    return 20 + 10 * variables + 6 * kinks


def backend(problem: Problem) -> Backend:
    if problem.design.nonconvex is not None:
        result: Backend = import_module("zonotube.codegen.native_nonconvex").backend(problem)
        return result
    return Backend("native", '#include "native.c"', "", qp_iterations(problem))
