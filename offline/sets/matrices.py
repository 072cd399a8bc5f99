"""Sets of matrices. Each is a set of vectors, its `entries` row by row, with a shape."""

from __future__ import annotations

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import ROUNDING, Array, Seed, checked, checked_corners
from zonotube.offline.sets.base import BUDGET, Membership, Set
from zonotube.offline.sets.cpz import CPZ, aligned
from zonotube.offline.sets.zonotope import ConstrainedZonotope, Zonotope


class MatrixSet:
    """The matrices of one shape whose entries, row by row, lie in a set of vectors.

    Each operation returns the simplest kind of matrix set that holds its result.
    """

    __array_ufunc__ = None  # NumPy then leaves `matrix @ set` to the set.

    entries: ConstrainedZonotope | CPZ
    shape: tuple[int, int]

    @staticmethod
    def of(entries: ConstrainedZonotope | CPZ, shape: tuple[int, int]) -> MatrixSet:
        """The matrix set with these entries."""
        if entries.dimension != shape[0] * shape[1]:
            raise SpecError(f"{entries.dimension} entries do not fill the shape {shape}")
        convex: type[MatrixSet] = CMZ if len(entries.b) else MatrixZonotope
        result = object.__new__(CPMZ if isinstance(entries, CPZ) else convex)
        result.entries, result.shape = entries, shape
        return result

    def __repr__(self) -> str:
        sizes = f"{len(self.entries.ids)} factors, {len(self.entries.b)} constraints"
        return f"<{type(self).__name__} of shape {self.shape}: {sizes}>"

    @property
    def center(self) -> Array:
        return self.entries.c.reshape(self.shape)

    @property
    def generators(self) -> Array:
        """The generator matrices, along the first axis."""
        return self.entries.G.T.reshape(-1, *self.shape)

    def _flat(self, matrix: ArrayLike) -> Array:
        return checked("the matrix", matrix, *self.shape).ravel()

    def support(self, direction: ArrayLike) -> float:
        """An upper bound on the sum of `direction * M`, exact for a convex set."""
        return self.entries.support(self._flat(direction))

    def contains(self, matrix: ArrayLike, budget: int = BUDGET) -> Membership:
        return self.entries.contains(self._flat(matrix), budget)

    def __contains__(self, matrix: ArrayLike) -> bool:
        return bool(self.contains(matrix))

    def is_empty(self) -> bool | None:
        return self.entries.is_empty()

    def sample(self, count: int, seed: Seed = None) -> Array:
        """Matrices of the set, along the first axis."""
        return self.entries.sample(count, seed).reshape(-1, *self.shape)

    def interval(self) -> IntervalMatrix:
        """The range of each entry. Outer."""
        corners = np.reshape(self.entries.bounding_box(), (2, *self.shape))
        if not np.isfinite(corners).all():
            raise SpecError("an empty set has no interval hull")
        return IntervalMatrix(corners.min(axis=0), corners.max(axis=0))

    def matrix_zonotope(self) -> MatrixSet:
        """A matrix zonotope around the set. Outer."""
        return MatrixSet.of(self.entries.zonotope(), self.shape)

    def map(self, matrix: ArrayLike) -> MatrixSet:
        """The products `matrix @ M`, also written that way. Exact."""
        left = checked("the matrix", matrix, None, self.shape[0])
        entries = self.entries.map(np.kron(left, np.eye(self.shape[1])))
        return MatrixSet.of(entries, (len(left), self.shape[1]))

    __rmatmul__ = map

    @overload
    def __matmul__(self, other: Set) -> CPZ: ...
    @overload
    def __matmul__(self, other: ArrayLike) -> MatrixSet: ...
    def __matmul__(self, other: Set | ArrayLike) -> CPZ | MatrixSet:
        """The products with a matrix, or with each point of a set. Exact.

        Factors with equal identifiers take equal values: in `M @ (M @ X)`, M is one matrix twice.
        """
        if isinstance(other, Set):
            return self._times_set(CPZ.of(other))
        right = checked("the matrix", other, self.shape[1], None)
        entries = self.entries.map(np.kron(np.eye(self.shape[0]), right.T))
        return MatrixSet.of(entries, (self.shape[0], right.shape[1]))

    def _times_set(self, other: CPZ) -> CPZ:
        if other.dimension != self.shape[1]:
            raise SpecError(f"shape {self.shape} does not multiply dimension {other.dimension}")
        left, right = aligned(CPZ.of(self.entries), other)
        matrices = np.concatenate([self.center[None], self.generators])
        G = np.einsum("gij,jh->igh", matrices, np.column_stack([right.c, right.G]))
        constant = ((0, 0), (1, 0))
        E = np.pad(left.E, constant)[:, :, None] + np.pad(right.E, constant)[:, None, :]
        count = G.shape[1] * G.shape[2]
        terms = (G.reshape(len(G), count), E.reshape(len(E), count))
        return CPZ(np.zeros(len(G)), *terms, left.A, left.b, left.R, left.ids).compact()

    def __add__(self, other: MatrixSet | ArrayLike) -> MatrixSet:
        """The Minkowski sum, with new and independent factors, or a translation. Exact."""
        if isinstance(other, MatrixSet):
            return MatrixSet.of(self.entries + self._matched(other), self.shape)
        return MatrixSet.of(self.entries.translate(self._flat(other)), self.shape)

    __radd__ = __add__

    def __mul__(self, scale: float) -> MatrixSet:
        return MatrixSet.of(self.entries * scale, self.shape)

    __rmul__ = __mul__

    def __neg__(self) -> MatrixSet:
        return self * -1.0

    def __and__(self, other: MatrixSet) -> MatrixSet:
        """The intersection. Exact."""
        return MatrixSet.of(self.entries & self._matched(other), self.shape)

    def _matched(self, other: MatrixSet) -> ConstrainedZonotope | CPZ:
        if other.shape != self.shape:
            raise SpecError(f"the sets have shapes {self.shape} and {other.shape}")
        return other.entries

    def compact(self) -> MatrixSet:
        """The same set, with its entries compacted."""
        return MatrixSet.of(self.entries.compact(), self.shape)

    def reduce(self, generators: int, constraints: int | None = None) -> MatrixSet:
        """A set around this one with at most so many generators and constraints. Outer."""
        return MatrixSet.of(self.entries.reduce(generators, constraints), self.shape)

    def _unpack(self, C: ArrayLike, G: ArrayLike) -> tuple[Array, Array]:
        """Set the shape, and flatten the centre and the generators."""
        center = checked("C", C, None, None)
        self.shape = (len(center), center.shape[1])
        return center.ravel(), checked("G", G, None, *self.shape).reshape(-1, center.size).T


