"""The filter's problem, against a plain simulation of the fallback."""

import numpy as np
import pytest

from support.planned import planned_design
from zonotube.codegen.project import pose


def test_the_fallbacks_path_begins_with_the_input_itself_and_its_feed_forward():
    design, rng = planned_design("rooms"), np.random.default_rng(0)
    problem, loop = pose(design), design.plan_loop
    d, s, u = (rng.normal(size=size) for size in (1, len(loop.A), 2))
    offsets, response = rng.normal(size=(design.fallback_horizon, 2)), problem.fallback.response
    path = response.free @ np.r_[d, s, u]
    path += (response.by_offsets() @ offsets.ravel()).reshape(path.shape)
    assert np.abs(loop.F).max() > 1e-3
    for stage, offset in enumerate(offsets):
        rows = design.rows.states @ s[: problem.entries] + design.rows.inputs @ u
        s = loop.A @ s + loop.B @ (u if stage else u - loop.F @ d)
        assert path[stage] == pytest.approx(np.r_[u, rows, s[: problem.entries]])
        u = loop.K @ s + offset
