"""Polynomials in the coordinates of a cell, where terms that nearly cancel have done so."""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import comb

from zonotube.offline.design import Array, IntArray


class Local(NamedTuple):
    """Coefficients, with a monomial in t on their first axis. The first is the constant."""

    coefficients: Array
    exponents: IntArray

    def swing(self) -> Array:
        """How far each polynomial is from its constant, over t in [-1, 1]ᵖ. Outer."""
        return np.asarray(np.abs(self.coefficients[1:]).sum(axis=0))

    def after_halving(self, weights: Array) -> Array:
        """For each factor, about what halving it leaves of the weighted sum of the swings."""
        sizes = np.abs(self.coefficients[1:] * weights).sum(axis=tuple(range(1, weights.ndim + 1)))
        return np.asarray(sizes @ 0.5 ** self.exponents[1:])


class Expansion:
    """Polynomials in α, with a row of `monomials` for each entry on their first axis."""

    def __init__(self, coefficients: Array, monomials: IntArray) -> None:
        self._shape = coefficients.shape[1:]
        self._flat = coefficients.reshape(len(monomials), prod(self._shape))
        self._shift = lru_cache(16)(lambda moved: _Shift(monomials, moved))

    def on(self, middle: Array, half: Array) -> Local:
        """In t, where `α = middle + half t`."""
        shift = self._shift(tuple(middle != 0))
        local = shift.matrix(middle, half) @ self._flat
        return Local(local.reshape(len(local), *self._shape), shift.exponents)


class _Shift:
    """The binomial expansion of monomials along the factors whose middle has `moved` from 0."""

    def __init__(self, monomials: IntArray, moved: tuple[bool, ...]) -> None:
        places, pairs = {(0,) * len(moved): 0}, list[tuple[int, int]]()
        for source, powers in enumerate(monomials.tolist()):
            ranges = (range(0 if m else k, k + 1) for k, m in zip(powers, moved, strict=True))
            pairs += [(places.setdefault(kept, len(places)), source) for kept in product(*ranges)]
        self.exponents: IntArray = np.array(list(places), dtype=np.int64)
        targets, self._sources = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2).T
        self._starts = np.searchsorted(targets, np.arange(len(places) + 1))
        self._size = len(places), len(monomials)
        self._kept, whole = self.exponents[targets], monomials[self._sources]
        self._spent, self._ways = whole - self._kept, comb(whole, self._kept).prod(axis=1)

    def matrix(self, middle: Array, half: Array) -> csr_array:
        weights = self._ways * (middle**self._spent * half**self._kept).prod(axis=1)
        return csr_array((weights, self._sources, self._starts), shape=self._size)