class CPMZ(MatrixSet):
    """`C + Σ m(α, E)[i] G[i]` over the α in [-1, 1]ᵖ with `Σ m(α, R)[j] A[j] = B`."""

    def __init__(
        self,
        C: ArrayLike,
        G: ArrayLike,
        E: ArrayLike,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        R: ArrayLike | None = None,
        ids: ArrayLike | None = None,
    ) -> None:
        if A is not None and B is not None:
            A, B = _flat_constraints(A, B)
        self.entries = CPZ(*self._unpack(C, G), E, A, B, R, ids)


class CMZ(MatrixSet):
    """`C + Σ α[i] G[i]` over the α in [-1, 1]ᵖ with `Σ α[i] A[i] = B`."""

    def __init__(
        self, C: ArrayLike, G: ArrayLike, A: ArrayLike, B: ArrayLike, ids: ArrayLike | None = None
    ) -> None:
        self.entries = ConstrainedZonotope(*self._unpack(C, G), *_flat_constraints(A, B), ids)


class MatrixZonotope(MatrixSet):
    """`C + Σ α[i] G[i]` over the α in [-1, 1]ᵖ."""

    def __init__(self, C: ArrayLike, G: ArrayLike, ids: ArrayLike | None = None) -> None:
        self.entries = Zonotope(*self._unpack(C, G), ids)


class IntervalMatrix(MatrixSet):
    """The matrices between `lower` and `upper`, entry by entry."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = checked_corners(lower, upper, 2)
        self.shape = (len(self.lower), self.lower.shape[1])
        self.entries = Zonotope.box(self.lower.ravel(), self.upper.ravel())

    @property
    def radius(self) -> Array:
        return (self.upper - self.lower) / 2

    def inverse(self) -> IntervalMatrix | None:
        """An interval matrix around every inverse. Outer. None unless all are proven to exist."""
        if self.shape[0] != self.shape[1]:
            raise SpecError(f"a matrix of shape {self.shape} has no inverse")
        guess, identity = np.linalg.pinv(self.center).astype(float), np.eye(self.shape[0])
        rounding = ROUNDING * np.abs(guess) @ (np.abs(self.center) + self.radius)
        defect = np.abs(identity - guess @ self.center) + np.abs(guess) @ self.radius + rounding
        return neumann_enclosure(guess, defect)


def neumann_enclosure(guess: Array, defect: Array) -> IntervalMatrix | None:
    """Enclose the inverse of each M with `|I - guess @ M| <= defect`, entry by entry. Outer.

    A positive v with `defect @ v < v` proves that the series `Σ (I - guess @ M)ᵏ guess` converges
    to M's inverse. None where there is no such v.
    """
    identity = np.eye(len(guess))
    if np.abs(np.linalg.eigvals(defect)).max() >= 1 - np.sqrt(ROUNDING):
        return None
    series = np.linalg.inv(identity - defect)
    weights = series.sum(axis=1)
    if not ((weights > 0) & (defect @ weights < (1 - ROUNDING) * weights)).all():
        return None
    radius = np.abs(series) @ defect @ np.abs(guess) * (1 + np.sqrt(ROUNDING))
    return IntervalMatrix(guess - radius, guess + radius)


def _flat_constraints(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    goal = checked("B", B, None, None)
    terms = checked("A", A, None, *goal.shape)
    return terms.reshape(len(terms), goal.size).T, goal.ravel()
