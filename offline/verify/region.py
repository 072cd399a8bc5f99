"""The claim about a CPZ region: a plan with factors at level 1 keeps the true state inside."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from zonotube.offline.verify.claims import Condition, Conditions, Unproven, require
from zonotube.offline.verify.cpz import Cpz, widened
from zonotube.offline.verify.exact import (
    HALF,
    ONE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    geometric_series,
    over_box,
    total,
    transpose,
)
from zonotube.offline.verify.polynomials import (
    Polynomial,
    derivative,
    enclosure,
    evaluate,
    substitute,
    weighted_sum,
)
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import Node


class Leaf(NamedTuple):
    """A cell. `maps` are in its own coordinates `zoom * α - shift`, which make it [-1, 1]ᵖ."""

    name: str
    maps: list[Polynomial]
    shift: Vector
    zoom: Vector

    def half(self, factor: int, sign: int) -> Leaf:
        shift, zoom = list(self.shift), list(self.zoom)
        zoom[factor] *= 2
        shift[factor] = 2 * shift[factor] + sign
        maps = [substitute(each, factor, sign * HALF, HALF) for each in self.maps]
        return Leaf(self.name, maps, shift, zoom)


class Region:
    """`maps` takes the factors to the scaled state and then to the constraints' residuals.

    A plan's factors may miss each of these by its entry of `tolerances`. Where factors were
    widened, the maps are the user's own, and the tolerances cover how the stored ones differ.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.node = problem, problem.design["nonconvex"]
        self.proof, stored = problem.proof["nonconvex"], self.node["region"]
        cpz = Cpz.read(stored, problem.n)
        self.factors, self.maps = cpz.factors, self._scaled(cpz)
        tolerance = self.node["tolerance"].number()
        require(tolerance >= 0, "the tolerance is negative")
        rows = [] if stored["A"].is_null else stored["A"].matrix(None, None)
        sizes = [ONE] * problem.n + [total(map(abs, row)) for row in rows]
        self.tolerances: Vector = [tolerance * size for size in sizes]
        if not self.node.get("stated").is_null:
            self._use(Cpz.read(self.node["stated"], problem.n))
        self.travel = self.proof["travel"].vector(self.factors)

    def _scaled(self, cpz: Cpz) -> list[Polynomial]:
        x, one = self.problem.x, {(0,) * cpz.factors: ONE}
        parts = zip(cpz.states, x.reference, x.inverse_scale, strict=True)
        return [
            *(weighted_sum([unit, -unit * center], [row, one]) for row, center, unit in parts),
            *cpz.residuals,
        ]

    def _use(self, stated: Cpz) -> None:
        exact = self._scaled(widened(stated, self.proof["implied"].entries()))
        same_size = (stated.factors, len(exact)) == (self.factors, len(self.maps))
        require(same_size, "the region is not the stated one")
        pairs = zip(exact, self.maps, strict=True)
        errors = [total(map(abs, weighted_sum([ONE, -ONE], pair).values())) for pair in pairs]
        self.maps, self.tolerances = exact, add(self.tolerances, errors)

    def factor_bounds(self, level: int) -> Vector:
        return self.node["spaces"].entries(3)[level]["factor_bounds"].vector(self.factors)

    def reference_factors(self) -> Vector:
        """Factors that give the reference, within the tolerances."""
        factors = self.node["reference_factors"].vector(self.factors)
        for polynomial, tolerance in zip(self.maps, self.tolerances, strict=True):
            miss = abs(evaluate(polynomial, factors))
            require(miss <= tolerance, "`reference_factors` do not give the reference")
        return factors

    def _leaves(self) -> Iterator[tuple[Leaf, Node]]:
        pending = [Leaf("", self.maps, [ZERO] * self.factors, [ONE] * self.factors)]
        for number, cell in enumerate(self.proof["cells"].entries()):
            require(bool(pending), "the tree of cells has nodes to spare")
            leaf = pending.pop()
            if cell["split"].is_null:
                yield leaf._replace(name=f"cell {number}"), cell
            else:
                factor = cell["split"].index(self.factors)
                pending += [leaf.half(factor, 1), leaf.half(factor, -1)]
        require(not pending, "the cells do not cover the factors")

    @cached_property
    def speeds(self) -> list[tuple[Leaf, Vector]]:
        """Each cell that is not empty, with a bound on how fast each factor follows the tube."""
        found = []
        for leaf, cell in self._leaves():
            if cell["inverse"].is_null:
                require(self._is_empty(leaf.maps), f"{leaf.name} may hold points of the region")
            else:
                found.append((leaf, _speeds(self, leaf, cell)))
        return found

    def fastest(self, factor: int, sign: int, gate: Decimal) -> Decimal:
        """A bound on a factor's speed wherever `sign` times that factor may be at least `gate`."""
        for leaf, speeds in sorted(self.speeds, key=lambda each: -each[1][factor]):
            start = max(leaf.zoom[factor] * gate - sign * leaf.shift[factor], -ONE)
            if start > 1:
                continue
            middle, half = sign * HALF * (ONE + start), HALF * (ONE - start)
            if not self._is_empty([substitute(each, factor, middle, half) for each in leaf.maps]):
                return speeds[factor]
        return ZERO

    def _is_empty(self, maps: list[Polynomial]) -> bool:
        n = self.problem.n
        ranges = zip(map(enclosure, maps[n:]), self.tolerances[n:], strict=True)
        return any(max(low, -high) > 2 * tolerance for (low, high), tolerance in ranges)


