"""A stored CPZ as exact polynomials, and the set that it stands for if factors were widened."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.exact import Matrix, Vector
from zonotube.offline.verify.polynomials import Polynomial, collect, substitute
from zonotube.offline.verify.rational import difference, rational, stays_nonnegative
from zonotube.offline.verify.reader import Node

MAX_EXPONENT = 100


class Cpz(NamedTuple):
    """The states in user units, and the residuals of the constraints, in terms of the factors."""

    factors: int
    states: list[Polynomial]
    residuals: list[Polynomial]

    @classmethod
    def read(cls, node: Node, n: int) -> Cpz:
        factors = len(node["E"].entries())
        states = _polynomials(node["c"].vector(n), node["G"].matrix(n, None), node["E"], factors)
        if node["A"].is_null:
            return cls(factors, states, [])
        rows = node["A"].matrix(None, None)
        constants = [-entry for entry in node["b"].vector(len(rows))]
        return cls(factors, states, _polynomials(constants, rows, node["R"], factors))


def _polynomials(
    constants: Vector, rows: Matrix, exponents: Node, factors: int
) -> list[Polynomial]:
    terms = len(rows[0]) if rows else None
    powers = [
        [entry.index(MAX_EXPONENT + 1) for entry in row.entries(terms)]
        for row in exponents.entries(factors)
    ]
    if not powers:
        raise exponents.damaged("is empty")
    return [
        collect([((0,) * factors, constant), *zip(zip(*powers, strict=True), row, strict=True)])
        for constant, row in zip(constants, rows, strict=True)
    ]


def widened(stated: Cpz, implied: list[Node]) -> Cpz:
    """The same set, with more range on each side of a factor that a constraint bounds anyway.

    By induction along the list, each such factor is within [-1, 1] wherever the constraints hold.
    """
    order = [each["factor"].index(stated.factors) for each in implied]
    require(len(set(order)) == len(order), "a factor is widened twice")
    result = stated
    for place, (factor, each) in enumerate(zip(order, implied, strict=True)):
        rest = dict(stated.residuals[each["constraint"].index(len(stated.residuals))])
        weight = rest.pop(tuple(int(j == factor) for j in range(stated.factors)), Decimal(0))
        is_solved = weight != 0 and not any(powers[j] for powers in rest for j in order[place:])
        require(is_solved, f"factor {factor} does not follow from its constraint")
        # `rest` is then `-weight` times the factor.
        value = {powers: -part / Fraction(weight) for powers, part in rational(rest).items()}
        one = {(0,) * stated.factors: Fraction(1)}
        lower, upper = each["lower"].flag(), each["upper"].flag()
        gaps = [difference(value, difference({}, one))] * lower + [difference(one, value)] * upper
        holds = all(stays_nonnegative(gap, stated.factors) for gap in gaps)
        require(holds and (lower or upper), f"the bound of factor {factor} is not implied")
        states, residuals = (
            [substitute(row, factor, Decimal(upper - lower), Decimal(2)) for row in rows]
            for rows in (result.states, result.residuals)
        )
        result = Cpz(stated.factors, states, residuals)
    return result
