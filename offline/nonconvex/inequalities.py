"""Polynomial inequalities as a CPZ: a box of states, cut by one slack factor for each.

With h ≤ 0 the inequality in the box's factors, its constraint is `h = weight (slack - 1)`. The
weight is so large that the slack stays above 0, so only its upper bound is a boundary.
"""

from __future__ import annotations

from fractions import Fraction
from math import prod

import numpy as np

from zonotube.offline.design import Array, Box, Region
from zonotube.offline.errors import SpecError
from zonotube.offline.nonconvex.exact import matrices, span, substituted
from zonotube.offline.spec import MAX_MONOMIALS, Spec
from zonotube.offline.spec.constraints import polynomials
from zonotube.offline.spec.expression import Terms, added
from zonotube.offline.text import shortened
from zonotube.offline.tolerances import REGION

_PADDING = 1.02
"""The box is a little wider than the limits, so that its faces bind no plan."""
_INWARD = Fraction(1, 10**14)
"""A boundary moves inward by this part of its terms, which covers their rounding."""
_SIZES = Fraction(1, 10**100), Fraction(10**100)
_MOST_TERMS = 2 * MAX_MONOMIALS


def comparisons(spec: Spec) -> list[tuple[str, Terms]]:
    """Each polynomial comparison with its text, in the order of the region's constraints."""
    return [(text, terms) for text in spec.curved for terms in polynomials(text, spec.signals)]


def asked_region(spec: Spec, limits: Box) -> Region | None:
    """The spec's `region`, or its inequalities within the states' finite `limits`. Inner."""
    if not spec.curved:
        return spec.region
    n, found = len(spec.states), comparisons(spec)
    lower, upper = limits.lower[:n], limits.upper[:n]
    center, radii = (lower + upper) / 2, _PADDING * (upper - lower) / 2
    lines = dict(enumerate(zip(center.tolist(), radii.tolist(), strict=True)))
    factors = n + len(found)
    rows = [_constraint(text, terms, lines, n + j) for j, (text, terms) in enumerate(found)]
    slacks_first: Terms = {(factor,): Fraction(1) for factor in range(n, factors)}
    constants, A, R = matrices([slacks_first, *rows], factors)
    if R.shape[1] > _MOST_TERMS:
        raise _too_many_terms("`constraints`")
    return Region(
        center, np.diag(radii), np.eye(factors, n, dtype=np.int64), A[1:], -constants[1:], R
    )


def _constraint(
    text: str, terms: Terms, lines: dict[int, tuple[float, float]], slack: int
) -> Terms:
    name = f"The constraint `{shortened(text)}`"
    for monomial in terms:
        moved = {state for state in monomial if lines[state][0]}
        if prod(monomial.count(state) + 1 for state in moved) > _MOST_TERMS:
            raise _too_many_terms(name)
    excess = substituted(terms, lines)
    size = sum(map(abs, excess.values()))
    if not _SIZES[0] < size < _SIZES[1]:
        raise SpecError(f"{name} has values beyond 1e±100 within the limits. Use other units.")
    weight = Fraction(float(max(-span(excess)[0], size / 1000)) * 1.05)
    return added(excess, {(slack,): -weight, (): weight + _INWARD * (size + weight)})


def _too_many_terms(name: str) -> SpecError:
    return SpecError(
        f"{name}: multiplied out around the middle of the limits, there are more than "
        f"{_MOST_TERMS} terms. Use a lower degree, or fewer states in one product."
    )


def tolerance(region: Region) -> float:
    """Its factors need no search, so they may miss by little more than single precision does."""
    assert region.R is not None
    operations = region.R.sum(axis=0).max() + region.G.shape[1] + region.R.shape[1] + 5
    return float(min(REGION, 8 * operations * 2.0**-24))


def factors_of(region: Region, x: Array) -> Array:
    """The factors of a state. A slack factor is above 1 where its inequality is broken."""
    assert region.A is not None and region.b is not None and region.R is not None
    factors = np.pad((x - region.c) / np.diag(region.G), (0, len(region.b)))
    values = region.A @ np.prod(factors[:, None] ** region.R, axis=0) - region.b
    factors[len(x) :] = -values / np.diag(region.A)
    return factors
