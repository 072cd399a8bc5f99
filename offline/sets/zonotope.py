"""Zonotopes and constrained zonotopes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import (
    ROUNDING,
    TOLERANCE,
    Array,
    Mask,
    Seed,
    checked,
    checked_corners,
    checked_ids,
    positive,
)
from zonotube.offline.sets.base import FactorSet, Set
from zonotube.offline.sets.linear import BoundedProgram
from zonotube.offline.sets.polynomial import Polynomial

SAMPLED_VERTICES = 200


class ConstrainedZonotope(FactorSet):
    """`c + G α` over the α in [-1, 1]ᵖ with `A α = b`. Every bounded polytope is one."""

    def __init__(
        self, c: ArrayLike, G: ArrayLike, A: ArrayLike, b: ArrayLike, ids: ArrayLike | None = None
    ) -> None:
        self.c = checked("c", c, None)
        self.G = checked("G", G, len(self.c), None)
        self.b = checked("b", b, None)
        self.A = checked("A", A, len(self.b), self.G.shape[1])
        self.ids = checked_ids(ids, self.G.shape[1])

    @cached_property
    def polynomial(self) -> Polynomial:
        return Polynomial.affine(np.concatenate([self.c, -self.b]), np.vstack([self.G, self.A]))

    def _moved(self, c: Array, G: Array) -> Self:
        moved = object.__new__(type(self))
        ConstrainedZonotope.__init__(moved, c, G, self.A, self.b, self.ids)
        if len(self.b):
            moved._program = self._program  # the constraints are the same, and it is warm
        return moved

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    @cached_property
    def _program(self) -> BoundedProgram:
        ones = np.ones(len(self.ids))
        return BoundedProgram(self.A, self.b, self.b, (-ones, ones))

    def _maximise(self, cost: Array) -> tuple[float, Array | None]:
        if len(self.b):
            return self._program.maximise(cost)
        return float(np.abs(cost).sum()), np.where(cost < 0, -1.0, 1.0)

    def support(self, direction: ArrayLike) -> float:
        along = checked("the direction", direction, self.dimension)
        return float(along @ self.c) + self._maximise(along @ self.G)[0]

    def extreme_point(self, direction: ArrayLike) -> Array | None:
        """A point that lies furthest in `direction`. None for an empty set."""
        factors = self._maximise(checked("the direction", direction, self.dimension) @ self.G)[1]
        return None if factors is None else self.point(factors)

    def sample(self, count: int, seed: Seed = None) -> Array:
        """Random mixtures of random vertices. An empty set gives no rows."""
        widths = positive(np.abs(self.G).sum(axis=1))
        return mixtures(lambda along: self.extreme_point(along / widths), len(widths), count, seed)

    @overload
    def __add__(self, other: ConstrainedZonotope) -> ConstrainedZonotope: ...
    @overload
    def __add__(self, other: ArrayLike) -> Self: ...
    def __add__(self, other: ConstrainedZonotope | ArrayLike) -> ConstrainedZonotope:
        """The Minkowski sum, with new and independent factors, or a translation. Exact."""
        if not isinstance(other, Set):
            return self.translate(other)
        if not isinstance(other, ConstrainedZonotope):
            return NotImplemented
        self._match(other)
        c, G = self.c + other.c, np.hstack([self.G, other.G])
        if isinstance(self, Zonotope) and isinstance(other, Zonotope):
            return Zonotope(c, G)
        return ConstrainedZonotope(c, G, block_diag(self.A, other.A), np.append(self.b, other.b))

    def __radd__(self, vector: ArrayLike) -> Self:
        return self.translate(vector)

    def __and__(self, other: ConstrainedZonotope) -> ConstrainedZonotope:
        """The intersection. Exact."""
        if not isinstance(other, ConstrainedZonotope):
            return NotImplemented
        self._match(other)
        A = np.vstack([block_diag(self.A, other.A), np.hstack([self.G, -other.G])])
        b = np.concatenate([self.b, other.b, other.c - self.c])
        return ConstrainedZonotope(self.c, np.hstack([self.G, np.zeros_like(other.G)]), A, b)

    def cut(self, normals: ArrayLike, offsets: ArrayLike) -> ConstrainedZonotope:
        """The part with `normals @ x <= offsets`. Exact: a row that cuts gets a slack factor."""
        terms, slacks, goals = slack_equations(self, normals, offsets)
        A = np.vstack([np.pad(self.A, ((0, 0), (0, len(goals)))), np.hstack([terms, slacks])])
        G = np.pad(self.G, ((0, 0), (0, len(goals))))
        ids = np.concatenate([self.ids, checked_ids(None, len(goals))])
        return ConstrainedZonotope(self.c, G, A, np.append(self.b, goals), ids)

    def compact(self) -> Self:
        """The same set without unused factors and empty constraints."""
        used = self.G.any(axis=0) | self.A.any(axis=0)
        rows = self.A.any(axis=1) | (self.b != 0)
        smaller = object.__new__(type(self))
        parts = (self.G[:, used], self.A[rows][:, used], self.b[rows], self.ids[used])
        ConstrainedZonotope.__init__(smaller, self.c, *parts)
        return smaller

    def zonotope(self) -> Zonotope:
        """A zonotope around the set. Outer.

        Any multiple of `A α - b` may be added to a coordinate. Each takes the least-squares one,
        where that narrows it.
        """
        multiples = np.linalg.lstsq(self.A.T, self.G.T)[0].T
        narrower = np.abs(self.G - multiples @ self.A).sum(axis=1) < np.abs(self.G).sum(axis=1)
        multiples[~narrower] = 0.0
        return Zonotope(self.c + multiples @ self.b, self.G - multiples @ self.A, self.ids)

    def reduce(self, generators: int, constraints: int | None = None) -> ConstrainedZonotope:
        """A set around this one with at most so many generators and constraints. Outer.

        Constraints are eliminated by solving each for one factor. The generators that are
        nearest to a box, with their constraint columns, are then replaced by that box.
        """
        count = self.dimension
        if generators < count or (constraints or 0) < 0:
            raise SpecError(f"a reduced set needs at least {count} generators and 0 constraints")
        lifted = np.column_stack([self.polynomial.constant, self.polynomial.linear])
        kept = len(self.b) if constraints is None else constraints
        while len(lifted) - count > kept or min(lifted.shape[1] - 1, len(lifted)) > generators:
            lifted = _eliminate(lifted, count)
        c, G = lifted[:, 0], lifted[:, 1:]
        if G.shape[1] > generators:
            boxed = least_important(G, G.shape[1] - generators + len(G))
            G = np.hstack([G[:, ~boxed], np.diag(np.abs(G[:, boxed]).sum(axis=1))])
        if len(c) == count:
            return Zonotope(c, G).compact()
        return ConstrainedZonotope(c[:count], G[:count], G[count:], -c[count:]).compact()

    def proven_inside(self, other: ConstrainedZonotope) -> bool:
        """Whether an affine map of the factors shows that `other` holds this set.

        The test is sufficient and not necessary. It is one LP, and is unsound for a CPZ.
        """
        if not isinstance(other, ConstrainedZonotope):
            raise SpecError("inclusion is only proven inside a zonotope or a constrained zonotope")
        self._match(other)
        return _maps_into(self, other) or self.is_empty() is True


class Zonotope(ConstrainedZonotope):
    """`c + G α` over the α in [-1, 1]ᵖ."""

    def __init__(self, c: ArrayLike, G: ArrayLike, ids: ArrayLike | None = None) -> None:
        super().__init__(c, G, [], [], ids)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Zonotope:
        low, high = checked_corners(lower, upper, 1)
        return cls((low + high) / 2, np.diag((high - low) / 2))

    def sample(self, count: int, seed: Seed = None) -> Array:
        """The points of uniformly random factors."""
        return self.polynomial(np.random.default_rng(seed).uniform(-1, 1, (count, len(self.ids))))


def mixtures(
    extreme_point: Callable[[Array], Array | None], dimension: int, count: int, seed: Seed
) -> Array:
    """Convex combinations of a few extreme points each, from random directions."""
    random = np.random.default_rng(seed)
    directions = random.normal(size=(min(count + dimension, SAMPLED_VERTICES), dimension))
    found = [point for point in map(extreme_point, directions) if point is not None]
    if not found:
        return np.zeros((0, dimension))
    chosen = np.array(found)[random.integers(len(found), size=(count, dimension + 1))]
    weights = random.dirichlet(np.full(dimension + 1, 0.5), count)
    return np.asarray(np.einsum("ij,ijk->ik", weights, chosen))


def slack_equations(
    source: FactorSet, normals: ArrayLike, offsets: ArrayLike
) -> tuple[Array, Array, Array]:
    """Half-spaces as `terms @ monomials + slacks @ s = goals`, without those that cut nothing."""
    rows = checked("normals", normals, None, source.dimension)
    room = checked("offsets", offsets, len(rows)) - rows @ source.c
    reach = np.abs(rows @ source.G).sum(axis=1)
    cutting = room < reach
    halves = np.maximum(room + reach, 0.0)[cutting] / 2
    return rows[cutting] @ source.G, np.diag(halves), room[cutting] - halves


def least_important(columns: Array, count: int) -> Mask:
    """The `count` columns that a box replaces with the least loss, by Girard's measure."""
    sizes = np.abs(columns) / positive(np.abs(columns).sum(axis=1))[:, None]
    chosen = np.zeros(columns.shape[1], dtype=bool)
    chosen[np.argsort(sizes.sum(axis=0) - sizes.max(axis=0), kind="stable")[:count]] = True
    return chosen


