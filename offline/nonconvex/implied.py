"""More range for a factor whose bound follows from the others', so that it is never tightened."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from zonotube.offline.design import Implied, Region
from zonotube.offline.nonconvex.exact import is_nonnegative, matrices, substituted, terms_of
from zonotube.offline.spec.expression import Terms, added


def widened(region: Region) -> tuple[Region, tuple[Implied, ...]]:
    """The same set, up to the rounding of its coefficients, and the factors that were widened."""
    if region.A is None or region.b is None or region.R is None:
        return region, ()
    factors = len(region.E)
    rows = [terms_of(-b, row, region.R) for b, row in zip(region.b, region.A, strict=True)]
    order: list[Implied] = []
    for factor in reversed(range(factors)):
        lists = (_placed(order, each, rows) for each in _implied(factor, rows))
        order = next(filter(None, lists), order)
    if not order:
        return region, ()
    lines = {each.factor: (float(each.upper - each.lower), 2.0) for each in order}
    states = [terms_of(c, row, region.E) for c, row in zip(region.c, region.G, strict=True)]
    c, G, E = matrices([substituted(terms, lines) for terms in states], factors)
    constants, A, R = matrices([substituted(terms, lines) for terms in rows], factors)
    return Region(c, G, E, A, -constants, R), tuple(order)


def _implied(factor: int, rows: list[Terms]) -> Iterator[Implied]:
    """The constraints that can be solved for the factor, and bound it. The best come first."""
    found = []
    for number, row in enumerate(rows):
        if [monomial for monomial in row if factor in monomial] == [(factor,)]:
            weight = row[factor,]
            value = {key: -v / weight for key, v in row.items() if key != (factor,)}
            gaps = (added({(): Fraction(1)}, value, sign) for sign in (1, -1))
            found.append(Implied(factor, number, *map(is_nonnegative, gaps)))
    found.sort(key=lambda each: -each.lower - each.upper)
    return (each for each in found if each.lower or each.upper)


def _placed(order: list[Implied], new: Implied, rows: list[Terms]) -> list[Implied] | None:
    """The list with one more factor, after those that it rests on. None if that is a circle."""

    def rests_on(each: Implied, other: Implied) -> bool:
        return any(other.factor in monomial for monomial in rows[each.constraint])

    place = max((k + 1 for k, each in enumerate(order) if rests_on(new, each)), default=0)
    if any(rests_on(each, new) for each in order[:place]):
        return None
    return [*order[:place], new, *order[place:]]
