"""Two-sided bounds on how far `Z ⊕ M Z ⊕ M² Z ⊕ …` reaches, in fixed point.

Exact powers of M gain a hundred digits at every step. These are cut to multiples of UNIT, and the
error that the cuts can add up to is carried along.
"""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from operator import add, mul
from typing import NamedTuple

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Matrix,
    Vector,
    Zonotope,
    identity,
    row_sums,
    total,
    transpose,
)

BITS = 116
UNIT = Decimal(2.0**-BITS)
_PER_UNIT = Decimal(1 << BITS)

Fixed = Sequence[int]


def _fixed(vector: Vector) -> Fixed:
    """Each entry errs by less than UNIT."""
    return [int(entry * _PER_UNIT) for entry in vector]


class _Pushes(NamedTuple):
    """A zonotope in fixed point. No entry of any of its points exceeds `extent`."""

    generators: list[Fixed]
    box: Fixed
    extent: Decimal

    @classmethod
    def of(cls, exact: Zonotope) -> _Pushes:
        extent = total(exact.box) + total(row_sums(exact.generators))
        return cls(list(map(_fixed, exact.generators)), _fixed(exact.box), extent)


class Series:
    """After k calls of `advance`: each direction a times Mᵏ, and the reach along a of k terms.

    The axes come first, and then the `directions`. Let H be the largest 1-norm of any row so far.
    One step cuts a row by less than n (H + 1) UNIT in that norm. While no row errs by 1, the axes
    show that no power of M magnifies a cut more than H + 1 times, which bounds the error.
    """

    def __init__(self, matrix: Matrix, pushes: Zonotope, directions: Matrix = ()) -> None:
        size = len(matrix)
        rows = [*identity(size), *(direction[:size] for direction in directions)]
        self.steps = 0
        self._matrix = [_fixed(column) for column in transpose(matrix)]
        self._pushes = _Pushes.of(pushes)
        self._columns = [_fixed(column) for column in transpose(rows)]
        self._sums = [0] * len(rows)
        self._largest = 0
        self._measure()

    def _times(self, weights: Fixed, columns: Sequence[Fixed]) -> Fixed:
        used = [weight for weight in weights if weight]
        if not used:
            return [0] * len(self._sums)
        rows = zip(*compress(columns, weights), strict=True)
        return [sum(map(mul, used, row)) >> BITS for row in rows]

    def _measure(self) -> None:
        self._sizes = [list(map(abs, column)) for column in self._columns]
        self._largest = max(self._largest, *map(sum, zip(*self._sizes, strict=True)))

    def _supports(self, pushes: _Pushes) -> Fixed:
        sums = self._times(pushes.box, self._sizes)
        for generator in pushes.generators:
            sums = list(map(add, sums, map(abs, self._times(generator, self._columns))))
        return sums

    def advance(self) -> None:
        self._sums = list(map(add, self._sums, self._supports(self._pushes)))
        self._columns = [self._times(column, self._columns) for column in self._matrix]
        self.steps += 1
        self._measure()
        require(self._largest >> BITS < 2**40, "the loop's powers grow out of all bounds")

    def _doubt(self, pushes: _Pushes) -> Decimal:
        """The most by which any of `_supports` has erred so far."""
        norm = (self._largest >> BITS) + 2
        error = (self.steps + 1) * len(self._matrix) * norm**2 * UNIT
        require(error < ONE, "the loop's powers grow out of all bounds")
        return error * pushes.extent + (len(pushes.generators) + 1) * norm * UNIT

    def reach(self) -> tuple[Vector, Vector]:
        """Lower and upper bounds on the reach of the terms so far."""
        doubt = self.steps * self._doubt(self._pushes)
        sums = [entry * UNIT for entry in self._sums]
        return [max(entry - doubt, ZERO) for entry in sums], [entry + doubt for entry in sums]

    def image(self, start: Zonotope) -> Vector:
        """Upper bounds on the reach of Mᵏ times a set."""
        fixed = _Pushes.of(start)
        doubt = self._doubt(fixed)
        return [entry * UNIT + doubt for entry in self._supports(fixed)]
