"""A safe tightening of a CPZ region, by shrinking its box of factors.

If on every cell of the factors the Jacobian of (state, constraints) has a right inverse that turns
each e in a set into a factor velocity of at most `travel`, then following that velocity for unit
time moves the state by e, keeps the constraints, and moves each factor by at most `travel`.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares, minimize

from zonotube.offline.design import Array, Cell, IntArray, Region, Vectors, Witness
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.polytopes.slabs import SlabProgram, bounding_box
from zonotube.offline.tolerances import INCLUSION, MAX_CELLS, REGION

_STARTS = 24
_ENOUGH = 6
_TRAVEL_EXCESS = 0.02


def _monomials(factors: Array, exponents: IntArray) -> Array:
    products: Array = np.prod(factors**exponents, axis=1)
    return products


def _variation(middle: Array, half: Array, exponents: IntArray) -> Array:
    """How far each monomial can move from its value at the middle of a cell. Outer."""
    return _monomials(np.abs(middle) + half, exponents) - _monomials(np.abs(middle), exponents)


def _eccentricity(factors: Array) -> float:
    """A smooth stand-in for the largest factor."""
    return float(np.sum(factors**2 / 20 + factors**8))


class FactorMap:
    """The polynomial from factors to (scaled state, constraint residuals)."""

    def __init__(self, region: Region, reference: Vectors, scale: Vectors) -> None:
        self.states, self.factors = len(region.c), len(region.E)
        A, b, R = region.A, region.b, region.R
        if A is None or b is None or R is None:
            A, b, R = np.zeros((0, 0)), np.zeros(0), np.zeros((self.factors, 0), dtype=np.int64)
        self._constant = np.r_[(region.c - reference.x) / scale.x, -b]
        self._terms = np.block(
            [
                [region.G / scale.x[:, None], np.zeros((self.states, A.shape[1]))],
                [np.zeros((len(A), region.G.shape[1])), A],
            ]
        )
        self._exponents = np.hstack([region.E, R]).T
        self.tolerance = REGION * np.r_[np.ones(self.states), np.abs(A).sum(axis=1)]
        slopes: dict[tuple[int, ...], Array] = {}
        for term, exponent in zip(self._terms.T, self._exponents, strict=True):
            for factor in np.flatnonzero(exponent):
                lowered = tuple(exponent - np.eye(self.factors, dtype=np.int64)[factor])
                slope = slopes.setdefault(lowered, np.zeros((len(term), self.factors)))
                slope[:, factor] += exponent[factor] * term
        self._slope_exponents = np.array(list(slopes), dtype=np.int64).reshape(-1, self.factors)
        self._slopes = np.array(list(slopes.values())).reshape(-1, len(self._terms), self.factors)

    def value(self, factors: Array) -> Array:
        value: Array = self._constant + self._terms @ _monomials(factors, self._exponents)
        return value

    def jacobian(self, factors: Array) -> Array:
        return np.tensordot(_monomials(factors, self._slope_exponents), self._slopes, 1)

    def excludes(self, middle: Array, half: Array) -> bool:
        """Whether no factors of the cell meet the constraints within twice their tolerance."""
        swing = np.abs(self._terms) @ _variation(middle, half, self._exponents)
        gap = np.abs(self.value(middle)) - swing - 2 * self.tolerance
        return bool((gap[self.states :] > INCLUSION).any())

    def defect(self, middle: Array, half: Array, inverse: Array) -> Array:
        """An entrywise bound on `I - J inverse` over the cell."""
        central = np.abs(np.eye(len(self._terms)) - self.jacobian(middle) @ inverse)
        variation = _variation(middle, half, self._slope_exponents)
        bound: Array = central + np.tensordot(variation, np.abs(self._slopes @ inverse), 1)
        return bound

    def split_axis(self, middle: Array, half: Array) -> int:
        """The factor whose halving steadies the Jacobian and the constraints most."""
        rows = self.tolerance[:, None] / REGION
        slopes = np.abs(self._slopes / rows).sum(axis=(1, 2))
        constraints = np.abs(self._terms / rows)[self.states :].sum(axis=0)
        left = [
            slopes @ _variation(middle, halved, self._slope_exponents)
            + constraints @ _variation(middle, halved, self._exponents) / 4
            for halved in half * (1 - np.eye(self.factors) / 2)
        ]
        return int(np.argmin(left))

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
        inverses = np.array([np.linalg.pinv(self.jacobian(point), 1e-3) for point in points])
        rooms = np.maximum(1 - np.abs(reference), REGION)
        chosen: list[Array] = []
        for rows in np.swapaxes(inverses[:, :, : self.states] / rooms[:, None], 0, 1):
            for _ in range(3):
                lengths = np.linalg.norm(rows, axis=1)
                if lengths.max(initial=0) < 1e-6:
                    break
                chosen.append(rows[lengths.argmax()])
                rows = rows[np.abs(rows @ chosen[-1]) < 0.95 * lengths * lengths.max()]
        return np.array(chosen).reshape(-1, self.states)

    def _on_constraints(self, factors: Array) -> Array:
        for _ in range(8 if len(self._terms) > self.states else 0):
            step = np.linalg.lstsq(
                self.jacobian(factors)[self.states :], self.value(factors)[self.states :]
            )[0]
            factors = np.clip(factors - step, -1, 1)
        return factors


@dataclass
class _Node:
    """A cell with its bound on the travel, and the travel at its middle alone."""

    middle: Array
    half: Array
    travel: Array
    central: Array
    inverse: Array | None = None
    witnesses: tuple[Witness, ...] = ()
    split: int | None = None
    children: list[_Node] = field(default_factory=list)

    def preorder(self) -> list[Cell]:
        if self.split is None:
            return [Cell(None, self.inverse, self.witnesses)]
        return [Cell(self.split), *(cell for child in self.children for cell in child.preorder())]


def _node(
    factor_map: FactorMap, tube: SlabProgram, extra: Array, middle: Array, half: Array
) -> _Node:
    n, zero = factor_map.states, np.zeros(factor_map.factors)
    if factor_map.excludes(middle, half):
        return _Node(middle, half, zero, zero)
    inverse = np.linalg.pinv(factor_map.jacobian(middle)).astype(np.float64)
    defect = factor_map.defect(middle, half, inverse)
    if spectral_radius(defect) > 0.9:
        return _Node(middle, half, zero + np.inf, zero)
    bounds, witnesses = zip(*(tube.support(row) for row in inverse[:, :n]), strict=True)
    widths = extra.copy()
    widths[:n] += bounding_box(tube.slabs).upper
    spill = np.linalg.solve(np.eye(len(defect)) - defect, defect @ widths)
    central = np.array(bounds) + np.abs(inverse) @ extra
    return _Node(middle, half, central + np.abs(inverse) @ spill, central, inverse, witnesses)


def prove_travel(
    factor_map: FactorMap, tube: SlabProgram, rounding: Array
) -> tuple[Array, tuple[Cell, ...]]:
    """An outer bound on how far the factors must move to follow the tube, and its cells."""
    extra, p = factor_map.tolerance.copy(), factor_map.factors
    extra[: factor_map.states] += rounding
    root = _node(factor_map, tube, extra, np.zeros(p), np.ones(p))
    leaves = [root]
    while True:
        travels = np.array([leaf.travel for leaf in leaves])
        target = np.max([leaf.central for leaf in leaves], axis=0)
        excess = (travels / ((1 + _TRAVEL_EXCESS) * target + 10 * REGION)).max(axis=1)
        worst = leaves[int(excess.argmax())]
        axis = factor_map.split_axis(worst.middle, worst.half)
        if excess.max() <= 1 or len(leaves) >= MAX_CELLS or worst.half[axis] < REGION:
            break
        step = worst.half * np.eye(p)[axis] / 2
        worst.split = axis
        for middle in (worst.middle - step, worst.middle + step):
            worst.children.append(_node(factor_map, tube, extra, middle, worst.half - step))
        leaves = [leaf for leaf in leaves if leaf is not worst] + worst.children
    if np.isinf(travels).any():
        factors = ", ".join(f"{value:.2g}" for value in worst.middle)
        raise NotCertifiable(
            "No tightening of the region can be proven: near the factors "
            f"({factors}) they cannot move the state in every direction, so the region folds or "
            "is flat there. Describe it with factors that do, or with keep-outs.",
            "region",
        )
    return travels.max(axis=0) * (1 + INCLUSION) + INCLUSION, tuple(root.preorder())
