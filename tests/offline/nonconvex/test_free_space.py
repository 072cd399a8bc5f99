import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zonotube
from support import example
from support import reference_sets as sets
from support.logged import known_plant
from zonotube.offline.design import KeepOut, Layer
from zonotube.offline.layer_sets import layer_contains
from zonotube.offline.nonconvex import keep_outs
from zonotube.offline.polytopes.slabs import from_tube

# 1 ≤ |x - (2, 0)|² ≤ 9, through a slack factor.
RING = {
    "c": [2.0, 0.0],
    "G": [[3.2, 0.0], [0.0, 3.2]],
    "E": [[1, 0], [0, 1], [0, 0]],
    "A": [[10.24, 10.24, -4.0]],
    "b": [5.0],
    "R": [[2, 0, 0], [0, 2, 0], [0, 0, 1]],
}
HEXAGON = {"c": [0.0, 0.0], "G": [[2.0, 0.0, 1.0], [0.0, 2.0, 1.0]], "E": np.eye(3, dtype=int)}


def planar(**extra):
    return known_plant(0.9 * np.eye(2), np.eye(2), 0.05, state_limit=6.0) | extra


def tube_around(design, points):
    """Each point plus each vertex of the tube, and points between those."""
    vertices = sets.corners(*sets.half_spaces(from_tube(design.tube))) * design.scale.x
    weights = np.random.default_rng(0).dirichlet(np.ones(len(vertices)), 10)
    return (points[:, None] + np.vstack([vertices, weights @ vertices])).reshape(
        -1, points.shape[1]
    )


def tightened_points(design, count=3000):
    limits = design.limits.x
    points = np.random.default_rng(1).uniform(
        limits.lower, limits.upper, (count, len(limits.lower))
    )
    layer = Layer(design.layers.settled, (1,))
    return points[layer_contains(design, layer, points)]


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_a_grown_ellipsoid_holds_the_sum_and_is_tight(seed, n):
    random = np.random.default_rng(seed)
    radii, half = 10.0 ** random.uniform(-3, 0, (2, n))
    outer, _ = keep_outs.grown(KeepOut("ellipsoid", tuple(range(n)), np.zeros(n), radii), half)
    directions = random.normal(size=(500, n))
    surface = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert (np.linalg.norm((np.abs(surface) + half) / outer.radii, axis=1) <= 1).all()
    assert (outer.radii <= np.sqrt(n) * 1.01 * (radii + half)).all()


@given(st.integers(0, 10_000), st.sampled_from(["box", "ellipsoid"]))
def test_a_separator_lies_between_the_origin_and_the_keep_out(seed, shape):
    random = np.random.default_rng(seed)
    radii = 10.0 ** random.uniform(-2, 1, 2)
    center = radii * random.uniform(1.01, 3, 2) * random.choice([-1, 1], 2)
    normal, offset = keep_outs.separator(
        KeepOut(shape, (0, 2), center, radii), random.uniform(0.1, 1, 3)
    )
    units = random.normal(size=(200, 2))
    units /= np.linalg.norm(units, np.inf if shape == "box" else 2, axis=1, keepdims=True)
    assert offset > 0
    assert normal[1] == 0
    assert ((center + radii * units) @ normal[[0, 2]] >= offset - 1e-12).all()


def test_an_obstacle_between_the_tubes_vertices_is_kept_out_of_it():
    center = np.array([2.0, 1.0])
    obstacle = {"states": ["x0", "x1"], "center": center, "radii": [0.001, 0.001]}
    design = zonotube.design(planar(keep_out=[obstacle]))
    vertices = sets.corners(*sets.half_spaces(from_tube(design.tube))) * design.scale.x
    assert (np.linalg.norm(vertices, axis=1) > 0.05).all()
    covering = center - np.vstack([vertices, vertices / 2, [0, 0]])
    assert not layer_contains(design, Layer(design.layers.settled, (1,)), covering).any()


def test_the_tube_around_the_tightened_crescent_stays_in_it():
    design = example("crescent")
    x1, x2 = tube_around(design, tightened_points(design)).T
    assert len(x1) > 1000
    assert np.abs(x1).max() <= 10
    assert 5.5 < np.abs(x2 - 0.06 * x1**2).max() <= 6


def test_a_region_with_a_constraint_is_tightened_soundly():
    design = zonotube.design(planar(region=RING))
    radii = np.linalg.norm(tube_around(design, tightened_points(design)) - RING["c"], axis=1)
    assert 1 <= radii.min() < 1.3
    assert 2.8 < radii.max() <= 3


def test_a_region_with_more_factors_than_states_is_tightened_soundly():
    design = zonotube.design(planar(region=HEXAGON))
    points = tube_around(design, tightened_points(design))
    assert 2.8 < np.abs(points).max() <= 3
    assert np.abs(points[:, 0] - points[:, 1]).max() <= 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"keep_out": [{"states": ["x1"], "min": [-1], "max": [1]}]}, "x1 = 0.* inside keep_out 1"),
        ({"keep_out": [{"states": ["x0"], "min": [0.01], "max": [1]}]}, "may touch keep_out 1"),
        ({"region": RING | {"c": [0.0, 0.0]}}, "outside the region"),
        ({"region": HEXAGON | {"G": 0.01 * np.array(HEXAGON["G"])}}, "fit in the region"),
        ({"region": {"c": [-1, 0], "G": [[4, 0], [0, 2]], "E": [[2, 0], [0, 1]]}}, "folds"),
        ({"region": {"c": [0, 0], "G": [[1, 0], [0, 1]], "E": [[1, 2]]}}, "flat"),
    ],
)
def test_what_cannot_be_proven_free_is_refused(change, message):
    with pytest.raises(zonotube.NotCertifiable, match=message):
        zonotube.design(planar(**change))


def test_an_empty_region_is_named():
    with pytest.raises(zonotube.SpecError, match="empty"):
        zonotube.design(planar(region=RING | {"b": [30.0]}))
