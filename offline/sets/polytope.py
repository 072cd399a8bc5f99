"""Polytopes in half-space form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import (
    TOLERANCE,
    Array,
    Seed,
    checked,
    checked_corners,
    positive,
)
from zonotube.offline.sets.base import FactorSet, Membership, Set, Verdict
from zonotube.offline.sets.linear import BoundedProgram
from zonotube.offline.sets.zonotope import ConstrainedZonotope, Zonotope, mixtures

Curved = TypeVar("Curved", bound=FactorSet)
"""A set that keeps its kind when a polytope is added to it or cuts it, as a CPZ does."""


class Polytope(Set):
    """The x with `normals @ x <= offsets`. It may be unbounded; sums and images need bounds."""

    def __init__(self, normals: ArrayLike, offsets: ArrayLike) -> None:
        self.normals = checked("normals", normals, None, None)
        self.offsets = checked("offsets", offsets, len(self.normals))

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        low, high = checked_corners(lower, upper, 1)
        return cls.slabs(np.eye(len(low)), low, high)

    @classmethod
    def slabs(cls, normals: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        """The x with `lower <= normals @ x <= upper`."""
        rows = checked("normals", normals, None, None)
        low, high = checked("lower", lower, len(rows)), checked("upper", upper, len(rows))
        return cls(np.vstack([rows, -rows]), np.concatenate([high, -low]))

    @property
    def dimension(self) -> int:
        return int(self.normals.shape[1])

    def __repr__(self) -> str:
        return f"<Polytope of dimension {self.dimension}: {len(self.offsets)} half-spaces>"

    def __getstate__(self) -> dict[str, Any]:
        return {"normals": self.normals, "offsets": self.offsets}

    @cached_property
    def _program(self) -> BoundedProgram:
        return BoundedProgram(self.normals, np.full(len(self.offsets), -np.inf), self.offsets, None)

    def support(self, direction: ArrayLike) -> float:
        return self._program.maximise(checked("the direction", direction, self.dimension))[0]

    def extreme_point(self, direction: ArrayLike) -> Array | None:
        """A point that lies furthest in `direction`. None where there is none."""
        return self._program.maximise(checked("the direction", direction, self.dimension))[1]

    def contains(self, point: ArrayLike) -> Membership:
        x = checked("the point", point, self.dimension)
        excess = self.normals @ x - self.offsets
        lengths = np.abs(self.normals).sum(axis=1)
        if (excess <= TOLERANCE * (np.abs(self.offsets) + lengths * np.abs(x).max())).all():
            return Membership(Verdict.INSIDE)
        return Membership(Verdict.OUTSIDE, distance=float((excess / positive(lengths)).max()))

    def is_empty(self) -> bool:
        return self.support(np.zeros(self.dimension)) == -np.inf

    def sample(self, count: int, seed: Seed = None) -> Array:
        """Random mixtures of random vertices. An empty set gives no rows."""
        lower, upper = self._finite_box()
        widths = positive(upper - lower)
        return mixtures(lambda along: self.extreme_point(along / widths), len(widths), count, seed)

    def _finite_box(self) -> tuple[Array, Array]:
        if self.is_empty():
            return np.zeros(self.dimension), np.zeros(self.dimension)
        lower, upper = self.bounding_box()
        if not np.isfinite([lower, upper]).all():
            raise SpecError("the polytope is unbounded: intersect it with a box first")
        return np.minimum(lower, upper), upper

    def constrained_zonotope(self) -> ConstrainedZonotope:
        """The same set, as its bounding box cut by its half-spaces. Exact."""
        box = Zonotope.box(*self._finite_box())
        excess = self.normals @ box.c + np.abs(self.normals @ box.G).sum(axis=1) - self.offsets
        rounding = TOLERANCE / 1000 * (np.abs(self.normals) @ (np.abs(box.c) + box.G.diagonal()))
        return box.cut(self.normals[excess > rounding], self.offsets[excess > rounding])

    def map(self, matrix: ArrayLike) -> ConstrainedZonotope:
        return self.constrained_zonotope().map(matrix)

    __rmatmul__ = map

    def project(self, axes: Sequence[int]) -> ConstrainedZonotope:
        """The shadow on the listed coordinates. Exact."""
        return self.map(self._selector(axes))

    def preimage(self, matrix: ArrayLike) -> Polytope:
        """The x that `matrix` maps into the polytope. Exact, for a singular matrix too."""
        return Polytope(
            self.normals @ checked("the matrix", matrix, self.dimension, None), self.offsets
        )

    def __mul__(self, scale: float) -> Polytope:
        if scale == 0 and not self.is_empty():
            return Polytope.box(np.zeros(self.dimension), np.zeros(self.dimension))
        return Polytope(self.normals * np.copysign(1, scale), self.offsets * (abs(scale) or 1))

    __rmul__ = __mul__

    def __neg__(self) -> Polytope:
        return self * -1.0

    def translate(self, vector: ArrayLike) -> Polytope:
        shift = checked("the vector", vector, self.dimension)
        return Polytope(self.normals, self.offsets + self.normals @ shift)

    def __sub__(self, vector: ArrayLike) -> Polytope:
        return self.translate(-checked("the vector", vector, self.dimension))

    @overload
    def __add__(self, other: Polytope | ConstrainedZonotope) -> ConstrainedZonotope: ...
    @overload
    def __add__(self, other: Curved) -> Curved: ...
    @overload
    def __add__(self, other: ArrayLike) -> Polytope: ...
    def __add__(self, other: Any) -> Any:
        """The Minkowski sum, or a translation. Exact."""
        if isinstance(other, Set):
            return other + self.constrained_zonotope()  # type: ignore[operator]
        return self.translate(other)

    __radd__ = __add__

    @overload
    def __and__(self, other: Polytope) -> Polytope: ...
    @overload
    def __and__(self, other: ConstrainedZonotope) -> ConstrainedZonotope: ...
    @overload
    def __and__(self, other: Curved) -> Curved: ...
    def __and__(self, other: Polytope | FactorSet) -> Set:
        """The intersection, which has the other set's type. Exact."""
        if not isinstance(other, Set):
            return NotImplemented
        self._match(other)
        return other.cut(self.normals, self.offsets)

    __rand__ = __and__

    def cut(self, normals: ArrayLike, offsets: ArrayLike) -> Polytope:
        """The part with `normals @ x <= offsets`. Exact."""
        rows = checked("normals", normals, None, self.dimension)
        bounds = checked("offsets", offsets, len(rows))
        return Polytope(np.vstack([self.normals, rows]), np.append(self.offsets, bounds))

    def erode(self, other: Set) -> Polytope:
        """The Pontryagin difference: the x with `x + other` inside. Exact; inner for a CPZ."""
        self._match(other)
        reach = np.array([other.support(normal) for normal in self.normals])
        if (reach == np.inf).any():
            return Polytope(np.zeros((1, self.dimension)), [-1.0])
        finite = np.isfinite(reach)
        return Polytope(self.normals[finite], (self.offsets - reach)[finite])

    def includes(self, other: Set) -> bool:
        """Whether `other` is proven to lie inside. For a convex set, False proves the opposite."""
        self._match(other)
        reach = np.array([other.support(normal) for normal in self.normals])
        size = np.abs(self.offsets).max(initial=0)
        return bool((reach <= self.offsets + TOLERANCE / 1000 * size).all())

    def compact(self) -> Polytope:
        """The same set without redundant half-spaces."""
        if self.is_empty():
            return Polytope(np.zeros((1, self.dimension)), [-1.0])
        kept = np.ones(len(self.offsets), dtype=bool)
        for row, (normal, offset) in enumerate(zip(self.normals, self.offsets, strict=True)):
            kept[row] = False
            kept[row] = Polytope(self.normals[kept], self.offsets[kept]).support(normal) > offset
        return Polytope(self.normals[kept], self.offsets[kept])
