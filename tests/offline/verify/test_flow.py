"""The checker's control points enclose a continuous path, and its claims about them can fail."""

import decimal

import numpy as np
import pytest

import zonotube
from support.continuous import TICKS, FinePlant, continuous_spec
from support.stored import broken, change, named, plus, stored, to
from zonotube.offline.verify.exact import EXACT
from zonotube.offline.verify.flow import control_points
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import root


@pytest.mark.parametrize("pieces", [None, [[0], [0]]])
def test_the_path_lies_among_the_control_points_and_ends_at_the_last(pieces):
    """With one piece for each span, the cubics miss by far more than rounding."""
    design, content, rng = named("between"), stored("between"), np.random.default_rng(0)
    content["between"]["pieces"] = pieces or content["between"]["pieces"]
    with decimal.localcontext(EXACT):
        points = list(control_points(Problem(root(content))))
        middles = np.array([point.middle for point in points], dtype=float)
        radii = np.array([point.radii for point in points], dtype=float)
    model, centre, scale, n = design.model, design.reference, design.scale, len(design.states)
    z = np.r_[centre.x[:n], np.zeros(len(design.cells))]
    plant = FinePlant(continuous_spec(4, "delay", "lag"), z[:n])
    for u in rng.uniform(-0.3, 0.3, (20, 1)):
        xi = np.r_[(z - centre.x) / scale.x, (u - centre.u) / scale.u, 1]
        path = (plant.step(u, 0.0) - centre.x[:n]) / scale.x[:n]
        assert np.abs(xi).max() <= 1
        assert path[TICKS] == pytest.approx(middles[-1] @ xi, abs=1e-12)
        for direction in rng.normal(size=(20, n)):
            most = (middles @ xi @ direction + radii @ np.abs(direction)).max()
            assert (path @ direction).max() <= max(most, xi[:n] @ direction) + 1e-12
        z = model.A @ z + model.B @ u + model.c


@pytest.mark.parametrize(
    ("path", "edit", "claim"),
    [
        ("between.model.A", 1 + 1e-6, "sampling"),
        ("inputs.0.delay", 1 + 1e-6, "sampling"),
        ("between.margins", 0.8, "between-samples"),
        ("between.margins", 1.01, "stages"),
        ("between.leads", 0.0, "between-samples"),
        ("between.leads", plus(0.1), "between-samples"),
        ("between.pieces.0", lambda cut: cut[:-1], "between-samples"),
        ("between.kept", to(False), "stages"),
        ("rows.limits.upper", plus(5e-3), "between-samples"),
        ("noise.generators", 1.5, "between-samples"),
    ],
)
def test_an_edit_breaks_its_claim(path, edit, claim):
    assert claim in broken(change(stored("between"), path, edit))


def test_a_sample_must_start_a_whole_noise_inside_the_limit():
    """An integrator's other control points need only half of it, as the next sample has room."""
    spec = {
        "edition": 3,
        "sample_time": 1.0,
        "states": {"x": {"min": -1.0, "max": 1.0, "setpoint": 0.0}},
        "inputs": {"u": {"min": -1.0, "max": 1.0}},
        "model": {"continuous": True, "A": [[0.0]], "B": [[0.5]]},
        "noise": {"bound": [0.02]},
    }
    content = zonotube.design(spec).to_dict()
    assert list(broken(change(content, "between.leads", 0.99))) == ["between-samples"]
