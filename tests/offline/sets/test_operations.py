"""Each operation, on random sets of each kind, against points that are known to be in them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from support.sets import CONVEX, KINDS, assert_holds, cases, empty_sets, random_case, seeds
from zonotube.offline.errors import SpecError
from zonotube.offline.sets import CPZ, ConstrainedZonotope, Polytope, Zonotope, area, polygon

FACTORED = KINDS[1:]


def direction(seed, dimension=2):
    return np.random.default_rng(seed + 1).normal(size=dimension)


def close(value):
    return pytest.approx(value, abs=1e-3)


@given(st.integers(1, 3).flatmap(lambda dimension: cases(dimension=dimension)), seeds)
def test_members_and_samples_are_inside_and_below_the_support(case, seed):
    samples = case.set.sample(5, seed)
    assert len(samples) == 5
    points = np.vstack([case.members, samples])
    assert_holds(case.set, points)
    assert case.set.is_empty() is False
    along = direction(seed, case.set.dimension)
    assert (points @ along).max() <= case.set.support(along) + 1e-7


@given(cases(), seeds)
@settings(max_examples=15)
def test_a_point_beyond_the_support_is_outside_by_no_more_than_its_distance(case, seed):
    along = direction(seed)
    start = case.members[0]
    point = start + along * (case.set.support(along) - along @ start + 0.05) / (along @ along)
    answer = case.set.contains(point)
    assert answer.outside
    assert 0 < answer.distance <= np.abs(case.set.sample(100, seed) - point).max(axis=1).min()


@given(cases(), seeds, st.integers(1, 3))
@settings(max_examples=15)
def test_linear_map(case, seed, rows):
    matrix = np.random.default_rng(seed).normal(size=(rows, 2))
    image, along = matrix @ case.set, direction(seed, rows)
    assert_holds(image, case.members @ matrix.T)
    assert image.support(along) == close(case.set.support(along @ matrix))


@given(cases(), seeds, st.sampled_from([-2.0, 0.0, 0.5]))
def test_scaling_translation_and_projection(case, seed, scale):
    shift = direction(seed)
    moved = shift + -(scale * case.set) - 2 * shift
    assert_holds(moved, -scale * case.members - shift)
    assert moved.support(shift) == close(case.set.support(-scale * shift) - shift @ shift)
    assert case.set.project([1]).support([1]) == close(case.set.support([0, 1]))


@given(cases(), cases(), seeds)
def test_minkowski_sum(first, second, seed):
    total, along = first.set + second.set, direction(seed)
    assert_holds(total, first.members + second.members[::-1])
    exact = first.set.support(along) + second.set.support(along)
    if isinstance(total, CPZ):
        bounds = total.support_bounds(along, budget=30)
        assert bounds.lower - 1e-7 <= exact <= bounds.upper + 1e-3
    else:
        assert total.support(along) == close(exact)


@given(cases(), cases(), seeds)
def test_intersection(first, second, seed):
    moved = second.set + (first.members[0] - second.members[0])
    both = first.set & moved
    assert_holds(both, first.members[:1])
    for point in both.sample(3, seed):
        nearby = Polytope.box(point - 1e-6, point + 1e-6)
        assert not (first.set & nearby).is_empty()
        assert not (moved & nearby).is_empty()
    assert (first.set & (moved + np.array([100.0, 0.0]))).is_empty() is True


@given(cases(FACTORED), seeds)
@settings(max_examples=12)
def test_exact_sum_shares_factors(case, seed):
    shape, along = CPZ.of(case.set), direction(seed)
    assert np.abs(shape.exact_sum(-shape).G).sum() < 1e-14
    assert shape.exact_sum(shape).support(along) == close(2 * shape.support(along))
    assert len(shape.exact_sum(shape).b) == len(shape.b)


@given(cases(), seeds)
@settings(max_examples=12)
def test_conversion_and_compaction_keep_the_set(case, seed):
    along = direction(seed)
    for same in (CPZ.of(case.set), case.set.compact(), pickle.loads(pickle.dumps(case.set))):
        assert_holds(same, case.members)
        assert same.support(along) == close(case.set.support(along))


@given(cases(FACTORED), seeds)
@settings(max_examples=12)
def test_enclosures_hold_the_set(case, seed):
    points = np.vstack([case.members, case.set.sample(5, seed)])
    assert_holds(case.set.zonotope(), points)
    assert_holds(CPZ.of(case.set).constrained_zonotope(), points)
    assert_holds(Zonotope.box(*np.sort(case.set.bounding_box(), axis=0)), points)


@given(cases(FACTORED), cases(FACTORED), st.integers(2, 7), st.sampled_from([None, 0, 1]))
def test_reduction_is_small_and_outer(first, second, size, constraints):
    total = first.set + second.set
    reduced = total.reduce(size, constraints)
    cpz = CPZ.of(reduced)
    assert np.unique(np.hstack([cpz.E, cpz.R]), axis=1).shape[1] <= size
    assert constraints is None or len(reduced.b) <= constraints
    assert_holds(reduced, first.members + second.members)


def test_eliminating_a_repeated_constraint_cuts_nothing():
    row = np.array([0.3, 0.7, 0.11])
    shape = ConstrainedZonotope([0, 0, 0], np.eye(3), [row, row / 3, row * 7], [0.1, 0.1 / 3, 0.7])
    assert_holds(shape.reduce(3, 1), shape.sample(20, 0))


@given(cases(CONVEX), seeds)
def test_erosion_leaves_exactly_room_for_the_set(case, seed):
    room = Polytope.slabs(np.vstack([np.eye(2), direction(seed)]), [-30] * 3, [30] * 3)
    eroded = room.erode(case.set)
    assert room.includes(case.set + eroded * (1 - 1e-9))
    assert not room.includes(case.set + eroded * 1.01)


@given(cases(["polytope"]), seeds)
def test_preimage_under_a_singular_matrix(case, seed):
    matrix = np.outer(case.members[0], [1.0, 0.0, 1.0])
    before = case.set.preimage(matrix)
    assert [0.25, 7.0, 0.75] in before
    for point in np.random.default_rng(seed).normal(size=(10, 3)):
        assert (point in before) == (matrix @ point in case.set)


@given(cases(CONVEX[1:]), cases(CONVEX[1:]), seeds)
def test_proven_inclusion_is_true_inclusion(first, second, seed):
    assert first.set.proven_inside(first.set)
    assert first.set.proven_inside(first.set + Zonotope.box([-1, -1], [1, 1]))
    assert not (first.set + Zonotope.box([0, 0], [0.1, 0.1])).proven_inside(first.set)
    small = 0.2 * (first.set - first.members[0]) + second.members.mean(axis=0)
    if small.proven_inside(second.set):
        assert_holds(second.set, polygon(small))


@given(seeds)
def test_polygon_and_area_agree_with_the_convex_hull(seed):
    shape = random_case("zonotope", seed).set
    signs = 2 * (np.arange(16)[:, None] >> np.arange(4) & 1) - 1
    hull = ConvexHull(shape.c + signs @ shape.G.T)
    assert len(polygon(shape)) == len(hull.vertices)
    assert area(shape) == pytest.approx(hull.volume)


@pytest.mark.parametrize("empty", empty_sets())
@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_set_stays_empty(empty, kind):
    other = random_case(kind, 0).set
    results = [empty, empty + other, other + empty, empty & other, other & empty]
    for result in [*results, np.ones((2, 2)) @ empty, empty.compact(), 0 * empty]:
        assert result.is_empty() is True
        assert result.contains([0, 0]).outside
        assert result.support([1, 0]) == -np.inf
        assert result.sample(3, 0).shape == (0, 2)
    assert Polytope.box([5, 5], [6, 6]).includes(empty)


@pytest.mark.parametrize(
    "point", [Zonotope([1, 2], []), CPZ([1, 2], [], []), Polytope.box([1, 2], [1, 2])]
)
def test_a_single_point(point):
    assert [1, 2] in point
    assert point.contains([1, 2.5]).outside
    assert point.support([1, 1]) == pytest.approx(3)
    np.testing.assert_allclose((point + point).sample(2, 0), [[2, 4], [2, 4]])
    assert (point & point).is_empty() is False
    assert (point & (point + np.array([0, 1]))).is_empty() is True


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0.0), (1e6, 0.0), (1e-2, 1e5)])
def test_answers_do_not_depend_on_the_units(kind, scale, shift):
    case = random_case(kind, 3)
    moved = scale * case.set + np.full(2, shift)
    assert all(moved.contains(scale * member + shift).inside for member in case.members)
    reach = case.set.support([1, 0])
    assert (moved.support([1, 0]) - shift) / scale == close(reach)
    assert moved.contains(scale * np.array([reach + 0.05, case.members[0, 1]]) + shift).outside


def test_an_unbounded_polytope():
    half = Polytope([[1, 0]], [1])
    assert (half.support([1, 0]), half.support([0, 1])) == (1, np.inf)
    assert area(half & Zonotope.box([0, 0], [2, 2])) == pytest.approx(2)
    assert Polytope.box([0, 0], [1, 1]).erode(half).is_empty()
    with pytest.raises(SpecError, match="unbounded"):
        half + half


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Zonotope([0, 0], [[1, 2]]), r"G must have shape \(2, any\)"),
        (lambda: Zonotope([0, np.nan], np.eye(2)), "c must be finite"),
        (lambda: Zonotope([0, 0], [[1, 2], [3]]), "rectangular"),
        (lambda: Zonotope([0], [[1, 2]], ids=[1, 1]), "distinct"),
        (lambda: Zonotope.box([1], [0]), "must not exceed"),
        (lambda: CPZ([0], [[1]], [[-1]]), "whole numbers"),
        (lambda: CPZ([0], [[1]], [[0.5]]), "whole numbers"),
        (lambda: CPZ([0], [[1, 1]], [[1]]), "E must have shape"),
        (lambda: CPZ([0], [[1]], [[1]], A=[[1]]), "together"),
        (lambda: CPZ([0], [[1]], [[1]], [[1]], [0], [[1], [1]]), "R must have shape"),
        (lambda: Zonotope([0], [[1]]) + Zonotope([0, 0], np.eye(2)), "dimensions 1 and 2"),
        (lambda: Zonotope([0], [[1]]).project([1]), "axes"),
        (lambda: Zonotope([0, 0], np.eye(2)).reduce(1), "at least 2"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(SpecError, match=message):
        make()
