"""CPZs against published values, formulas and brute force."""

import numpy as np
import pytest
from hypothesis import given
from matplotlib.figure import Figure

from support.sets import assert_witness, empty_sets, monomials, random_case, seeds
from zonotube.offline.errors import SpecError
from zonotube.offline.sets import CPZ, Polytope, Verdict, Zonotope, plot, polygon
from zonotube.offline.sets.plotting import raster

CORA = CPZ(
    c=[0, 0],
    G=[[1, 0, 1, -1], [0, 1, 1, 1]],
    E=[[1, 0, 1, 2], [0, 1, 1, 0], [0, 0, 1, 1]],
    A=[[1, -0.5, 0.5]],
    b=[0.5],
    R=[[0, 1, 2], [1, 0, 0], [0, 1, 0]],
)
PARABOLA = CPZ([0, 0], np.eye(2), [[1, 2]])


def ring(inner):
    """The points between the radii `inner` and 1."""
    A, b = [[1, 1, (1 - inner**2) / 2]], [(1 + inner**2) / 2]
    return CPZ([0, 0], np.eye(2), np.eye(3)[:, :2], A, b, np.diag([2, 2, 1]))


def test_the_bounding_box_of_coras_example():
    lower, upper = CORA.bounding_box()
    np.testing.assert_allclose([lower, upper], [[-1.5, -1], [2.5, 2]], atol=1e-4)
    assert (lower <= [-1.5, -1]).all() and (upper >= [2.5, 2]).all()


@given(seeds)
def test_support_bounds_bracket_a_dense_grid(seed):
    shape = random_case("polynomial", seed).set
    along = np.random.default_rng(seed).normal(size=2)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 3), axis=-1).reshape(-1, 3)
    best = ((shape.c + monomials(grid, shape.E) @ shape.G.T) @ along).max()
    assert best <= shape.support_bounds(along, budget=0).upper + 1e-12
    bounds = shape.support_bounds(along, gap=1e-4)
    assert best - 1e-12 <= bounds.upper <= bounds.lower + 0.05
    assert along @ (shape.c + shape.G @ monomials(bounds.factors, shape.E)) == pytest.approx(
        bounds.lower
    )


@given(seeds)
def test_membership_in_a_ring_is_decided(seed):
    shape = ring(0.6)
    for point in np.random.default_rng(seed).uniform(-1.1, 1.1, (4, 2)):
        radius, answer = np.hypot(*point), shape.contains(point)
        assert bool(answer) == (0.6 <= radius <= 1)
        if answer:
            assert_witness(shape, answer.factors, point)
        else:
            assert 0 < answer.distance <= max(0.6 - radius, radius - 1)


def test_a_failed_search_is_unknown_and_has_no_truth_value():
    shape = ring(0.9) + Zonotope([0, 0], [[0.3, 0.3], [0.3, -0.3]])
    answer = shape.contains([0.0, 0.2], budget=0)
    assert answer.verdict is Verdict.UNKNOWN
    with pytest.raises(ValueError, match="unknown"):
        bool(answer)
    assert shape.contains([0.0, 0.2]).outside


def test_the_printed_inclusion_conditions_accept_a_box_inside_a_parabola():
    box = Zonotope.box([-1, -1], [1, 1])
    gamma, Gamma = np.zeros(2), np.eye(2)
    assert np.array_equal(box.c, PARABOLA.c + PARABOLA.G @ gamma)
    assert np.array_equal(box.G, PARABOLA.G @ Gamma)
    assert (np.linalg.pinv(PARABOLA.E.T) @ np.log(np.abs(gamma) + Gamma.sum(axis=1)) <= 0).all()
    assert [0, 0.5] in box
    assert PARABOLA.contains([0, 0.5]).outside
    with pytest.raises(SpecError, match="only proven inside"):
        box.proven_inside(PARABOLA)


def test_copies_shifted_by_the_tubes_vertices_let_a_small_obstacle_through():
    free, tube = ring(0.05), Zonotope.box([-0.2, -0.2], [0.2, 0.2])
    copies = CPZ.of(Zonotope.box([-1, -1], [1, 1]))
    for vertex in polygon(tube):
        copies = copies & (free - vertex)
    nominal = np.array([0.1, 0.0])
    assert nominal in copies
    assert [0, 0] in tube + nominal
    assert free.contains([0, 0]).outside


def test_a_raster_shows_the_hole_of_a_ring():
    x, y, inside, thin = raster(ring(0.6), 100)
    radius = np.hypot(x[:, None], y)
    clear = np.minimum(np.abs(radius - 0.6), np.abs(radius - 1)) > 0.03
    assert np.array_equal(inside[clear], ((radius > 0.6) & (radius < 1))[clear])
    assert not len(thin)


def test_a_curve_is_drawn_from_samples():
    *_, inside, thin = raster(PARABOLA, 100)
    assert not inside.any()
    assert len(thin) > 1000
    np.testing.assert_allclose(thin[:, 1], thin[:, 0] ** 2)


@pytest.mark.parametrize(
    "shape", [CORA, PARABOLA, Polytope.box([0, 1], [2, 3]), Zonotope([1, 1], [[1], [2]])]
)
def test_a_plot_spans_the_set_and_has_its_label(shape):
    ax = plot(shape, Figure().subplots(), axes=(1, 0), label="set", resolution=60)
    np.testing.assert_allclose(ax.dataLim.get_points()[:, ::-1], shape.bounding_box(), atol=0.2)
    assert ax.get_legend_handles_labels()[1] == ["set"]


@pytest.mark.parametrize("empty", empty_sets())
def test_an_empty_set_draws_nothing(empty):
    assert not np.isfinite(plot(empty, Figure().subplots()).dataLim.get_points()).any()
