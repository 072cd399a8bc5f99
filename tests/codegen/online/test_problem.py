"""The numbers that the C is given: margins in exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from support import example
from zonotube.codegen.project import pose
from zonotube.offline.errors import NotCertifiable


@pytest.mark.parametrize(("precision", "real"), [("double", np.float64), ("single", np.float32)])
def test_a_point_that_passes_a_row_is_exactly_inside_it(precision, real):
    design, rng = example("oscillator"), np.random.default_rng(0)
    problem, rows = pose(design, precision), design.terminal.polytope
    checked, passed = problem.plan.checked.terminal, 0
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


def test_a_region_that_single_precision_cannot_evaluate_is_refused():
    design = example("crescent")
    design = replace(design, nonconvex=replace(design.nonconvex, tolerance=1e-7))
    assert pose(design).region.tolerance < 1e-7
    with pytest.raises(NotCertifiable, match="double precision"):
        _ = pose(design, "single").region