def region(shape: Region) -> Conditions:
    """From a plan's factors, a path leads to factors of the true state.

    Let w be the true state minus the image of the plan's factors, followed by minus their
    constraint residuals. Wherever the residuals are within tolerance, `J v = w` has a solution.
    Following it for unit time shrinks the residuals to zero and ends at the true state. Beyond its
    bound at level 1 a factor moves by at most `travel`, so the whole path stays in [-1, 1]ᵖ.
    """
    user, once, twice = (shape.factor_bounds(level) for level in range(3))
    require(all(bound == 1 for bound in user), "level 0 is not the user's region")
    require(min(shape.travel) >= 0, "`travel` is negative")
    for j, travel in enumerate(shape.travel):
        require(twice[j] <= once[j], f"factor {j}: level 2 is wider than level 1")
        yield Condition(f"the bound of factor {j}", travel, ONE - once[j])
        fastest = max(shape.fastest(j, sign, once[j]) for sign in (-1, 1))
        yield Condition(f"the travel of factor {j}", fastest, travel)


def _speeds(shape: Region, leaf: Leaf, cell: Node) -> Vector:
    """With `N = I - J Y`, the solution is `v = Y w + Y Σ Nᵏ⁺¹ w`."""
    problem, n, maps = shape.problem, shape.problem.n, leaf.maps
    inverse = cell["inverse"].matrix(shape.factors, len(maps))
    constraints, cells = [ZERO] * (len(maps) - n), [ZERO] * (problem.size - n)
    beside_tube = add(shape.tolerances, [*problem.rounding.state[:n], *constraints])
    half_widths = add(beside_tube, [*problem.tube.half_widths[:n], *constraints])
    defect = _defect(
        maps, [[z * entry for entry in row] for z, row in zip(leaf.zoom, inverse, strict=True)]
    )
    correction = geometric_series(defect, apply(defect, half_widths))
    if correction is None:
        raise Unproven(f"{leaf.name}: `inverse` is too far from an inverse of the Jacobian")
    others = add(beside_tube, correction)
    return [
        witness.support(problem.tube, [*row[:n], *cells]) + over_box(row, others)
        for witness, row in zip(cell["witnesses"].entries(shape.factors), inverse, strict=True)
    ]


def _defect(maps: list[Polynomial], inverse: Matrix) -> Matrix:
    """An entrywise bound on `|I - J inverse|` over [-1, 1]ᵖ, for the Jacobian J of `maps`."""
    rows: list[list[Decimal]] = []
    for i, polynomial in enumerate(maps):
        gradient = [derivative(polynomial, factor) for factor in range(len(inverse))]
        ranges = [enclosure(weighted_sum(column, gradient)) for column in transpose(inverse)]
        rows.append([max((i == k) - low, high - (i == k)) for k, (low, high) in enumerate(ranges)])
    return rows
