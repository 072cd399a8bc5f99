"""The numbers that the C is given: margins in exact arithmetic, and the factors."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from support import example
from support.core import plan_cost
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.online.riccati import factorise
from zonotube.offline.errors import NotCertifiable


@pytest.mark.parametrize(("precision", "real"), [("double", np.float64), ("single", np.float32)])
def test_a_point_that_passes_a_row_is_exactly_inside_it(precision, real):
    design, rng = example("oscillator"), np.random.default_rng(0)
    problem, rows = Problem(design, precision), design.terminal.polytope
    checked, passed = problem.checked.terminal, 0
    for direction in rng.normal(size=(2000, 2)):
        values = rows.normals @ direction
        edge = 1 / np.maximum(values / rows.upper, values / rows.lower).max()
        x = (edge * direction * (1 + rng.uniform(-8, 2) * problem.gamma)).astype(real)
        computed = (rows.normals.astype(real) * x).sum(axis=1)
        if (
            (computed >= checked.lower.astype(real)) & (computed <= checked.upper.astype(real))
        ).all():
            passed += 1
            for normal, lower, upper in zip(rows.normals, rows.lower, rows.upper, strict=True):
                exact = sum(
                    Fraction(a) * Fraction(float(b)) for a, b in zip(normal, x, strict=True)
                )
                assert Fraction(lower) <= exact <= Fraction(upper)
    assert 200 < passed < 1800


def test_the_factors_turn_the_cost_into_a_sum_of_squares():
    design = example("rover")
    problem, (n, m) = Problem(design), design.loop.B.shape
    factors, v = factorise(problem), np.random.default_rng(0).normal(size=problem.variables)
    path = np.append(factors.path() @ v, np.zeros(m)).reshape(-1, n + m)
    x, u = path[:, :n], path[:-1, n:]
    assert x[1:] == pytest.approx(x[:-1] @ design.loop.A.T + u @ design.loop.B.T)
    reference, scale = design.reference, design.scale
    cost = plan_cost(design, reference.x + scale.x * x, reference.u + scale.u * u)
    assert cost * factors.cost_scale == pytest.approx(v @ v)


def test_a_region_that_single_precision_cannot_evaluate_is_refused():
    design = example("crescent")
    design = replace(design, nonconvex=replace(design.nonconvex, tolerance=1e-7))
    assert Problem(design).region.tolerance < 1e-7
    with pytest.raises(NotCertifiable, match="double precision"):
        _ = Problem(design, "single").region
