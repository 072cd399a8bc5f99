"""Support bounds, with witnesses, of the polytopes that a Design stores."""

from __future__ import annotations

import numpy as np

from zonotube.offline.design import Array, Box, Slabs, Tube, Witness
from zonotube.offline.polytopes.lp import LinearProgram


def from_box(box: Box) -> Slabs:
    return Slabs(np.eye(len(box.lower)), box.lower, box.upper)


def from_tube(tube: Tube) -> Slabs:
    return Slabs(tube.normals, -tube.bounds, tube.bounds)


def intersection(first: Slabs, second: Slabs) -> Slabs:
    """Only `first` needs to lead with a box."""
    return Slabs(
        np.vstack([first.normals, second.normals]),
        np.r_[first.lower, second.lower],
        np.r_[first.upper, second.upper],
    )


def preimage(slabs: Slabs, matrix: Array) -> Slabs:
    """The x with `matrix @ x` in the slabs. It does not lead with a box."""
    return Slabs(slabs.normals @ matrix, slabs.lower, slabs.upper)


def extent(box: Box) -> Array:
    """The largest magnitude of each coordinate."""
    return np.maximum(-box.lower, box.upper)


def bounding_box(slabs: Slabs) -> Box:
    """The leading rows: an outer bound."""
    n = slabs.normals.shape[1]
    return Box(slabs.lower[:n], slabs.upper[:n])


class SlabProgram:
    """Slabs around the origin that can be cut further, and asked for support bounds.

    Every bound is computed from LP multipliers, so it is an upper bound however the solver rounds.
    """

    def __init__(self, slabs: Slabs) -> None:
        self._box = bounding_box(slabs)
        self._size = extent(self._box)
        self._program = LinearProgram(len(self._size))
        self._row_sizes = np.zeros(0)
        self.slabs = Slabs(slabs.normals, slabs.lower.copy(), slabs.upper.copy())
        self._load(slabs.normals, slabs.lower, slabs.upper)

    def _load(self, normals: Array, lower: Array, upper: Array) -> None:
        rows = normals * self._size
        sizes = np.abs(rows).max(axis=1)
        sizes[sizes == 0] = 1.0
        self._program.add(rows / sizes[:, None], lower / sizes, upper / sizes)
        self._row_sizes = np.r_[self._row_sizes, sizes]

    def cut(self, normal: Array, lower: float, upper: float) -> None:
        row = normal[None], np.array([lower]), np.array([upper])
        self.slabs = intersection(self.slabs, Slabs(*row))
        self._load(*row)

    def _box_support(self, direction: Array) -> float:
        return float(np.maximum(direction * self._box.lower, direction * self._box.upper).sum())

    def support(self, direction: Array) -> tuple[float, Witness]:
        """An upper bound on `direction @ x`, tight to the LP's tolerance, and its witness."""
        weights = self._program.maximize(direction * self._size).multipliers / self._row_sizes
        rows = np.flatnonzero(weights)
        weights = weights[rows]
        ends = np.where(weights > 0, self.slabs.upper[rows], self.slabs.lower[rows])
        remainder = direction - weights @ self.slabs.normals[rows]
        bound = float(weights @ ends) + self._box_support(remainder)
        return bound, tuple(zip(rows.tolist(), weights.tolist(), strict=True))

    def supports(self, directions: Array) -> Array:
        return np.array([self.support(direction)[0] for direction in directions])

    def witnesses(self, directions: Array) -> tuple[tuple[Witness, Witness], ...]:
        """For each direction, a witness of it and one of its negative."""
        return tuple((self.support(row)[1], self.support(-row)[1]) for row in directions)

    def within(self, normal: Array, lower: float, upper: float) -> bool:
        """Whether the polytope is proven to lie in this slab."""
        sides = [(normal, upper), (-normal, -lower)]
        if np.array_equal(self.slabs.lower, -self.slabs.upper):
            sides = [(normal, min(upper, -lower))]
        return all(
            self._box_support(side) <= end or self.support(side)[0] <= end for side, end in sides
        )

    def inside(self, other: Slabs) -> bool:
        return all(map(self.within, other.normals, other.lower, other.upper))

    def release_if_redundant(self, row: int) -> bool:
        """Whether the other slabs imply this one. If so, it bounds the program no longer."""
        normal, lower, upper = self.slabs.normals[row], self.slabs.lower[row], self.slabs.upper[row]
        beyond = 2 * float(np.abs(normal) @ self._size)
        self._set_bounds(row, -beyond, beyond)
        redundant = self.within(normal, lower, upper)
        if not redundant:
            self._set_bounds(row, lower, upper)
        return redundant

    def _set_bounds(self, row: int, lower: float, upper: float) -> None:
        self.slabs.lower[row], self.slabs.upper[row] = lower, upper
        size = self._row_sizes[row]
        self._program.set_bounds(row, lower / size, upper / size)


def pruned(slabs: Slabs) -> Slabs:
    """The same set without its redundant slabs. The leading box stays."""
    polytope, n = SlabProgram(slabs), slabs.normals.shape[1]
    rows = range(len(slabs.lower))
    keep = [row for row in rows if row < n or not polytope.release_if_redundant(row)]
    return Slabs(slabs.normals[keep], slabs.lower[keep], slabs.upper[keep])
