"""Sparse vector polynomials in factors from [-1, 1]: values, derivatives and ranges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from zonotube.offline.sets.arrays import Array, IntArray, positive


def collect(coefficients: Array, exponents: IntArray) -> tuple[Array, Array, IntArray]:
    """Add up like terms: the constant, and the other terms that do not vanish, in their order."""
    varying = exponents.any(axis=0)
    constant = coefficients[:, ~varying].sum(axis=1)
    places: dict[bytes, int] = {}
    columns = np.ascontiguousarray(exponents.T[varying])
    groups = np.array([places.setdefault(e.tobytes(), len(places)) for e in columns], dtype=int)
    sums = np.zeros((len(places), len(coefficients)))
    np.add.at(sums, groups, coefficients.T[varying])
    kept = sums.any(axis=1)
    return constant, sums[kept].T, columns[np.unique(groups, return_index=True)[1][kept]].T


class Monomials:
    """The columns of an exponent matrix, each stored as a few slots of (factor, power)."""

    def __init__(self, exponents: IntArray) -> None:
        self.factor_count, self.count = exponents.shape
        self.exponents = exponents
        slots = int((exponents > 0).sum(axis=0).max(initial=0))
        self.factors = np.argsort(exponents == 0, axis=0, kind="stable")[:slots]
        self.powers = np.take_along_axis(exponents, self.factors, axis=0)

    def values(self, factors: Array) -> Array:
        """One value for each monomial, along the last axis."""
        return np.asarray((factors[..., self.factors] ** self.powers).prod(axis=-2))

    def partials(self, factors: Array) -> Array:
        """The derivative of each monomial by the factor of each of its slots."""
        bases = factors[..., self.factors]
        terms = bases**self.powers
        partials: Array = self.powers * bases ** np.maximum(self.powers - 1, 0)
        for slot in range(len(self.powers)):
            partials[..., slot, :] *= np.delete(terms, slot, axis=-2).prod(axis=-2)
        return partials

    def gradients(self, factors: Array) -> Array:
        """The Jacobian at one point, with a row for each monomial."""
        gradients = np.zeros((self.count, self.factor_count))
        np.add.at(gradients, (np.arange(self.count), self.factors), self.partials(factors))
        return gradients

    def ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The exact range of each monomial over a box of factors."""
        return self._ranges(lower, upper, self.powers)

    def slopes(self, weights: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on the gradient of `weights @ monomials` over a box of factors."""
        least, most = np.zeros(self.factor_count), np.zeros(self.factor_count)
        for slot, factors in enumerate(self.factors):
            lowered = self.powers.copy()
            lowered[slot] = np.maximum(lowered[slot] - 1, 0)
            ends = np.array(self._ranges(lower, upper, lowered)) * weights * self.powers[slot]
            np.add.at(least, factors, ends.min(axis=0))
            np.add.at(most, factors, ends.max(axis=0))
        return least, most

    def _ranges(self, lower: Array, upper: Array, slots: IntArray) -> tuple[Array, Array]:
        low, high = np.ones(self.count), np.ones(self.count)
        for factors, powers in zip(self.factors, slots, strict=True):
            nearest_zero = np.clip(0.0, lower[factors], upper[factors])
            ends = np.array([lower[factors], upper[factors], nearest_zero]) ** powers
            products = np.concatenate([low * ends, high * ends])
            low, high = products.min(axis=0), products.max(axis=0)
        return low, high

    def remainders(self, middle: Array, radius: Array) -> tuple[Array, Array]:
        """Bounds on each monomial minus its tangent at `middle`, within `radius` of it."""
        size = np.abs(middle)
        high = self.values(size + radius) - self.values(size) - self.gradients(size) @ radius
        convex = ((self.powers > 0).sum(axis=0) == 1) & (self.powers.sum(axis=0) % 2 == 0)
        return np.where(convex, 0.0, -high), high


@dataclass(frozen=True)
class Polynomial:
    """`constant + linear @ α + higher @ monomials(α)`, with monomials of degree 2 or more."""

    constant: Array
    linear: Array
    higher: Array
    monomials: Monomials

    @classmethod
    def of(cls, constant: Array, coefficients: Array, exponents: IntArray) -> Polynomial:
        extra, terms, powers = collect(coefficients, exponents)
        first = powers.sum(axis=0) == 1
        linear = terms[:, first] @ powers[:, first].T
        return cls(constant + extra, linear, terms[:, ~first], Monomials(powers[:, ~first]))

    @classmethod
    def affine(cls, constant: Array, linear: Array) -> Polynomial:
        none = Monomials(np.zeros((linear.shape[1], 0), dtype=np.int64))
        return cls(constant, linear, np.zeros((len(linear), 0)), none)

    def __getitem__(self, rows: slice) -> Polynomial:
        return Polynomial(self.constant[rows], self.linear[rows], self.higher[rows], self.monomials)

    def __call__(self, factors: Array) -> Array:
        """The value for each row of `factors`."""
        higher = self.monomials.values(factors) @ self.higher.T
        return self.constant + factors @ self.linear.T + higher

    @cached_property
    def coefficients(self) -> Array:
        return np.hstack([self.linear, self.higher])

    @cached_property
    def sizes(self) -> Array:
        """What each row's tolerance is relative to: its terms, and its constant's last digits."""
        return positive(np.abs(self.coefficients).sum(axis=1) + 1e-5 * np.abs(self.constant))

    def normalised(self) -> Polynomial:
        """The same rows, each divided by its size."""
        sizes = self.sizes[:, None]
        return Polynomial(
            self.constant / self.sizes, self.linear / sizes, self.higher / sizes, self.monomials
        )

    def jacobians(self, factors: Array) -> Array:
        """The Jacobian for each row of `factors`."""
        partials = self.monomials.partials(factors).reshape(len(factors), -1)
        higher: Array = partials @ self._scatter
        return higher.reshape(-1, *self.linear.shape) + self.linear

    @cached_property
    def _scatter(self) -> sparse.csr_array:
        """The map from the monomials' partial derivatives to the flattened Jacobian."""
        rows, terms = np.nonzero(self.higher)
        slots, count = self.monomials.factors.shape
        sources = (np.arange(slots)[:, None] * count + terms).ravel()
        targets = (rows * self.linear.shape[1] + self.monomials.factors[:, terms]).ravel()
        values = np.tile(self.higher[rows, terms], slots)
        shape = (slots * count, self.linear.size)
        return sparse.csr_array((values, (sources, targets)), shape=shape)

    def term_ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The range of each term of each row over a box of factors, the linear terms first."""
        low, high = self.monomials.ranges(lower, upper)
        first = self.coefficients * np.concatenate([lower, low])
        second = self.coefficients * np.concatenate([upper, high])
        return np.minimum(first, second), np.maximum(first, second)
