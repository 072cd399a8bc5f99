"""A design's sets in user units, against the definition of a layer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import support
from zonotube.offline.design import Layer, Slabs
from zonotube.offline.layer_sets import design_sets, layer_contains, layer_set, terminal_cpz
from zonotube.offline.sets import CPZ, Polytope


def points_in_limits(design, count):
    box = design.limits.x
    return np.random.default_rng(0).uniform(box.lower, box.upper, (count, len(box.lower)))


def free_space(design, steps=1):
    """The states within the limits whose first nominal steps are free."""
    box, reference, scale = design.limits.x, design.reference.x, design.scale.x
    limits = Slabs(
        np.eye(len(scale)), (box.lower - reference) / scale, (box.upper - reference) / scale
    )
    return Layer(limits, (0,) * steps)


def assert_agree(design, layer, shape, points, each=8):
    inside = layer_contains(design, layer, points)
    assert inside.any() and not inside.all()
    for point in points[inside][:each]:
        assert shape.contains(point).inside
    for point in points[~inside][:each]:
        assert shape.contains(point).outside


def test_convex_sets_are_polytopes_in_user_units():
    design = support.example("radiator")
    sets = design_sets(design)
    assert isinstance(sets.terminal, Polytope)
    lower, upper = sets.tube.bounding_box()
    np.testing.assert_allclose([lower, upper], [design.tube.lower, design.tube.upper], rtol=0.01)
    assert design.reference.x in sets.core
    assert sets.scenario.includes(sets.core)
    assert sets.outer.includes(sets.scenario)
    assert sets.settled.includes(sets.outer + sets.tube)
    assert_agree(design, design.terminal, terminal_cpz(design), points_in_limits(design, 100))


def test_crescents_terminal_set_is_nonconvex():
    design = support.example("crescent")
    shape = terminal_cpz(design)
    points = points_in_limits(design, 20_000)
    members = points[layer_contains(design, design.terminal, points)]
    pairs = members[ConvexHull(members).simplices]
    dented = pairs[~layer_contains(design, design.terminal, pairs.mean(axis=1))]
    first, second = max(dented, key=lambda pair: np.linalg.norm(pair[0] - pair[1]))
    assert shape.contains(first).inside
    assert shape.contains(second).inside
    assert shape.contains((first + second) / 2).outside


@pytest.mark.parametrize("name", ["crescent", "rover"])
def test_the_cpz_agrees_with_the_layer(name):
    design = support.example(name)
    points = points_in_limits(design, 20_000)
    for layer in (design.terminal, design.layers.scenario, design.layers.outer):
        shape = layer_set(design, layer)
        in_polytope = layer_contains(design, replace(layer, levels=()), points)
        dented = points[in_polytope & ~layer_contains(design, layer, points)]
        assert all(shape.contains(point).outside for point in dented[:3])
        assert_agree(design, layer, shape, points, each=3)
        assert layer_contains(design, layer, shape.sample(10, seed=0)).mean() >= 0.9


def test_the_regions_mask_is_its_formula():
    design = support.example("crescent")
    points = points_in_limits(design, 5000)
    expected = np.abs(points[:, 1] - 0.06 * points[:, 0] ** 2) <= 6
    assert np.array_equal(layer_contains(design, free_space(design), points), expected)


def test_both_keep_out_shapes_become_equalities():
    design = support.example("rover")
    layer, points = free_space(design, steps=2), points_in_limits(design, 3000)
    later = (
        design.reference.x
        + (points - design.reference.x) @ (design.model.A + design.model.B @ design.gain).T
    )
    hits = [
        hit
        for position in (points[:, :2], later[:, :2])
        for hit in (
            np.hypot(*(position - [-4.5, 0.2]).T) < 1.5,
            ((position > [-1.5, 1.0]) & (position < [0.5, 2.5])).all(axis=1),
        )
    ]
    assert np.array_equal(layer_contains(design, layer, points), ~np.any(hits, axis=0))
    shape = layer_set(design, layer)
    assert isinstance(shape, CPZ)
    for hit in hits:
        assert shape.contains(points[hit][0]).outside
    assert_agree(design, layer, shape, points)
