"""The checker's arithmetic, against fractions, numpy and brute force."""

import ast
import decimal
import sys
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from support import ROOT
from zonotube.offline.verify import exact, polynomials

seeds = st.integers(0, 2**32 - 1)
doubles = st.floats(allow_nan=False, allow_infinity=False)


def decimals(array):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(array, dtype=float)).tolist()


@pytest.fixture(autouse=True, scope="module")
def exact_context():
    with decimal.localcontext(exact.EXACT):
        yield


def test_the_checker_imports_only_the_standard_library_and_the_errors():
    imported = set()
    for path in (ROOT / "offline" / "verify").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    foreign = {
        name
        for name in imported
        if name.split(".")[0] not in sys.stdlib_module_names
        and not name.startswith("zonotube.offline.verify")
    }
    assert foreign == {"zonotube.offline.errors"}


@given(st.lists(st.tuples(doubles, doubles), min_size=1, max_size=6))
def test_dot_products_of_any_doubles_are_exact(pairs):
    a, b = decimals(np.transpose(pairs))
    assert Fraction(exact.dot(a, b)) == sum(Fraction(x) * Fraction(y) for x, y in pairs)


@given(st.floats(0, 1e300))
def test_roots_are_rounded_up(value):
    root = exact.root_above(Decimal(value))
    assert Decimal(value) <= root * root <= Decimal(value) * (1 + Decimal("1e-30"))


@given(seeds, st.floats(-1, 3))
def test_pivots_are_positive_exactly_for_definite_matrices(seed, shift):
    root = np.random.default_rng(seed).normal(size=(4, 4))
    matrix = (root + root.T) / 2 + shift * np.eye(4)
    assert (min(exact.pivots(decimals(matrix))) > 0) == (np.linalg.eigvalsh(matrix)[0] > 0)


def test_pivots_see_the_last_bit():
    assert min(exact.pivots(decimals([[1, 1], [1, 1 + 2**-52]]))) > 0
    assert min(exact.pivots(decimals([[1, 1], [1, 1]]))) == 0


@given(seeds, st.sampled_from([0.1, 0.9, 0.999, 1.001, 3.0]))
def test_a_geometric_series_is_summed_exactly_when_it_converges(seed, radius):
    gain = np.random.default_rng(seed).random((3, 3))
    gain *= radius / np.abs(np.linalg.eigvals(gain)).max()
    series = exact.geometric_series(decimals(gain), decimals([1, 0, 2]))
    if radius > 1:
        assert series is None
    else:
        assert np.array(series, float) == pytest.approx(
            np.linalg.solve(np.eye(3) - gain, [1, 0, 2])
        )


@given(seeds)
def test_any_witness_bounds_a_support_and_the_dual_solution_is_tight(seed):
    rng = np.random.default_rng(seed)
    normals, direction = np.vstack([np.eye(3), rng.normal(size=(4, 3))]), rng.normal(size=3)
    lower, upper = -rng.uniform(0.1, 1, 7), rng.uniform(0.1, 1, 7)
    best = linprog(
        -direction, np.vstack([normals, -normals]), np.r_[upper, -lower], bounds=(None, None)
    )
    dual = np.array([-1, 1]) @ best.ineqlin.marginals.reshape(2, 7)
    polytope = exact.Polytope(decimals(normals), decimals(lower), decimals(upper))

    def bound(weights):
        return float(polytope.support(decimals(direction), list(enumerate(decimals(weights)))))

    assert bound(dual) == pytest.approx(-best.fun)
    for size in (1e-3, 1):
        assert bound(dual + size * rng.normal(size=7)) >= -best.fun - 1e-9


@given(seeds)
def test_polynomials_are_moved_differentiated_and_enclosed(seed):
    rng = np.random.default_rng(seed)
    exponents, coefficients = rng.integers(0, 4, (5, 2)), rng.normal(size=5)
    polynomial = polynomials.collect(
        zip(map(tuple, exponents.tolist()), decimals(coefficients), strict=True)
    )

    def value(a, b):
        return coefficients @ (a ** exponents[:, 0] * b ** exponents[:, 1])

    moved = polynomials.substitute(polynomial, 1, Decimal("0.5"), Decimal("0.25"))
    low, high = polynomials.enclosure(moved)
    for a, t in product(np.linspace(-1, 1, 5), repeat=2):
        found = polynomials.evaluate(moved, decimals([a, t]))
        assert float(found) == pytest.approx(value(a, 0.5 + t / 4), abs=1e-12)
        assert low <= found <= high
    slope = polynomials.evaluate(polynomials.derivative(polynomial, 0), decimals([0.3, -0.7]))
    assert float(slope) == pytest.approx(value(0.3 + 1e-20j, -0.7).imag * 1e20, abs=1e-12)
