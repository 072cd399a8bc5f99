"""Exact polynomials in a region's factors, and their ranges over a box of factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from decimal import Decimal
from math import comb, prod

from zonotube.offline.verify.exact import ONE, ZERO, Vector, total

Exponents = tuple[int, ...]
Polynomial = dict[Exponents, Decimal]


def collect(terms: Iterable[tuple[Exponents, Decimal]]) -> Polynomial:
    result: Polynomial = {}
    for exponents, coefficient in terms:
        if coefficient:
            result[exponents] = result.get(exponents, ZERO) + coefficient
    return result


def weighted_sum(weights: Vector, polynomials: Sequence[Polynomial]) -> Polynomial:
    return collect(
        (exponents, weight * coefficient)
        for weight, polynomial in zip(weights, polynomials, strict=True)
        for exponents, coefficient in polynomial.items()
    )


def _power(base: Decimal, exponent: int) -> Decimal:
    return prod([base] * exponent, start=ONE)


def _with_exponent(exponents: Exponents, factor: int, exponent: int) -> Exponents:
    return (*exponents[:factor], exponent, *exponents[factor + 1 :])


def evaluate(polynomial: Polynomial, point: Vector) -> Decimal:
    return total(
        prod(map(_power, point, exponents), start=coefficient)
        for exponents, coefficient in polynomial.items()
    )


def derivative(polynomial: Polynomial, factor: int) -> Polynomial:
    return collect(
        (_with_exponent(exponents, factor, exponents[factor] - 1), exponents[factor] * coefficient)
        for exponents, coefficient in polynomial.items()
    )


def substitute(polynomial: Polynomial, factor: int, middle: Decimal, half: Decimal) -> Polynomial:
    """The polynomial in t, where the factor is `middle + half * t`."""
    return collect(
        (
            _with_exponent(exponents, factor, k),
            coefficient
            * comb(exponents[factor], k)
            * _power(middle, exponents[factor] - k)
            * _power(half, k),
        )
        for exponents, coefficient in polynomial.items()
        for k in range(exponents[factor] + 1)
    )


def least_value(exponents: Exponents) -> int:
    """Of a monomial over [-1, 1]ᵖ. Its largest is 1."""
    return -1 if any(power % 2 for power in exponents) else 0 if any(exponents) else 1


def enclosure(polynomial: Polynomial) -> tuple[Decimal, Decimal]:
    """An outer bound on the range over [-1, 1]ᵖ, monomial by monomial."""
    low = high = ZERO
    for exponents, coefficient in polynomial.items():
        least = least_value(exponents)
        low += min(least * coefficient, coefficient)
        high += max(least * coefficient, coefficient)
    return low, high
