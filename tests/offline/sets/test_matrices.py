"""Matrix sets against sampled matrices, and their exact product against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings

from support.sets import KINDS, assert_holds, cases, empty_sets, monomials, seeds
from zonotube.offline.errors import SpecError
from zonotube.offline.sets import (
    CMZ,
    CPMZ,
    CPZ,
    IntervalMatrix,
    MatrixSet,
    MatrixZonotope,
    Zonotope,
)

entries = cases(KINDS[1:], dimension=4)


def square(case):
    return MatrixSet.of(case.set, (2, 2)), case.members.reshape(-1, 2, 2)


def assert_holds_matrices(shape, matrices):
    assert_holds(shape.entries, matrices.reshape(len(matrices), -1))


@given(seeds)
def test_the_product_is_exact_factor_by_factor(seed):
    random = np.random.default_rng(seed)
    value = dict(zip([1, 2, 3, 4], random.uniform(-1, 1, 4), strict=True))
    left, right = [value[1], value[2], value[3]], [value[4], value[2]]
    C, G, A = (random.normal(size=size) for size in [(3, 2), (4, 3, 2), (2, 1, 2)])
    E, R = random.integers(0, 3, (3, 4)), random.integers(1, 3, (3, 2))
    matrices = CPMZ(C, G, E, A, np.tensordot(monomials(left, R), A, 1), R, ids=[1, 2, 3])
    c, H, F = random.normal(size=2), random.normal(size=(2, 3)), random.integers(0, 3, (2, 3))
    vectors = CPZ(c, H, F, [[1.0]], [right[0] * right[1]], [[1], [1]], ids=[4, 2])

    product = matrices @ vectors
    factors = [value[name] for name in product.ids]
    expected = (C + np.tensordot(monomials(left, E), G, 1)) @ (c + H @ monomials(right, F))
    np.testing.assert_allclose(product.c + product.G @ monomials(factors, product.E), expected)
    assert len(product.b) == 3
    np.testing.assert_allclose(product.A @ monomials(factors, product.R), product.b, atol=1e-12)


def test_one_matrix_applied_twice_is_not_two_matrices():
    gain, one = MatrixZonotope([[0]], [[[1]]]), Zonotope([1], [])
    another = MatrixZonotope([[0]], [[[1]]])
    np.testing.assert_allclose((gain @ (gain @ one)).bounding_box(), [[0], [1]], atol=1e-5)
    np.testing.assert_allclose((gain @ (another @ one)).bounding_box(), [[-1], [1]], atol=1e-5)


@given(entries, cases())
def test_the_product_holds_every_product(first, second):
    shape, matrices = square(first)
    assert_holds(shape @ second.set, np.einsum("kij,kj->ki", matrices, second.members)[:2])


@given(entries, entries, seeds)
def test_maps_sums_and_intersections(first, second, seed):
    (shape, matrices), (other, others) = square(first), square(second)
    random = np.random.default_rng(seed)
    left, right = random.normal(size=(1, 2)), random.normal(size=(2, 3))
    assert_holds_matrices(left @ shape @ right, left @ matrices @ right)
    assert_holds_matrices(2 * shape + -other, (2 * matrices - others)[:2])
    assert_holds_matrices(shape & (matrices[0] - others[0] + other), matrices[:1])


@given(entries, seeds)
@settings(max_examples=5)
def test_enclosures_hold_members_and_samples(case, seed):
    shape, matrices = square(case)
    matrices = np.concatenate([matrices, shape.sample(2, seed)])
    for outer in (shape.interval(), shape.matrix_zonotope(), shape.reduce(4), shape.compact()):
        assert_holds_matrices(outer, matrices)
    assert np.sum(matrices[0] * matrices[1]) <= shape.support(matrices[1]) + 1e-7


def test_a_cmz_keeps_its_constraint():
    shape = CMZ(np.eye(2), [[[1, 0], [0, 0]], [[0, 0], [0, 1]]], [[[1]], [[1]]], [[1]])
    assert np.diag([1.25, 1.75]) in shape
    assert np.eye(2) not in shape
    np.testing.assert_allclose(shape.interval().lower, np.eye(2), atol=1e-9)
    assert isinstance(shape @ np.eye(2), CMZ)
    assert isinstance(shape.matrix_zonotope(), MatrixZonotope)


@given(seeds)
def test_an_interval_inverse_holds_the_inverse_of_each_corner(seed):
    random = np.random.default_rng(seed)
    center, radius = random.normal(size=(3, 3)), random.uniform(0, 0.05, (3, 3))
    corners = center + radius * random.choice([-1, 1], (200, 3, 3))
    enclosure = IntervalMatrix(center - radius, center + radius).inverse()
    if enclosure is None:
        assert np.linalg.svd(center)[1][-1] < 0.25
    else:
        inverses = np.linalg.inv(corners)
        assert (enclosure.lower <= inverses).all() and (inverses <= enclosure.upper).all()


def test_an_interval_with_a_singular_member_has_no_inverse():
    assert IntervalMatrix([[1, 1], [1, 1]], [[1, 1], [1, 3]]).inverse() is None
    assert IntervalMatrix(np.ones((2, 2)), np.ones((2, 2))).inverse() is None


@pytest.mark.parametrize("empty", empty_sets()[1:])
def test_an_empty_matrix_set(empty):
    shape = MatrixSet.of(empty, (1, 2))
    assert shape.is_empty()
    assert (shape @ Zonotope([1, 1], np.eye(2))).is_empty()
    assert shape.sample(2, 0).shape == (0, 1, 2)
    with pytest.raises(SpecError, match="empty"):
        shape.interval()
