"""The rigid tube's change of variables."""

import numpy as np
import pytest

from support import example
from support.core import plan_cost
from zonotube.codegen.project import pose
from zonotube.codegen.rigid.riccati import factorise


def test_the_factors_turn_the_cost_into_a_sum_of_squares():
    design = example("rover")
    problem, (n, m) = pose(design), design.loop.B.shape
    factors, v = (
        factorise(problem.plan, np.r_[design.cost.input, design.cost.state]),
        np.random.default_rng(0).normal(size=problem.plan.variables),
    )
    path = np.append(factors.path() @ v, np.zeros(m)).reshape(-1, n + m)
    x, u = path[:, :n], path[:-1, n:]
    assert x[1:] == pytest.approx(x[:-1] @ design.loop.A.T + u @ design.loop.B.T)
    reference, scale = design.reference, design.scale
    cost = plan_cost(design, reference.x + scale.x * x, reference.u + scale.u * u)
    assert cost * factors.cost_scale == pytest.approx(v @ v)
