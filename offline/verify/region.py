"""The claim about a CPZ region: a plan with factors at level 1 keeps the true state inside."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, Unproven, require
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
    collect,
    derivative,
    enclosure,
    evaluate,
    substitute,
    weighted_sum,
)
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import Node

MAX_EXPONENT = 100


class Region:
    """`maps` takes the factors to the scaled state and then to the constraints' residuals.

    A plan's factors may miss each of these by its entry of `tolerances`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.node = problem, problem.design["nonconvex"]
        self.proof = problem.proof["nonconvex"]
        stored, x = self.node["region"], problem.x
        self.factors = len(stored["E"].entries())
        tolerance = self.node["tolerance"].number()
        require(tolerance >= 0, "the tolerance is negative")
        generators = x.scaled_rows(stored["G"].matrix(len(x), None))
        self.maps = self._polynomials(x.scaled(stored["c"].vector(len(x))), generators, stored["E"])
        self.tolerances = [tolerance] * len(x)
        if not stored["A"].is_null:
            rows = stored["A"].matrix(None, None)
            constants = [-entry for entry in stored["b"].vector(len(rows))]
            self.maps += self._polynomials(constants, rows, stored["R"])
            self.tolerances += [tolerance * total(map(abs, row)) for row in rows]
        self.travel = self.proof["travel"].vector(self.factors)

    def _polynomials(self, constants: Vector, rows: Matrix, exponents: Node) -> list[Polynomial]:
        terms = len(rows[0]) if rows else None
        powers = [
            [entry.index(MAX_EXPONENT + 1) for entry in row.entries(terms)]
            for row in exponents.entries(self.factors)
        ]
        if not powers:
            raise exponents.damaged("is empty")
        return [
            collect(
                [((0,) * self.factors, constant), *zip(zip(*powers, strict=True), row, strict=True)]
            )
            for constant, row in zip(constants, rows, strict=True)
        ]

    def factor_bounds(self, level: int) -> Vector:
        return self.node["spaces"].entries(3)[level]["factor_bounds"].vector(self.factors)

    def reference_factors(self) -> Vector:
        """Factors that give the reference, within the tolerances."""
        factors = self.node["reference_factors"].vector(self.factors)
        for polynomial, tolerance in zip(self.maps, self.tolerances, strict=True):
            miss = abs(evaluate(polynomial, factors))
            require(miss <= tolerance, "`reference_factors` do not give the reference")
        return factors

    def leaves(self) -> Iterator[tuple[str, Node, list[Polynomial], Vector]]:
        """Each leaf, with `maps` in coordinates that make it [-1, 1]ᵖ, and 1 / its half-widths."""
        pending: list[tuple[list[Polynomial], Vector]] = [(self.maps, [ONE] * self.factors)]
        for number, cell in enumerate(self.proof["cells"].entries()):
            require(bool(pending), "the tree of cells has nodes to spare")
            maps, zoom = pending.pop()
            if cell["split"].is_null:
                yield f"cell {number}", cell, maps, zoom
                continue
            factor = cell["split"].index(self.factors)
            zoom = [2 * entry if j == factor else entry for j, entry in enumerate(zoom)]
            for middle in (HALF, -HALF):
                pending.append(([substitute(each, factor, middle, HALF) for each in maps], zoom))
        require(not pending, "the cells do not cover the factors")


def region(problem: Problem) -> Conditions:
    """From a plan's factors, a path leads to factors of the true state.

    Let w be the true state minus the image of the plan's factors, followed by minus their
    constraint residuals. Wherever the residuals are within tolerance, `J v = w` has a solution
    with `|v| <= travel`. Following it for unit time shrinks the residuals to zero and ends at the
    true state, and `factor_bounds + travel <= 1` keeps the whole path in [-1, 1]ᵖ.
    """
    shape = Region(problem)
    user, once, twice = (shape.factor_bounds(level) for level in range(3))
    require(all(bound == 1 for bound in user), "level 0 is not the user's region")
    require(min(shape.travel) >= 0, "`travel` is negative")
    for j, travel in enumerate(shape.travel):
        require(twice[j] <= once[j], f"factor {j}: level 2 is wider than level 1")
        yield Condition(f"the bound of factor {j}", travel, ONE - once[j])
    for name, cell, maps, zoom in shape.leaves():
        if cell["inverse"].is_null:
            require(_is_empty(shape, maps), f"{name} may hold points of the region")
        else:
            yield from _travel(shape, name, cell, maps, zoom)


def _is_empty(shape: Region, maps: list[Polynomial]) -> bool:
    n = shape.problem.n
    ranges = zip(map(enclosure, maps[n:]), shape.tolerances[n:], strict=True)
    return any(max(low, -high) > 2 * tolerance for (low, high), tolerance in ranges)


def _travel(
    shape: Region, name: str, cell: Node, maps: list[Polynomial], zoom: Vector
) -> Conditions:
    """With `N = I - J Y`, the solution is `v = Y w + Y Σ Nᵏ⁺¹ w`."""
    problem, n = shape.problem, shape.problem.n
    inverse = cell["inverse"].matrix(shape.factors, len(maps))
    constraints = [ZERO] * (len(maps) - n)
    beside_tube = add(shape.tolerances, [*problem.rounding.state, *constraints])
    half_widths = add(beside_tube, [*problem.tube.half_widths, *constraints])
    defect = _defect(
        maps, [[z * entry for entry in row] for z, row in zip(zoom, inverse, strict=True)]
    )
    correction = geometric_series(defect, apply(defect, half_widths))
    if correction is None:
        raise Unproven(f"{name}: `inverse` is too far from an inverse of the Jacobian")
    for j, witness in enumerate(cell["witnesses"].entries(shape.factors)):
        row = inverse[j]
        needed = witness.support(problem.tube, row[:n]) + over_box(
            row, add(beside_tube, correction)
        )
        yield Condition(f"the travel of factor {j} in {name}", needed, shape.travel[j])


def _defect(maps: list[Polynomial], inverse: Matrix) -> Matrix:
    """An entrywise bound on `|I - J inverse|` over [-1, 1]ᵖ, for the Jacobian J of `maps`."""
    rows: list[list[Decimal]] = []
    for i, polynomial in enumerate(maps):
        gradient = [derivative(polynomial, factor) for factor in range(len(inverse))]
        ranges = [enclosure(weighted_sum(column, gradient)) for column in transpose(inverse)]
        rows.append([max((i == k) - low, high - (i == k)) for k, (low, high) in enumerate(ranges)])
    return rows
