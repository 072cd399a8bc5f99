"""Polynomials with rational coefficients, and their signs over a box of factors."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.polynomials import Exponents, Polynomial, least_value

Rational = dict[Exponents, Fraction]

_MOST_PRODUCTS = 2**15
_MOST_BITS = 2**15


def rational(polynomial: Polynomial) -> Rational:
    return {exponents: Fraction(value) for exponents, value in polynomial.items() if value}


def collect(terms: Iterable[tuple[Exponents, Fraction]]) -> Rational:
    result: Rational = {}
    for exponents, value in terms:
        result[exponents] = result.get(exponents, 0) + value
    return {exponents: value for exponents, value in result.items() if value}


def difference(first: Rational, second: Rational) -> Rational:
    return collect([*first.items(), *((key, -value) for key, value in second.items())])


def product(first: Rational, second: Rational) -> Rational:
    values = [*first.values(), *second.values()]
    bits = (max(abs(value.numerator), value.denominator).bit_length() for value in values)
    is_small = len(first) * len(second) <= _MOST_PRODUCTS and max(bits, default=0) <= _MOST_BITS
    require(is_small, "a constraint is too large to multiply out")
    return collect(
        (tuple(map(sum, zip(left, right, strict=True))), a * b)
        for left, a in first.items()
        for right, b in second.items()
    )


def extent(polynomial: Rational) -> tuple[Fraction, Fraction]:
    """An outer bound on the range over [-1, 1]ᵖ, monomial by monomial."""
    ends = [(least_value(powers) * value, value) for powers, value in polynomial.items()]
    return sum(map(min, ends), Fraction(0)), sum(map(max, ends), Fraction(0))


def stays_nonnegative(polynomial: Rational, factors: int) -> bool:
    """Whether that is shown over [-1, 1]ᵖ. With a > 0, `a t² + L t + C` is at least `C - L²/4a`."""
    if extent(polynomial)[0] >= 0:
        return True
    for j in range(factors):
        square = tuple(2 * (i == j) for i in range(factors))
        a = polynomial.get(square, Fraction(0))
        if a > 0 and all(powers[j] < 2 or powers == square for powers in polynomial):
            linear = {(*k[:j], 0, *k[j + 1 :]): v for k, v in polynomial.items() if k[j] == 1}
            constant = {k: v for k, v in polynomial.items() if k[j] == 0}
            lost = product(linear, {k: v / (4 * a) for k, v in linear.items()})
            return stays_nonnegative(difference(constant, lost), factors)
    return False
