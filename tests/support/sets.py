"""Random sets of every kind, each with members that are known from its definition alone."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from zonotube.offline.sets import CPZ, ConstrainedZonotope, Polytope, Zonotope

CONVEX = ("polytope", "zonotope", "constrained")
KINDS = (*CONVEX, "polynomial", "cpz")
MEMBERS = 4

seeds = st.integers(0, 2**32 - 1)


@dataclass(frozen=True)
class Case:
    set: object
    members: np.ndarray


def monomials(factors, exponents):
    return np.prod(np.asarray(factors)[..., None] ** exponents, axis=-2)


def random_case(kind, seed, dimension=2, flat=False):
    """With `flat`, the set has no thickness in one direction."""
    random = np.random.default_rng(seed)
    c = random.normal(size=dimension)
    if kind == "polytope":
        return _polytope(random, c, flat)
    G = random.normal(size=(dimension, 4))
    if flat:
        G[-1] = G[0] * random.integers(2) * (dimension > 1)
    # The members differ in the last two factors only, and those are in no constraint.
    factors = random.uniform(-1, 1, (MEMBERS, 4))
    factors[:, :2] = factors[0, :2]
    if kind == "zonotope":
        return Case(Zonotope(c, G), c + np.sign(factors.round()) @ G.T)
    if kind == "constrained":
        A = random.normal(size=(1, 4))
        A[0, 2:] = np.linalg.svd(factors[:2, 2:] - factors[1:2, 2:])[2][1]
        factors[2:] = np.array([[0.3, 0.7], [0.8, 0.2]]) @ factors[:2]
        return Case(ConstrainedZonotope(c, G, A, A @ factors[0]), c + factors @ G.T)
    factors = factors[:, :3]
    E = random.integers(0, 3, (3, 4))
    members = c + monomials(factors, E) @ G.T
    if kind == "polynomial":
        return Case(CPZ(c, G, E), members)
    A, R = random.normal(size=(1, 3)), np.array([[1, 0, 2], [0, 1, 1], [0, 0, 0]])
    return Case(CPZ(c, G, E, A, A @ monomials(factors[0], R), R), members)


def _polytope(random, c, flat):
    members = c + random.uniform(-1, 1, (MEMBERS, len(c)))
    normals = np.vstack([np.eye(len(c)), random.normal(size=(2, len(c)))])
    if flat:
        members[:, 0] = c[0]
    values = members @ normals.T
    return Case(Polytope.slabs(normals, values.min(axis=0), values.max(axis=0)), members)


def cases(kinds=KINDS, dimension=2):
    return st.builds(random_case, st.sampled_from(kinds), seeds, st.just(dimension), st.booleans())


def empty_sets():
    return [
        Polytope([[1, 0], [-1, 0], [0, 1], [0, -1]], [0, -1, 1, 1]),
        ConstrainedZonotope([0, 0], np.eye(2), [[1, 1], [1, -1]], [1.5, 1.5]),
        ConstrainedZonotope([0, 0], np.eye(2), [[0, 0]], [1]),
        CPZ([0, 0], np.eye(2), np.eye(2), [[1, -1]], [-0.3], [[2, 1], [0, 0]]),
    ]


def assert_holds(shape, points):
    """No point is called outside, and each witness is a true one."""
    for point in points:
        if isinstance(shape, Polytope):
            assert shape.contains(point).inside
            continue
        answer = shape.contains(point, budget=30)
        assert answer.inside or (isinstance(shape, CPZ) and not answer.outside)
        if answer.inside:
            assert_witness(CPZ.of(shape), answer.factors, point)


def assert_witness(cpz, factors, point):
    assert np.abs(factors).max(initial=0) <= 1
    np.testing.assert_allclose(cpz.c + cpz.G @ monomials(factors, cpz.E), point, atol=1e-6)
    np.testing.assert_allclose(cpz.A @ monomials(factors, cpz.R), cpz.b, atol=1e-6)
