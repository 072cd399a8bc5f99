"""Membership in a design's region, decided without the controller or the design's proofs."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Nonconvex, Region

TOLERANCE = 1e-9
"""How far factors may miss a point that counts as inside, relative to the region's size."""

_ROUNDING = 1e-12
_NEWTON_STEPS = 30
_STALLED = 1e-11
_RESTARTS = 4
_MAX_CELLS = 4096
_MAX_SPLITS = 200


def broken_inequalities(shapes: Nonconvex, points: Array) -> dict[str, NDArray[np.bool_]]:
    """For each text of a region of inequalities, the points that break it by more than rounding."""
    region, broken = shapes.region, dict[str, NDArray[np.bool_]]()
    assert region is not None and region.A is not None
    assert region.b is not None and region.R is not None
    factors = (points - region.c) / np.diag(region.G)
    with np.errstate(over="ignore", invalid="ignore"):
        # With its slack factor at 1, a constraint's residual is its inequality's excess.
        monomials = (factors[:, :, None] ** region.R[: len(region.c)]).prod(axis=1)
        excess = monomials @ region.A.T - region.b - _ROUNDING * np.abs(region.A).sum(axis=1)
    for text, column in zip(shapes.inequalities, excess.T, strict=True):
        broken[text] = broken.get(text, False) | (column > 0)
    return broken


class RegionMap:
    """A region as `f(α) = [x - c; b]` over α in [-1, 1]ᵖ, with each row scaled to unit size."""

    def __init__(self, region: Region, start: Array) -> None:
        weights, exponents, constant = region.G, region.E, np.zeros(0)
        if region.A is not None and region.b is not None and region.R is not None:
            n, h = weights.shape
            weights = np.block(
                [
                    [weights, np.zeros((n, region.A.shape[1]))],
                    [np.zeros((len(region.A), h)), region.A],
                ]
            )
            exponents, constant = np.hstack([exponents, region.R]), region.b
        size = np.abs(weights).sum(axis=1)
        self._size = np.where(size > 0, size, 1.0)
        self._weights = weights / self._size[:, None]
        self._exponents = exponents
        self._center = region.c
        self._constant = constant
        self._start = start

    def find(self, points: Array, restarts: int = _RESTARTS) -> NDArray[np.bool_]:
        """The points for which a local search finds factors. Inner."""
        targets = self._targets(points)
        inside = np.zeros(len(points), dtype=bool)
        rng = np.random.default_rng(0)
        for start in [self._start, *rng.uniform(-1, 1, (restarts, len(self._start)))]:
            rest = np.flatnonzero(~inside)
            inside[rest] = self._solve(targets[rest], start)[1]
        return inside

    def classify(self, points: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which points are inside (factors were found) and which outside (a bound excludes them).

        A point that is neither is undecided.
        """
        inside = self.find(points)
        outside = np.zeros_like(inside)
        rest = np.flatnonzero(~inside)
        for index, target in zip(rest, self._targets(points[rest]), strict=True):
            inside[index], outside[index] = self._subdivide(target)
        return inside, outside

    def edges(self, point: Array) -> tuple[Array, Array]:
        """The faces of the factor box, linearised at a point: outward normals and their gaps."""
        factors, _ = self._solve(self._targets(point[None]), self._start)
        slopes = (np.linalg.pinv(self._jacobian(factors)[0]) / self._size)[:, : len(point)]
        return np.vstack([slopes, -slopes]), np.concatenate([1 - factors[0], 1 + factors[0]])

    def _targets(self, points: Array) -> Array:
        constants = np.broadcast_to(self._constant, (len(points), len(self._constant)))
        targets: Array = np.hstack([points - self._center, constants]) / self._size
        return targets

    def _value(self, factors: Array) -> Array:
        value: Array = (factors[:, :, None] ** self._exponents).prod(axis=1) @ self._weights.T
        return value

    def _jacobian(self, factors: Array) -> Array:
        columns = []
        for j, row in enumerate(self._exponents):
            lowered = self._exponents.copy()
            lowered[j] = np.maximum(row - 1, 0)
            columns.append(((factors[:, :, None] ** lowered).prod(axis=1) * row) @ self._weights.T)
        return np.stack(columns, axis=2)

    def _solve(self, targets: Array, start: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Gauss-Newton inside the factor box, for all targets at once."""
        factors = np.broadcast_to(start, (len(targets), len(self._start))).copy()
        active = np.arange(len(targets))
        solved = np.zeros(len(targets), dtype=bool)
        for _ in range(_NEWTON_STEPS):
            miss = targets[active] - self._value(factors[active])
            solved[active] = np.abs(miss).max(axis=1) <= TOLERANCE
            active, miss = active[~solved[active]], miss[~solved[active]]
            if not active.size:
                break
            now = factors[active]
            jacobian = self._jacobian(now)
            descent = np.einsum("kr,krp->kp", miss, jacobian)
            jacobian *= ~((np.abs(now) == 1) & (descent * now > 0))[:, None, :]
            transposed = jacobian.transpose(0, 2, 1)
            gram = jacobian @ transposed + 1e-12 * np.eye(len(self._size))
            step = transposed @ np.linalg.solve(gram, miss[:, :, None])
            factors[active] = np.clip(now + step[:, :, 0], -1, 1)
            active = active[np.abs(factors[active] - now).max(axis=1) > _STALLED]
        return factors, solved

    def _subdivide(self, target: Array) -> tuple[bool, bool]:
        """Halve the factor box, dropping the cells that cannot reach the target."""
        lower = np.full((1, len(self._start)), -1.0)
        upper = -lower
        for split in range(_MAX_SPLITS):
            low, high = self._enclose(lower, upper)
            alive = ((low <= target + TOLERANCE) & (high >= target - TOLERANCE)).all(axis=1)
            lower, upper = lower[alive], upper[alive]
            if not 0 < len(lower) <= _MAX_CELLS:
                break
            j = split % len(self._start)
            middle = (lower[:, j] + upper[:, j]) / 2
            lower, upper = np.vstack([lower, lower]), np.vstack([upper, upper])
            upper[: len(middle), j] = lower[len(middle) :, j] = middle
        if not len(lower):
            return False, True
        starts = ((lower + upper) / 2)[:: 1 + len(lower) // 64]
        return bool(self._solve(np.tile(target, (len(starts), 1)), starts)[1].any()), False

    def _enclose(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """An outer bound on f over each cell. `TOLERANCE` is far above its rounding error."""
        low = high = np.ones((len(lower), self._exponents.shape[1]))
        for j, row in enumerate(self._exponents):
            nearest_zero = np.clip(0.0, lower[:, j], upper[:, j])
            powers = np.stack([lower[:, j], nearest_zero, upper[:, j]])[:, :, None] ** row
            products = np.concatenate([low * powers, high * powers])
            low, high = products.min(axis=0), products.max(axis=0)
        middle = (low + high) / 2 @ self._weights.T
        radius = (high - low) / 2 @ np.abs(self._weights).T
        return middle - radius, middle + radius
