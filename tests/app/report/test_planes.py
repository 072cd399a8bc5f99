"""The outlines that the report draws, against known areas and the compiled controller."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.path import Path

from support import example
from support.features import feature_controller
from support.proof import small
from support.stored import named
from zonotube.codegen import project
from zonotube.offline.design import KeepOut, Layer, Slabs
from zonotube.report.margins import design_margins
from zonotube.report.planes import Plane, planes


def area(outline):
    """Holes count against it only if they run the other way round."""
    signed = [x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, outline)]
    return abs(sum(signed)) / 2


def test_a_region_has_its_true_area():
    (plane,) = planes(example("crescent"))
    assert area(plane.free_space()) == pytest.approx(20 * 12, rel=0.01)


def test_keep_outs_are_holes():
    everywhere = Slabs(np.eye(4), -np.ones(4), np.ones(4))
    outline = planes(example("rover"))[0].layer(Layer(everywhere, (0,)))
    assert len(outline) == 3
    assert area(outline) == pytest.approx(13 * 10 - np.pi * 1.5**2 - 2 * 1.5, rel=0.01)


def test_planes_show_the_keep_outs_first_and_each_state_once():
    assert [plane.states for plane in planes(example("rover"))] == [(0, 1), (2, 3)]


@pytest.mark.parametrize(("height", "expected"), [(0.0, 1.0), (0.6, 0.64), (1.1, 0.0)])
def test_a_ball_is_sliced_at_the_reference(height, expected):
    design = example("rover")
    ball = KeepOut("ellipsoid", (2, 0, 1), np.array([height, -5.0, 1.0]), np.ones(3))
    outline = Plane(design, (0, 1)).keep_out(ball)
    assert area(outline) == pytest.approx(np.pi * expected, rel=0.01)


@pytest.mark.parametrize("name", ["oscillator", "crescent"])
def test_the_feasible_region_is_where_the_controller_starts_certified(name, tmp_path):
    design = example(name)
    controller = project.build(design, tmp_path)
    (curve,) = planes(design)[0].feasible(controller)
    points = np.random.default_rng(0).uniform(
        design.limits.x.lower, design.limits.x.upper, (300, 2)
    )
    certified = []
    for point in points:
        controller.reset()
        certified.append(controller.step(point).status.certified)
    assert 0 < np.mean(certified) < 1
    assert np.mean(Path(curve).contains_points(points) == certified) > 0.97


@pytest.mark.parametrize(
    ("name", "kind"), [("mass", "growing"), ("mass", "tracking"), ("rooms", "rigid")]
)
def test_the_feasible_region_follows_the_tube_the_rows_and_the_steady_states(name, kind):
    controller = feature_controller(name, kind)
    design, certified = controller.design, []
    (curve,) = planes(design)[0].feasible(None)
    limits = design.limits.x
    points = np.random.default_rng(0).uniform(limits.lower[:2], limits.upper[:2], (300, 2))
    for point in points:
        controller.reset(held_input=design.reference.u)
        d = design.reference.d if design.disturbances else None
        certified.append(controller.step(point, d).status.certified)
    assert 0 < np.mean(certified) < 1
    assert np.mean(Path(curve).contains_points(points) == certified) > 0.98


def test_the_feasible_interval_of_an_integrator():
    design = small("line")
    (curve,) = planes(design)[0].feasible(None)
    travel = design.horizon * 0.5 * design.tightened.u.upper[0] * design.scale.u[0]
    terminal = planes(design)[0].layer(design.terminal)[0][:, 0].max()
    assert curve[:, 0].max() == pytest.approx(terminal + travel + design.tube.upper[0])


def test_margins_add_up_to_the_proven_tube():
    design = example("weather")
    margins = design_margins(design)
    assert [margin.needed for margin in margins[:4:2]] == pytest.approx(design.tube.upper, rel=1e-3)
    assert max(margin.share for margin in margins) == pytest.approx(design.share, rel=1e-3)
    assert all(margin.parts["disturbance"] > 0 for margin in margins)
    assert all(0 <= margin.parts["reserve"] < 0.1 * margin.needed for margin in margins)


@pytest.mark.parametrize("name", ["rooms/tracking", "servo/tracking", "pipe/rigid", "estimated"])
def test_the_tightest_margin_is_the_share_and_its_causes_are_known(name):
    design = named(name)
    margins = design_margins(design)
    assert max(margin.share for margin in margins) == pytest.approx(design.share, rel=0.01)
    most = 0.1 if design.growing else 0.3
    assert all(-1e-9 <= margin.parts["reserve"] < most * margin.needed for margin in margins)


def test_an_absent_limit_has_no_margin():
    design = small("line")
    unlimited = replace(design, inputs=(replace(design.inputs[0], lower=None, upper=None),))
    assert [(each.signal.name, each.side) for each in design_margins(unlimited)] == [
        ("level", "max")
    ]
