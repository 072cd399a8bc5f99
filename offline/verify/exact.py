"""Exact arithmetic on the stored numbers.

Every double is a finite decimal, and so are sums and products of doubles. In the `EXACT` context
they are never rounded, which gives the results of `Fraction` many times faster. The few quotients
and roots are rounded up, and are used only where more is safe.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from operator import mul

Vector = Sequence[Decimal]
Matrix = Sequence[Vector]
Witness = Sequence[tuple[int, Decimal]]

ZERO, HALF, ONE = Decimal(0), Decimal("0.5"), Decimal(1)
EXACT = decimal.Context(
    prec=decimal.MAX_PREC,
    Emin=decimal.MIN_EMIN,
    Emax=decimal.MAX_EMAX,
    traps=[decimal.Inexact, decimal.InvalidOperation],
)
UPWARD = decimal.Context(
    prec=40, rounding=decimal.ROUND_CEILING, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX
)
_FLOOR, _CEILING = (
    decimal.Context(prec=100, rounding=way, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
    for way in (decimal.ROUND_FLOOR, decimal.ROUND_CEILING)
)


def total(values: Iterable[Decimal]) -> Decimal:
    return sum(values, ZERO)


def dot(a: Vector, b: Vector) -> Decimal:
    return total(map(mul, a, b))


def over_box(direction: Vector, half_widths: Vector) -> Decimal:
    """The maximum of `direction` over a box that is centred on zero."""
    return total(map(mul, map(abs, direction), half_widths))


def add(*vectors: Vector) -> Vector:
    return [total(entries) for entries in zip(*vectors, strict=True)]


def subtract(a: Vector, b: Vector) -> Vector:
    return [left - right for left, right in zip(a, b, strict=True)]


def multiply(a: Vector, b: Vector) -> Vector:
    return [left * right for left, right in zip(a, b, strict=True)]


def times(factor: Decimal, vector: Vector) -> Vector:
    return [factor * entry for entry in vector]


def apply(matrix: Matrix, column: Vector) -> Vector:
    return [dot(row, column) for row in matrix]


def apply_abs(matrix: Matrix, half_widths: Vector) -> Vector:
    return [over_box(row, half_widths) for row in matrix]


def combine(weights: Vector, rows: Matrix) -> Vector:
    """The row vector `weights @ rows`."""
    return [dot(weights, column) for column in zip(*rows, strict=True)]


def row_sums(matrix: Matrix) -> Vector:
    return [total(map(abs, row)) for row in matrix]


def padded(vector: Vector, size: int) -> Vector:
    return [*vector, *[ZERO] * (size - len(vector))]


def transpose(matrix: Matrix) -> Matrix:
    return list(zip(*matrix, strict=True))


def product(left: Matrix, right: Matrix) -> Matrix:
    return [combine(row, right) for row in left]


def identity(size: int) -> Matrix:
    return [[Decimal(i == j) for j in range(size)] for i in range(size)]


def diagonal(entries: Vector) -> Matrix:
    return list(map(times, entries, identity(len(entries))))


def root_above(value: Decimal) -> Decimal:
    """An upper bound on a square root. `sqrt` rounds to nearest in every context."""
    return UPWARD.next_plus(UPWARD.sqrt(value)) if value else ZERO


def pivots(symmetric: Matrix) -> Vector:
    """Lower bounds on the D of `L D Lᵀ`. If all are positive, the matrix is positive definite."""
    found = []
    rows = [list(row) for row in symmetric]
    while rows:
        (pivot, *top), *rest = rows
        found.append(pivot)
        if pivot <= 0:
            break
        # Lowering the diagonal by its row's rounding errors leaves a matrix below the exact one.
        rows = [row[1:] for row in rest]
        for i, left in enumerate(top):
            for j, right in enumerate(top[: i + 1]):
                low, high = (way.divide(left * right, pivot) for way in (_FLOOR, _CEILING))
                rows[j][i] = rows[i][j] = rows[i][j] - high
                if i != j:
                    rows[i][i] -= high - low
                    rows[j][j] -= high - low
    return found


def geometric_series(gain: Matrix, first: Vector) -> Vector | None:
    """An upper bound on `Σ gainᵏ first`, for a nonnegative `gain`. None if it may diverge.

    `x = gain x + first` is solved for one entry after another. Nothing is negative, so rounding
    up at each step keeps a bound.
    """
    rows = [[*row, max(entry, ZERO)] for row, entry in zip(gain, first, strict=True)]
    for k in range(len(rows)):
        if (rest := ONE - rows[k][k]) <= 0:
            return None
        rows[k] = [ZERO if j == k else UPWARD.divide(a, rest) for j, a in enumerate(rows[k])]
        for row in rows:
            if weight := row[k]:
                row[:] = [UPWARD.fma(weight, b, a) for a, b in zip(row, rows[k], strict=True)]
                row[k] = ZERO
    return [row[-1] for row in rows]


@dataclass(frozen=True)
class Polytope:
    """`lower <= normals @ x <= upper`, where the first normals are the identity."""

    normals: Matrix
    lower: Vector
    upper: Vector

    @cached_property
    def half_widths(self) -> Vector:
        """Those of a box around zero that holds the polytope."""
        size = len(self.normals[0])
        return [max(-self.lower[i], self.upper[i]) for i in range(size)]

    @cached_property
    def _own_bounds(self) -> dict[tuple[Decimal, ...], Decimal]:
        """The least stated bound on each normal, and on its negative."""
        bounds: dict[tuple[Decimal, ...], Decimal] = {}
        for normal, lower, upper in zip(self.normals, self.lower, self.upper, strict=True):
            for side, bound in (tuple(normal), upper), (tuple(times(-ONE, normal)), -lower):
                bounds[side] = min(bound, bounds.get(side, bound))
        return bounds

    def support(self, direction: Vector, witness: Witness) -> Decimal:
        """An upper bound on `direction @ x`. It is valid for any witness, and tight for a good one.

        The direction is the witness's weighted rows plus a remainder, which the box rows bound.
        One of the normals needs no witness.
        """
        remainder, terms = direction, list(witness)
        for row, weight in witness:
            remainder = subtract(remainder, times(weight, self.normals[row]))
        terms += enumerate(remainder)
        bound = total(w * (self.upper if w > 0 else self.lower)[row] for row, w in terms)
        return bound if witness else min(bound, self._own_bounds.get(tuple(direction), bound))


@dataclass(frozen=True)
class Zonotope:
    """The sum of the box of half-widths `box` and of the segments ±`generators[i]`."""

    generators: Matrix
    box: Vector

    @classmethod
    def of(cls, generators: Iterable[Vector], box: Vector) -> Zonotope:
        """Generators along an axis join the box, which is cheaper."""
        oblique, half_widths = [], [abs(entry) for entry in box]
        for generator in generators:
            if sum(map(bool, generator)) > 1:
                oblique.append(generator)
            else:
                half_widths = [a + abs(b) for a, b in zip(half_widths, generator, strict=True)]
        return cls(oblique, half_widths)

    def support(self, direction: Vector) -> Decimal:
        """Any further entries of `direction` are those of coordinates that the set keeps zero."""
        return total(map(abs, apply(self.generators, direction))) + over_box(direction, self.box)
