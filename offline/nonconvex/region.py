"""A CPZ region as a polynomial map of its factors: its values, slopes and bounds on a cell."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import least_squares, minimize

from zonotube.offline.design import Array, IntArray, Region, Vectors
from zonotube.offline.nonconvex.expansion import Expansion
from zonotube.offline.tolerances import INCLUSION, REGION, SINGLE_SHARE

_STARTS = 24
_ENOUGH = 6
_BLUR = 2e-3
"""A boundary that moves by more than this, in scaled states, has moved noticeably."""


def _monomials(factors: Array, exponents: IntArray) -> Array:
    products: Array = np.prod(factors**exponents, axis=1)
    return products


def _eccentricity(factors: Array) -> float:
    """A smooth stand-in for the largest factor."""
    return float(np.sum(factors**2 / 20 + factors**8))


def _slopes_of(terms: Array, exponents: IntArray) -> tuple[Array, IntArray]:
    """The Jacobian as one matrix of coefficients for each monomial, and those monomials."""
    factors = exponents.shape[1]
    slopes: dict[tuple[int, ...], Array] = {}
    for term, exponent in zip(terms.T, exponents, strict=True):
        for factor in np.flatnonzero(exponent):
            lowered = tuple(exponent - np.eye(factors, dtype=np.int64)[factor])
            slope = slopes.setdefault(lowered, np.zeros((len(term), factors)))
            slope[:, factor] += exponent[factor] * term
    matrices = np.array(list(slopes.values())).reshape(-1, len(terms), factors)
    return matrices, np.array(list(slopes), dtype=np.int64).reshape(-1, factors)


def _longest_few(groups: Iterable[Array], size: int) -> Array:
    """Of each group of rows, the longest in up to three different directions."""
    chosen: list[Array] = []
    for rows in groups:
        for _ in range(3):
            lengths = np.linalg.norm(rows, axis=1)
            if lengths.max(initial=0) < 1e-6:
                break
            chosen.append(rows[lengths.argmax()])
            rows = rows[np.abs(rows @ chosen[-1]) < 0.95 * lengths * lengths.max()]
    return np.array(chosen).reshape(-1, size)


class FactorMap:
    """The polynomial from factors to (scaled state, constraint residuals).

    A plan's factors may miss each row by its `tolerance`, which is `precision` times its size.
    Bounds leave `room`, likewise, for their own rounding.
    `solves[row, j]` says that factor j is in that constraint as a plain linear term and no other.
    """

    def __init__(
        self, region: Region, reference: Vectors, scale: Vectors, precision: float = REGION
    ) -> None:
        self.states, self.factors, self.precision = len(region.c), len(region.E), precision
        self.room = min(INCLUSION, precision / 10)
        center, unit = reference.x[: self.states], scale.x[: self.states]
        A, b, R = region.A, region.b, region.R
        if A is None or b is None or R is None:
            A, b, R = np.zeros((0, 0)), np.zeros(0), np.zeros((self.factors, 0), dtype=np.int64)
        self._constant = np.r_[(region.c - center) / unit, -b]
        self._terms = np.block(
            [
                [region.G / unit[:, None], np.zeros((self.states, A.shape[1]))],
                [np.zeros((len(A), region.G.shape[1])), A],
            ]
        )
        self._exponents = np.hstack([region.E, R]).T
        sizes = np.r_[np.ones(self.states), np.abs(A).sum(axis=1)]
        self.tolerance, self._sizes = precision * sizes, np.where(sizes > 0, sizes, 1.0)
        self._slopes, self._slope_exponents = _slopes_of(self._terms, self._exponents)
        self._local_values = Expansion(self._terms.T, self._exponents)
        self._local_slopes = Expansion(self._slopes, self._slope_exponents)
        self._bends = np.abs(self._slopes[self._slope_exponents.any(axis=1)]).sum(axis=0) > 0
        self._weights = self.jacobian(np.zeros(self.factors))
        self.solves = (self._weights != 0) & ~self._bends
        self.solves[: self.states] = False
        # `extremes` already knows all that halving such a factor could tell.
        self.is_slack = (self.solves.sum(axis=0) == 1) & ~self._bends.any(axis=0)
        self.is_slack &= ~self._weights[: self.states].any(axis=0)

    def value(self, factors: Array) -> Array:
        value: Array = self._constant + self._terms @ _monomials(factors, self._exponents)
        return value

    def jacobian(self, factors: Array) -> Array:
        return np.tensordot(_monomials(factors, self._slope_exponents), self._slopes, 1)

    def inverse(self, factors: Array, cutoff: float = 1e-15) -> Array:
        """The Jacobian's pseudo-inverse, whatever the units of the constraints."""
        inverse = np.linalg.pinv(self.jacobian(factors) / self._sizes[:, None], cutoff)
        return np.asarray(inverse / self._sizes)

    def extremes(self, middle: Array, half: Array) -> Array | None:
        """Bounds on -α and on α, over the part of a cell that meets the constraints. Outer.

        The constraints may be missed by twice their tolerance. None if no factors meet them.
        """
        local = self._local_values.on(middle, half)
        value = self._constant + local.coefficients[0]
        swing = local.swing() + 2 * self.tolerance + self.room * self._sizes
        if (np.abs(value) > swing)[self.states :].any():
            return None
        extremes = np.array([half - middle, half + middle])
        for row, j in np.argwhere(self.solves):
            weight = self._weights[row, j]
            center, reach = middle[j] - value[row] / weight, swing[row] / abs(weight) - half[j]
            extremes[:, j] = np.minimum(extremes[:, j], [reach - center, reach + center])
        return extremes

    def defect(self, middle: Array, half: Array, inverse: Array) -> Array:
        """An entrywise bound on `I - J inverse` over the cell."""
        local = self._local_slopes.on(middle, half).coefficients @ inverse
        local[0] -= np.eye(len(self._terms))
        return np.asarray(np.abs(local).sum(axis=0))

    def split_axis(self, middle: Array, half: Array, factor: int | None) -> int:
        """The factor whose halving steadies the Jacobian and the constraints most.

        For the sake of a slack `factor`, only its own constraint counts.
        """
        weights = 1 / self._sizes
        if factor is not None and self.is_slack[factor] and self.factors == len(weights):
            weights = weights * self.solves[:, factor]
        of_constraints = weights * (np.arange(len(weights)) >= self.states) / 4
        left = self._local_slopes.on(middle, half).after_halving(weights[:, None])
        left += self._local_values.on(middle, half).after_halving(of_constraints)
        return int(np.argmin(np.where(self.is_slack, np.inf, left)))

    def reference_factors(self) -> Array | None:
        """The most central factors found for the reference. None does not prove that none exist."""
        generator, found = np.random.default_rng(0), list[Array]()
        for _ in range(_STARTS):
            start = generator.uniform(-0.9, 0.9, self.factors)
            fit = least_squares(self.value, start, self.jacobian, (-1, 1), gtol=1e-14, max_nfev=60)
            if self._hits_reference(fit.x):
                found += [fit.x, self._centred(fit.x)]
            if len(found) >= _ENOUGH:
                break
        return min(filter(self._hits_reference, found), key=_eccentricity, default=None)

    def _hits_reference(self, factors: Array) -> bool:
        return bool((np.abs(self.value(factors)) <= 1e-3 * self.tolerance).all())

    def _centred(self, factors: Array) -> Array:
        """Spare factors are used to keep all of them off their bounds."""
        if self.factors <= len(self._terms):
            return factors
        centred: Array = minimize(
            _eccentricity,
            factors,
            method="SLSQP",
            bounds=[(-1, 1)] * self.factors,
            constraints={"type": "eq", "fun": self.value, "jac": self.jacobian},
            options={"ftol": 1e-10, "maxiter": 30},
        ).x
        return centred

    def steep_directions(self, reference: Array) -> Array:
        """For each factor, a few state directions, sized so that a unit reach uses up its room."""
        generator = np.random.default_rng(0)
        points = generator.choice([-1.0, 0.0, 1.0], (64, self.factors))
        points = np.array([reference, *(self._on_constraints(point) for point in points)])
        inverses = np.array([self.inverse(point, 1e-3) for point in points])
        rooms = np.maximum(1 - np.abs(reference), REGION)
        by_factor = np.swapaxes(inverses[:, :, : self.states] / rooms[:, None], 0, 1)
        return _longest_few(by_factor, self.states)

    def boundary_directions(self, reference: Array) -> Array:
        """Likewise for a region of inequalities, from its slopes where a slack factor is 1."""
        rooms = np.maximum(1 - reference[self.states :], self.precision)
        pairs = zip(self._boundary_slopes(), rooms, strict=True)
        return _longest_few((slopes / room for slopes, room in pairs), self.states)

    def blurs(self, reference: Array) -> bool:
        """An estimate of whether the tolerance takes a noticeable part of such a region."""
        n = self.states
        missed = self.tolerance[n:] / -np.diag(self._weights)[n:]
        lengths = (np.linalg.norm(slopes, axis=1) for slopes in self._boundary_slopes())
        typical = np.array([np.median(each) if len(each) else np.inf for each in lengths])
        return bool(
            (missed > np.minimum(_BLUR * typical, SINGLE_SHARE * (1 - reference[n:]))).any()
        )

    def _boundary_slopes(self) -> Iterator[Array]:
        """For each slack factor, its slope in the scaled states at some points where it is 1."""
        n, generator = self.states, np.random.default_rng(0)
        for slack in range(n, self.factors):
            points = (self._on_boundary(x, slack) for x in generator.uniform(-1, 1, (16, n)))
            rows = [self.inverse(point)[slack, :n] for point in points if point is not None]
            yield np.reshape(rows, (-1, n))

    def _on_boundary(self, start: Array, slack: int) -> Array | None:
        n, factors = self.states, np.pad(start, (0, self.factors - self.states), constant_values=1)
        for _ in range(40):
            excess, slope = self.value(factors)[slack], self.jacobian(factors)[slack, :n]
            if abs(excess) <= self.tolerance[slack] or not slope.any():
                break
            factors[:n] = np.clip(factors[:n] - excess * slope / (slope @ slope), -1, 1)
        return factors if abs(excess) <= self.tolerance[slack] else None

    def _on_constraints(self, factors: Array) -> Array:
        for _ in range(8 if len(self._terms) > self.states else 0):
            step = np.linalg.lstsq(
                self.jacobian(factors)[self.states :], self.value(factors)[self.states :]
            )[0]
            factors = np.clip(factors - step, -1, 1)
        return factors