def _eliminate(lifted: Array, dimension: int) -> Array:
    """Solve one constraint of `[constant, linear]` for one factor, and forget that factor's bound.

    The pivot is the one whose constraint alone keeps the factor nearest to [-1, 1].
    """
    sizes = np.abs(lifted[dimension:])
    if not sizes[:, 1:].any():
        return np.delete(lifted, dimension + np.argmin(sizes[:, 0]), axis=0)
    shares = sizes[:, 1:] / positive(sizes.sum(axis=1))[:, None]
    best = np.unravel_index(np.argmax(shares), shares.shape)
    row, column = dimension + best[0], 1 + best[1]
    change = np.outer(lifted[:, column], lifted[row] / lifted[row, column])
    solved = lifted - change
    # What is left of a repeated constraint is rounding, and would cut the set at random.
    solved[np.abs(solved) <= 10 * ROUNDING * np.abs(change)] = 0.0
    return np.delete(np.delete(solved, row, axis=0), column, axis=1)


def _maps_into(inner: ConstrainedZonotope, outer: ConstrainedZonotope) -> bool:
    """Find `β = Γ [α; 1]` within [-1, 1] that gives the same point and meets outer's constraints.

    Each equation may differ by a multiple Π of inner's constraints. Γ is split by sign.
    """
    own = np.column_stack([inner.A, -inner.b]) / inner.polynomial.sizes[inner.dimension :, None]
    wanted = np.vstack(
        [np.column_stack([inner.G, inner.c - outer.c]), np.zeros((len(outer.b), own.shape[1]))]
    )
    wanted[inner.dimension :, -1] = outer.b
    scaled, sizes = outer.polynomial.normalised().linear, outer.polynomial.sizes[:, None]
    by_map = sparse.kron(scaled, sparse.eye(own.shape[1]))
    by_multiples = sparse.kron(sparse.eye(len(scaled)), own.T)
    sums = sparse.kron(sparse.eye(len(outer.ids)), np.ones((1, own.shape[1])))
    unused = sparse.csr_array((len(outer.ids), by_multiples.shape[1]))
    bounds = [(0, None)] * (2 * by_map.shape[1]) + [(None, None)] * by_multiples.shape[1]
    if not bounds:
        return bool((np.abs(wanted / sizes) <= TOLERANCE).all())
    result = linprog(
        np.zeros(len(bounds)),
        A_ub=sparse.hstack([sums, sums, unused]),
        b_ub=np.ones(len(outer.ids)),
        A_eq=sparse.hstack([by_map, -by_map, by_multiples]),
        b_eq=(wanted / sizes).ravel(),
        bounds=bounds,
        options={"primal_feasibility_tolerance": TOLERANCE},
    )
    return bool(result.success)
