"""The tabulated laws against DAQP."""

import numpy as np
import pytest

from support import example
from support.core import ReferenceQP
from support.features import feature_design, optimal_plan
from zonotube.codegen.native import explicit
from zonotube.codegen.project import pose


def test_each_law_is_optimal_across_its_piece():
    design = example("oscillator")
    pieces, border = explicit.find_pieces(pose(design))
    reference = ReferenceQP(design)
    assert len(pieces) > 10
    for piece in pieces:
        for point in 0.99 * piece.corners + 0.01 * piece.corners.mean(axis=0):
            states, _, _ = reference.solve(design.reference.x + design.scale.x * point[:-1])
            start = design.reference.x + design.scale.x * (piece.law @ point)[:2]
            assert start == pytest.approx(states[0], abs=1e-4)
    for x in np.random.default_rng(0).uniform(
        design.limits.x.lower, design.limits.x.upper, (300, 2)
    ):
        beyond = (border @ np.append((x - design.reference.x) / design.scale.x, 1) > 0).any()
        assert beyond == (reference.solve(x) is None)


def test_with_tracking_each_law_is_optimal_for_every_target():
    design = feature_design("mass")
    problem = pose(design)
    pieces, _ = explicit.find_pieces(problem)
    assert len(pieces) > 10
    for piece in pieces:
        for point in 0.99 * piece.corners + 0.01 * piece.corners.mean(axis=0):
            plan = piece.law @ point
            u = design.reference.u + design.scale.u * (problem.plan.loop.K @ plan[:3] + plan[3])
            assert u == pytest.approx(optimal_plan(design, point[:2], point[2:3]), abs=1e-4)
