"""A region's polynomials with exact coefficients, so that a change of factors loses nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from zonotube.offline.design import Array, IntArray
from zonotube.offline.spec.expression import Monomial, Terms, added, multiplied

_MOST_SQUARED = 32


def terms_of(constant: float, row: Array, exponents: IntArray) -> Terms:
    terms: Terms = {(): Fraction(constant)}
    for value, powers in zip(row, exponents.T, strict=True):
        monomial = tuple(np.repeat(np.arange(len(powers)), powers).tolist())
        terms[monomial] = terms.get(monomial, 0) + Fraction(value)
    return {monomial: value for monomial, value in terms.items() if value}


def matrices(rows: Sequence[Terms], factors: int) -> tuple[Array, Array, IntArray]:
    """The constants, coefficients and exponents, rounded. Monomials keep their first order."""
    monomials: list[Monomial] = list(dict.fromkeys(key for row in rows for key in row if key))
    constants = np.array([float(row.get((), 0)) for row in rows])
    values = np.array([[float(row.get(key, 0)) for key in monomials] for row in rows])
    exponents = np.array([np.bincount(key, minlength=factors) for key in monomials], np.int64)
    return constants, values, exponents.reshape(-1, factors).T


def substituted(terms: Terms, lines: Mapping[int, tuple[float, float]]) -> Terms:
    """With `shift + stretch * α` in place of each variable that has a (shift, stretch)."""
    result: Terms = {}
    for monomial, value in terms.items():
        product: Terms = {(): value}
        for variable in monomial:
            shift, stretch = map(Fraction, lines.get(variable, (0.0, 1.0)))
            product = multiplied(product, {(): shift, (variable,): stretch})
        result = added(result, product)
    return result


def span(terms: Terms) -> tuple[Fraction, Fraction]:
    """The least and the largest value over [-1, 1]ᵖ, monomial by monomial. Outer."""
    low = high = terms.get((), Fraction(0))
    for monomial, value in terms.items():
        if monomial:
            other = 0 if all(monomial.count(factor) % 2 == 0 for factor in monomial) else -value
            low, high = low + min(value, other), high + max(value, other)
    return low, high


def is_nonnegative(terms: Terms) -> bool:
    """Whether `span` shows it over [-1, 1]ᵖ, once some squares are completed and left out."""
    while span(terms)[0] < 0:
        for factor in sorted({factor for monomial in terms for factor in monomial}):
            squares = [monomial for monomial in terms if monomial.count(factor) > 1]
            if squares == [(factor, factor)] and terms[factor, factor] > 0:
                break
        else:
            return False
        slope = {
            tuple(other for other in monomial if other != factor): value
            for monomial, value in terms.items()
            if monomial.count(factor) == 1
        }
        if len(slope) > _MOST_SQUARED:
            return False
        least = multiplied(multiplied(slope, slope), {(): -1 / (4 * terms[factor, factor])})
        terms = added({key: value for key, value in terms.items() if factor not in key}, least)
    return True
