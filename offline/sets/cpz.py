"""Constrained polynomial zonotopes (Kochdumper and Althoff)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from zonotube.offline.errors import SpecError
from zonotube.offline.sets.arrays import (
    Array,
    IntArray,
    Seed,
    checked,
    checked_exponents,
    checked_ids,
    merged_ids,
)
from zonotube.offline.sets.base import BUDGET, FactorSet, Set, with_roots
from zonotube.offline.sets.polynomial import Polynomial, collect
from zonotube.offline.sets.polytope import Polytope
from zonotube.offline.sets.search import Problem, branch_and_bound, solve
from zonotube.offline.sets.zonotope import (
    ConstrainedZonotope,
    Zonotope,
    least_important,
    slack_equations,
)

SAMPLING_ROUNDS = 20
SUPPORT_GAP = 1e-5


@dataclass(frozen=True)
class Bounds:
    """`lower <= support <= upper`. `factors` attain `lower`; without any, it is -inf."""

    lower: float
    upper: float
    factors: Array | None


class CPZ(FactorSet):
    """`c + G m(α, E)` over the α in [-1, 1]ᵖ with `A m(α, R) = b`.

    `m(α, E)` has one monomial for each column of E: the product of `α[k] ** E[k, column]`. Without
    A, b and R it is a polynomial zonotope. Factors with equal `ids` are one and the same in
    `exact_sum` and in products with matrix sets.
    """

    def __init__(
        self,
        c: ArrayLike,
        G: ArrayLike,
        E: ArrayLike,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        R: ArrayLike | None = None,
        ids: ArrayLike | None = None,
    ) -> None:
        if not (A is None) == (b is None) == (R is None):
            raise SpecError("A, b and R must be given together")
        self.c = checked("c", c, None)
        self.G = checked("G", G, len(self.c), None)
        self.E = checked_exponents("E", E, None, self.G.shape[1])
        self.b = checked("b", [] if b is None else b, None)
        self.A = checked("A", [] if A is None else A, len(self.b), None)
        self.R = checked_exponents("R", [] if R is None else R, len(self.E), self.A.shape[1])
        self.ids = checked_ids(ids, len(self.E))

    @staticmethod
    def of(other: Set) -> CPZ:
        """Any bounded set as a CPZ, with the same factors. Exact."""
        if isinstance(other, CPZ):
            return other
        if isinstance(other, Polytope):
            other = other.constrained_zonotope()
        if not isinstance(other, ConstrainedZonotope):
            raise SpecError(f"a {type(other).__name__} is not a set of vectors")
        identity, used = np.eye(len(other.ids)), other.A.any(axis=0)
        constraints = (other.A[:, used], other.b, identity[:, used])
        return CPZ(other.c, other.G, identity, *constraints, other.ids)

    @cached_property
    def polynomial(self) -> Polynomial:
        constant = np.concatenate([self.c, -self.b])
        return Polynomial.of(constant, block_diag(self.G, self.A), np.hstack([self.E, self.R]))

    def _moved(self, c: Array, G: Array) -> Self:
        return type(self)(c, G, self.E, self.A, self.b, self.R, self.ids)

    def support(self, direction: ArrayLike) -> float:
        return self.support_bounds(direction).upper

    def support_bounds(
        self, direction: ArrayLike, gap: float = SUPPORT_GAP, budget: int = BUDGET
    ) -> Bounds:
        """Bounds on the largest `direction @ x`, by branch and bound over the factors.

        It stops when they are within `gap`, relative to the generators' reach in that direction,
        or after `budget` bisections. They hold whenever it stops.
        """
        along = checked("the direction", direction, self.dimension)
        image, constraints = self.polynomial[: self.dimension], self._constraints()
        centre, objective = float(along @ image.constant), along @ image.coefficients
        size = float(np.abs(objective).sum()) or 1.0
        search = islice(branch_and_bound(Problem(constraints, objective / size)), budget + 1)
        lower, upper, best = -np.inf, np.inf, None
        for bound, factors in with_roots(constraints, search):
            upper = centre + size * bound
            if factors is not None and (value := float(along @ image(factors))) > lower:
                lower, best = value, factors
            if upper <= lower + gap * size:
                break
        return Bounds(lower, max(lower, upper), best)

    def sample_factors(self, count: int, seed: Seed = None) -> Array:
        """Random factors, moved onto the constraints. Fewer where those are hard to meet."""
        random, constraints = np.random.default_rng(seed), self._constraints()
        found = np.zeros((0, len(self.ids)))
        for attempt in range(SAMPLING_ROUNDS):
            factors, solved = solve(constraints, random.uniform(-1, 1, (count, len(self.ids))))
            found = np.vstack([found, factors[solved]])
            if len(found) >= count or (attempt == 0 and not len(found) and self.is_empty()):
                break
        return found[:count]

    def sample(self, count: int, seed: Seed = None) -> Array:
        return self.polynomial[: self.dimension](self.sample_factors(count, seed))

    def __add__(self, other: Set | ArrayLike) -> CPZ:
        """The Minkowski sum, with new and independent factors, or a translation. Exact."""
        if not isinstance(other, Set):
            return self.translate(other)
        return self.independent().exact_sum(CPZ.of(other).independent())

    __radd__ = __add__

    def independent(self) -> CPZ:
        """The same set with new identifiers, so that it shares no factor with another."""
        return CPZ(self.c, self.G, self.E, self.A, self.b, self.R)

    def exact_sum(self, other: Set) -> CPZ:
        """The sums of points that agree in the factors which the sets share. Exact."""
        self._match(other)
        first, second = aligned(self, CPZ.of(other))
        G, E = np.hstack([first.G, second.G]), np.hstack([first.E, second.E])
        return CPZ(first.c + second.c, G, E, first.A, first.b, first.R, first.ids).compact()

    def __and__(self, other: Set) -> CPZ:
        """The intersection. It keeps this set's factors. Exact."""
        if not isinstance(other, Set):
            return NotImplemented
        self._match(other)
        if isinstance(other, Polytope):
            return self.cut(other.normals, other.offsets)
        first, second = aligned(self, CPZ.of(other).independent())
        terms, exponents = np.hstack([first.G, -second.G]), np.hstack([first.E, second.E])
        return first._constrained(terms, second.c - first.c, exponents)

    __rand__ = __and__

    def cut(self, normals: ArrayLike, offsets: ArrayLike) -> CPZ:
        """The part with `normals @ x <= offsets`. Exact: a row that cuts gets a slack factor."""
        terms, slacks, goals = slack_equations(self, normals, offsets)
        exponents = block_diag(self.E, np.eye(len(goals), dtype=np.int64))
        return self._constrained(np.hstack([terms, slacks]), goals, exponents)

    def _constrained(self, A: Array, b: Array, R: IntArray) -> CPZ:
        """With more constraints. The rows of R beyond this set's factors are new factors."""
        extra = ((0, len(R) - len(self.ids)), (0, 0))
        ids = np.concatenate([self.ids, checked_ids(None, extra[0][1])])
        stacked = (
            block_diag(self.A, A),
            np.append(self.b, b),
            np.hstack([np.pad(self.R, extra), R]),
        )
        return CPZ(self.c, self.G, np.pad(self.E, extra), *stacked, ids).compact()

    def compact(self) -> CPZ:
        """The same set with like terms added up, and no repeated constraint or unused factor."""
        shift, G, E = collect(self.G, self.E)
        constant, A, R = collect(self.A, self.R)
        rows = np.column_stack([A, self.b - constant]) + 0.0
        rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
        rows = rows[rows.any(axis=1)]
        used = E.any(axis=1) | R.any(axis=1)
        return CPZ(self.c + shift, G, E[used], rows[:, :-1], rows[:, -1], R[used], self.ids[used])

    def constrained_zonotope(self) -> ConstrainedZonotope:
        """A convex set around this one, in which each higher monomial is a new factor. Outer."""
        polynomial, count = self.polynomial, self.dimension
        ones = np.ones(len(self.ids))
        low, high = polynomial.monomials.ranges(-ones, ones)
        c = polynomial.constant + polynomial.higher @ (low + high) / 2
        G = np.hstack([polynomial.linear, polynomial.higher * (high - low) / 2])
        ids = np.concatenate([self.ids, checked_ids(None, len(low))])
        return ConstrainedZonotope(c[:count], G[:count], G[count:], -c[count:], ids).compact()

    def zonotope(self) -> Zonotope:
        """A zonotope around the set. Outer."""
        return self.constrained_zonotope().zonotope()

    def reduce(self, terms: int, constraints: int | None = None) -> CPZ:
        """A CPZ around this one with at most so many distinct monomials and constraints. Outer.

        The last constraints are dropped. The least important terms are replaced by a box, with one
        new factor for each coordinate and constraint; the others keep their factors.
        """
        count = self.dimension
        if terms < count or (constraints or 0) < 0:
            raise SpecError(f"a reduced set needs at least {count} terms and 0 constraints")
        rows = count + (len(self.b) if constraints is None else constraints)
        lifted = block_diag(self.G, self.A)[:rows]
        if np.unique(np.hstack([self.E, self.R]), axis=1).shape[1] > terms:
            lifted = lifted[:terms]
        shift, G, E = collect(lifted, np.hstack([self.E, self.R]))
        c, ids = np.concatenate([self.c, -self.b])[: len(G)] + shift, self.ids
        if G.shape[1] > terms:
            boxed = least_important(G, G.shape[1] - terms + len(G))
            box = CPZ(c, G[:, boxed], E[:, boxed]).zonotope()
            c, G = box.c, np.hstack([G[:, ~boxed], np.diag(np.abs(box.G).sum(axis=1))])
            E = block_diag(E[:, ~boxed], np.eye(len(c), dtype=np.int64))
            ids = np.concatenate([ids, checked_ids(None, len(c))])
        return CPZ(c[:count], G[:count], E, G[count:], -c[count:], E, ids).compact()


def aligned(first: CPZ, second: CPZ) -> tuple[CPZ, CPZ]:
    """Both sets over one list of factors, each with the constraints of both."""
    ids, places = merged_ids(first.ids, second.ids)

    def spread(exponents: IntArray, rows: IntArray) -> IntArray:
        wide = np.zeros((len(ids), exponents.shape[1]), dtype=np.int64)
        wide[rows] = exponents
        return wide

    own = np.arange(len(first.ids))
    R = np.hstack([spread(first.R, own), spread(second.R, places)])
    shared = (block_diag(first.A, second.A), np.append(first.b, second.b), R, ids)
    return (
        CPZ(first.c, first.G, spread(first.E, own), *shared),
        CPZ(second.c, second.G, spread(second.E, places), *shared),
    )
