"""One kernel for two problems of different sizes, in one controller."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest

from support.features import feature_design, optimal_plan
from zonotube.codegen import project
from zonotube.codegen.native import solver as native
from zonotube.codegen.online.growing import GrowingProblem

SOLVE = """
int solve_KERNEL(const zt_real *x, const zt_real *centre, zt_KERNEL_plan *plan)
{
    static zt_KERNEL qp;
    const zt_KERNEL_extra extra = {centre};
    zt_budget budget = {1000, NULL, NULL};
    qp.highest_cost = ZT_HUGE;
    return zt_KERNEL_solve(&qp, x, centre ? &extra : NULL, &budget, plan) == ZT_SOLVED;
}
"""


def test_each_of_two_problems_gets_its_own_optimum(tmp_path, monkeypatch):
    problems = {"qp": feature_design("rooms"), "other": feature_design("pipe")}
    problems = {name: project.pose(design) for name, design in problems.items()}
    monkeypatch.setattr(GrowingProblem, "kernels", {"other": problems["other"].kernel})

    def with_both(problem):
        text = '#include "other kernel"\n'
        text += "".join(SOLVE.replace("KERNEL", name) for name in problems)
        backend = native.backend(problem)
        return replace(backend, solver=f"{backend.solver}\n{text}")

    made = project.generate(problems["qp"].design, tmp_path, with_both)
    project.compile_host(made, tmp_path / "both.so", flags=["-shared", "-fPIC", "-O0", "-Werror"])
    library, rng, constrained = ctypes.CDLL(str(tmp_path / "both.so")), np.random.default_rng(0), []
    for name, problem in 150 * list(problems.items()):
        design, n, m = problem.design, problem.states, problem.inputs
        x, plan = rng.uniform(-0.5, 0.5, n), np.zeros(n + design.horizon * m)
        x[1] = x[0]  # which keeps the rooms' constraint on their states
        solve = getattr(library, f"solve_{name}")
        best = optimal_plan(design, x[: problem.entries], x[problem.entries :])
        assert solve(x.ctypes, None, plan.ctypes) == (best is not None)
        if best is not None:
            u = design.plan_loop.K @ plan[:n] + plan[n : n + m]
            assert design.reference.u + design.scale.u * u == pytest.approx(best, abs=1e-4)
            constrained += [name] * int(plan[n:].any())
            again = np.zeros_like(plan)  # a feasible centre is its own nearest plan
            assert solve(plan.ctypes, plan[n:].ctypes, again.ctypes)
            assert again == pytest.approx(plan, abs=1e-7)
    assert min(map(constrained.count, problems)) > 10
