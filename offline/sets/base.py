"""What all sets of vectors share, and the answers that their queries give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import ROUNDING, TOLERANCE, Array, IntArray, Seed, checked
from zonotube.offline.sets.polynomial import Polynomial
from zonotube.offline.sets.search import Problem, branch_and_bound, solve

BUDGET = 500
"""How many boxes branch and bound may halve for one answer, unless told otherwise."""

LOCAL_STARTS = 16
QUICK_BUDGET = 4
NEARBY = 1e-2
PINNED = 1e-6


class Verdict(StrEnum):
    INSIDE = "inside"
    OUTSIDE = "outside"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Membership:
    """Whether a point is in a set, and why.

    Inside, `factors` reproduce the point (a polytope has none). Outside, `distance` is a proven
    lower bound on the largest coordinate of the point's difference from any member. An unknown
    answer has no truth value.
    """

    verdict: Verdict
    factors: Array | None = None
    distance: float = 0.0

    @property
    def inside(self) -> bool:
        return self.verdict is Verdict.INSIDE

    @property
    def outside(self) -> bool:
        return self.verdict is Verdict.OUTSIDE

    def __bool__(self) -> bool:
        if self.verdict is Verdict.UNKNOWN:
            raise ValueError("membership is unknown: test .inside or .outside, or raise the budget")
        return self.inside


class Set(ABC):
    """A closed set of vectors. Sets never change: each operation returns a new one."""

    __array_ufunc__ = None  # NumPy then leaves `matrix @ set` and `vector + set` to the set.

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def support(self, direction: ArrayLike) -> float:
        """An upper bound on `direction @ x`, exact for a convex set. -inf for an empty one."""

    @abstractmethod
    def contains(self, point: ArrayLike) -> Membership: ...

    @abstractmethod
    def is_empty(self) -> bool | None:
        """None where neither a point nor a proof of emptiness was found."""

    @abstractmethod
    def sample(self, count: int, seed: Seed = None) -> Array:
        """Points of the set, one in each row. They are spread over it, but not uniformly."""

    @abstractmethod
    def map(self, matrix: ArrayLike) -> Set:
        """The image under a linear map, also written `matrix @ set`. Exact."""

    def __contains__(self, point: ArrayLike) -> bool:
        return bool(self.contains(point))

    def bounding_box(self) -> tuple[Array, Array]:
        """The lower and upper corner of a box around the set. Outer."""
        axes = np.eye(self.dimension)
        lower = np.array([-self.support(-axis) for axis in axes])
        return lower, np.array([self.support(axis) for axis in axes])

    def _selector(self, axes: Sequence[int]) -> Array:
        if not all(0 <= axis < self.dimension for axis in axes):
            raise SpecError(f"axes must lie between 0 and {self.dimension - 1}")
        return np.eye(self.dimension)[list(axes)]

    def _match(self, other: Set) -> None:
        if other.dimension != self.dimension:
            raise SpecError(f"the sets have dimensions {self.dimension} and {other.dimension}")


class FactorSet(Set):
    """The image of the factors in [-1, 1]ᵖ that meet some equations. `ids` names the factors."""

    c: Array
    G: Array
    A: Array
    b: Array
    ids: IntArray

    @property
    @abstractmethod
    def polynomial(self) -> Polynomial:
        """The point, followed by the constraints' residuals, as a function of the factors."""

    @abstractmethod
    def cut(self, normals: ArrayLike, offsets: ArrayLike) -> FactorSet:
        """The part with `normals @ x <= offsets`. Exact."""

    @abstractmethod
    def _moved(self, c: Array, G: Array) -> Self:
        """The set with the same factors and constraints, and another centre and generators."""

    @property
    def dimension(self) -> int:
        return len(self.c)

    def __repr__(self) -> str:
        sizes = f"{len(self.ids)} factors, {self.G.shape[1]} generators, {len(self.b)} constraints"
        return f"<{type(self).__name__} of dimension {self.dimension}: {sizes}>"

    def map(self, matrix: ArrayLike) -> Self:
        rows = checked("the matrix", matrix, None, self.dimension)
        return self._moved(rows @ self.c, rows @ self.G)

    __rmatmul__ = map

    def __mul__(self, scale: float) -> Self:
        return self._moved(scale * self.c, scale * self.G)

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1.0

    def __sub__(self, vector: ArrayLike) -> Self:
        return self.translate(-checked("the vector", vector, self.dimension))

    def translate(self, vector: ArrayLike) -> Self:
        return self._moved(self.c + checked("the vector", vector, self.dimension), self.G)

    def project(self, axes: Sequence[int]) -> Self:
        """The shadow on the listed coordinates. Exact."""
        return self.map(self._selector(axes))

    def point(self, factors: ArrayLike) -> Array:
        """The point that these factors give, whether or not they meet the constraints."""
        return self.polynomial[: self.dimension](checked("factors", factors, len(self.ids)))

    def contains(self, point: ArrayLike, budget: int = BUDGET) -> Membership:
        """Inside with factors, outside with a bound, or unknown after `budget` bisections."""
        polynomial, count = self.polynomial, self.dimension
        goal = np.concatenate([checked("the point", point, count), np.zeros(len(self.b))])
        scaled = polynomial.normalised()
        equations = replace(scaled, constant=(polynomial.constant - goal) / polynomial.sizes)
        answer = _find_root(equations, count, budget)
        return replace(answer, distance=answer.distance * float(polynomial.sizes[:count].min()))

    def is_empty(self, budget: int = BUDGET) -> bool | None:
        answer = _find_root(self._constraints(), 0, budget)
        return None if answer.verdict is Verdict.UNKNOWN else answer.outside

    def _constraints(self) -> Polynomial:
        return self.polynomial[self.dimension :].normalised()


def _find_root(equations: Polynomial, elastic: int, budget: int) -> Membership:
    """Factors that solve the equations, or by how much the first `elastic` of them must miss.

    Short searches with those free to miss give a far point a useful bound. With
    them pinned, boxes narrow much faster, and that decides the near points.
    """
    count = equations.linear.shape[1]
    if equations.monomials.count or not len(equations.constant):
        starts = np.random.default_rng(0).uniform(-1, 1, (LOCAL_STARTS, count))
        starts[0] = 0.0
        factors, solved = solve(equations, starts)
        if solved.any():
            return Membership(Verdict.INSIDE, factors[np.argmax(solved)])
    nothing = np.zeros(equations.coefficients.shape[1])
    anywhere = 2 + float(np.abs(equations.constant).max())
    quick = min(QUICK_BUDGET, budget)
    for reach, steps in ((anywhere, quick), (NEARBY, quick), (PINNED, budget)):
        search = branch_and_bound(Problem(equations, nothing, elastic, reach))
        for bound, root in with_roots(equations, islice(search, steps + 1)):
            if root is not None:
                return Membership(Verdict.INSIDE, root)
            if bound < -TOLERANCE / 2:
                return Membership(Verdict.OUTSIDE, distance=min(-bound, reach) * (1 - ROUNDING))
    return Membership(Verdict.UNKNOWN)


def with_roots(
    equations: Polynomial, search: Iterator[tuple[float, Array | None]]
) -> Iterator[tuple[float, Array | None]]:
    """The bounds of a search, each with a root near its factors, where one is found."""
    for bound, guess in search:
        if guess is None:
            yield bound, None
        else:
            factors, solved = solve(equations, guess[None], steps=10)
            yield bound, factors[0] if solved[0] else None
