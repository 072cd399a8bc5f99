"""The claim that Z_φ covers the lags that a log cannot rule out.

A lag that the model lacks shows first as the effect of one more past value of an input. Let r be
what z leaves unexplained of that value. The claim is for every multiple of r within three standard
errors of the log's, as far as r reaches beyond the three largest in the log. That no hidden lag
errs by more is statistical, and is an assumption. So is the lag of an averaged input that ran
far ahead of the states: the rows between the samples show it, and they are not stored.
"""

from __future__ import annotations

import heapq
from decimal import Decimal
from operator import mul

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.estimate import STANDARD_ERRORS
from zonotube.offline.verify.exact import (
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    add,
    apply,
    combine,
    dot,
    identity,
    over_box,
    pivots,
    product,
    root_above,
    subtract,
    times,
)
from zonotube.offline.verify.models import Log, moments
from zonotube.offline.verify.problem import Problem

SEEN = 3
RAMP = 4
"""Under a `max_rate`, a lag is taken to trail by at most this many samples' change."""
FAR = Decimal("0.5")
"""Of its range, for an even spread with the variance that the states leave of an input."""
_NEARLY = Decimal("1e-6")


def applies(problem: Problem) -> bool:
    """Only averaged inputs make an estimate of a bound that was stated."""
    design = problem.design
    if problem.format < 3 or not design["noise"]["estimated"].flag():
        return False
    averaged = design["transitions"]["averaged"].flag()
    return not (averaged and problem.proof["mismatch"]["margin"].is_null)


def lags(log: Log) -> Conditions:
    problem, n = log.problem, log.problem.n
    require(len(log.facets) >= n and len(log.rows) > len(log.names) + 2, "the log is too short")
    for row, axis in zip(product(log.facets[:n], problem.basis), identity(n), strict=True):
        require(max(map(abs, subtract(row, axis))) <= _NEARLY, "the facets are not the basis's")
    require(not log.proof["earlier"].is_null, "the noise is an estimate, but no lag is allowed for")
    forms = log.residual_forms(problem.model, log.facets[:n])
    fits = log.proof["earlier"].matrix(len(problem.u), len(log.names) + 1)
    doubts = add(*(_doubt(log, j, fit, forms) for j, fit in enumerate(fits)))
    for name, bare, doubt, whole in zip(
        problem.x.names, log.mismatch, doubts, problem.mismatch, strict=True
    ):
        yield Condition(f"the model's error in {name}", root_above(bare**2 + doubt**2), whole)


def _doubt(log: Log, j: int, fit: Vector, forms: Matrix) -> Vector:
    """What a hidden lag of input j may add to each of the residuals `forms`."""
    problem, n, size = log.problem, log.problem.n, len(log.names)
    read = n + len(problem.cells)
    cells = enumerate(problem.chain[: len(problem.cells)], n)
    own = {read + j: ZERO} | {i: cell.keep for i, cell in cells if cell.root == problem.size + j}
    oldest = [i for i, keep in own.items() if not keep][-1]
    columns = [size, *range(n), read + j]
    found = pivots([[log.moments[a][b] for b in columns] for a in columns])
    far = min(found) > 0 and 12 * found[-1] >= len(log.rows) * (FAR * 2 * log.half[read + j]) ** 2
    if far and problem.design["transitions"]["averaged"].flag():
        return [ZERO] * n
    earlier = _earlier(log, oldest)
    left = [*times(-ONE, fit), *[ZERO] * n, ONE]  # r, from a row that ends in the earlier value

    # One step of the model ties z to the z before it, which holds the earlier value.
    rows = [[*row[:read], *row[problem.size :]] for row in problem.lifted.rows[:read]]
    before = add(combine(left[:read], rows), identity(size + 1)[oldest])
    centre, half = [*log.middle, ONE], [*log.half, ZERO]
    now = [*[ZERO] * read, *left[read : size + 1]]
    reach = abs(dot(add(before, now), centre)) + over_box(before, half) + over_box(now, half)
    jump = 2 * log.half[read + j]
    if not (rate := problem.u.declared[j]["max_rate"]).is_null:
        ramp = RAMP * rate.number() * problem.design["sample_time"].number()
        rest = add(left[: size + 1], identity(size + 1)[oldest])
        jump, reach = (
            min(jump, ramp),
            min(reach, ramp + abs(dot(rest, centre)) + over_box(rest, half)),
        )
    beyond = max(reach - _seen(log, left, earlier), ZERO)

    # No lag holds back more than the input's whole effect.
    wholes = [min(jump, reach) * sum((abs(form[i]) for i in own), ZERO) for form in forms]
    *cross, square = moments([earlier], [*log.columns, earlier])[0]
    sums = [
        *([*row, entry] for row, entry in zip(log.moments, cross, strict=True)),
        [*cross, square],
    ]
    fitted = [*range(size + log.offset), -1]
    found = pivots([[sums[a][b] for b in fitted] for a in fitted])
    least, with_r = found[-1], apply(sums, left)
    excess = dot(left, with_r) - least
    if min(found) <= 0 or excess > _NEARLY * least or (fit[-1] and not log.offset):
        return wholes
    doubts = []
    for form, whole in zip(forms, wholes, strict=True):
        # The exact r has a sum of squares above `least`, and is within √excess of the stored one.
        errors = dot(form, apply(log.moments, form))
        variance = UPWARD.divide(errors, len(log.rows) - len(fitted))
        most = abs(dot(form, with_r[:-1])) + root_above(excess * errors)
        most += STANDARD_ERRORS * root_above(variance * least)
        doubts.append(min(UPWARD.divide(most * beyond, least), whole))
    return doubts


def _earlier(log: Log, column: int) -> list[float]:
    """The column in the transition before each one, or its own value after a gap."""
    n, rows = log.problem.n, log.rows
    files = [
        entry.whole() for entry in log.problem.design["transitions"]["files"].entries(len(rows))
    ]
    return [
        rows[t - 1 if t and files[t] == files[t - 1] and row[:n] == rows[t - 1][-n:] else t][column]
        for t, row in enumerate(rows)
    ]


def _seen(log: Log, left: Vector, earlier: list[float]) -> Decimal:
    """A size that r has in `SEEN` transitions. Doubles only choose them."""
    rounded = [float(entry) for entry in left]
    sizes = [abs(sum(map(mul, rounded, row)) + h) for row, h in zip(log.rows, earlier, strict=True)]
    largest = heapq.nlargest(SEEN, range(len(sizes)), key=sizes.__getitem__)
    return min(abs(dot(left, [*log.exact_row(t), Decimal(earlier[t])])) for t in largest)
