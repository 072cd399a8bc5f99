"""The claims that tie what is stored beside a log to the log: its noise set, and its cells."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import UPWARD, Matrix, dot, over_box, transpose
from zonotube.offline.verify.models import Log, explained

MOST_FACETS = 64
"""A noise set with more pairs of facets may be replaced by an outer one with that many."""
FOLLOWS = 1e-11
"""A cell may miss its recursion by this part of the magnitudes. Doubles err far less."""
_ALONG_FACET = Decimal("1e-5")


def noise(log: Log) -> Conditions:
    """The witness model's residuals lie in the noise set itself, and not only in its stored facets.

    The facets are found afresh, unless there are too many. Each stored one must then be a facet.
    """
    design = log.problem.design
    derived = not (log.proof.get("margin").is_null and log.proof.get("estimate").is_null)
    require(
        design["noise"]["estimated"].flag()
        or not (derived or design["transitions"]["averaged"].flag()),
        "the noise bound rests on the log, but `noise.estimated` is false",
    )
    n = log.problem.n
    edges = list(
        {_direction(edge): edge for edge in transpose(log.problem.noise) if any(edge)}.values()
    )
    require(len(edges) >= n, "the noise set is flat")
    if math.comb(len(edges), n - 1) > MOST_FACETS:
        for facet in log.facets:
            along = sum(
                abs(dot(facet, e)) <= _ALONG_FACET * over_box(facet, [*map(abs, e)]) for e in edges
            )
            require(along >= n - 1, "a stored facet is none of the noise set's")
        return
    normals = {normal for some in combinations(edges, n - 1) for normal in _normal(some, n)}
    normals -= {_direction(facet) for facet in log.facets}
    rounded = [
        [UPWARD.divide(e.numerator, e.denominator) for e in each] for each in sorted(normals)
    ]
    yield from explained(log, rounded)


def _direction(vector: Sequence[Decimal | Fraction]) -> tuple[Fraction, ...]:
    """The same for all multiples of a vector."""
    entries = [Fraction(entry) for entry in vector]
    largest = max(entries, key=Fraction.__abs__) or Fraction(1)
    return tuple(entry / largest for entry in entries)


def _normal(edges: Matrix, size: int) -> Iterator[tuple[Fraction, ...]]:
    """The direction at right angles to `size - 1` edges, if they are independent."""
    free = [[Fraction(i == j) for j in range(size)] for i in range(size)]
    for edge in edges:
        entries = [(j, Fraction(entry)) for j, entry in enumerate(edge) if entry]
        slopes = [sum(entry * each[j] for j, entry in entries) for each in free]
        if not any(slopes):
            return
        k = next(k for k, slope in enumerate(slopes) if slope)
        pivot, slope = free.pop(k), slopes.pop(k)
        free = [
            [a - other / slope * b for a, b in zip(each, pivot, strict=True)] if other else each
            for each, other in zip(free, slopes, strict=True)
        ]
    yield _direction(free[0])


def cells(log: Log) -> Conditions:
    """Each transition's cells follow from the transition before it, but after a restart.

    A lag of an averaged signal was filtered at the log's own rate, which is not stored.
    """
    problem, count = log.problem, len(log.rows)
    averaged = problem.design["transitions"]["averaged"].flag()
    restarts = {entry.index(count) for entry in log.proof["restarts"].entries()}
    linked = [t for t in range(1, count) if t not in restarts]
    for row, cell in enumerate(problem.chain[: len(problem.cells)], problem.n):
        name = problem.z.declared[row]["source"].text()
        require(name in log.names, f"the log does not have {name}")
        if cell.keep and averaged:
            continue
        index, keep = log.names.index(name), float(cell.keep)
        own, source = log.columns[row], log.columns[index]
        if cell.change:
            after = log.columns[len(log.names) + 1 + index]
            expected = [b - a for a, b in zip(source, after, strict=True)]
        else:
            expected = [keep * a + (1 - keep) * b for a, b in zip(own, source, strict=True)]
        miss, worst = max(((abs(own[t] - expected[t - 1]), t) for t in linked), default=(0.0, 0))
        require(math.isfinite(miss), f"{log.names[row]} overflows")
        room = Decimal(FOLLOWS) * (log.largest[row] + log.largest[index])
        yield Condition(f"{log.names[row]} in transition {worst + 1}", Decimal(miss), room)
