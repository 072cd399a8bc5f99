"""The claims about the plant: Z_φ covers every model that the log allows, and there is one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from operator import le, mul
from typing import NamedTuple

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    HALF,
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    add,
    combine,
    dot,
    multiply,
    over_box,
    pivots,
    product,
    subtract,
    times,
    total,
    transpose,
)
from zonotube.offline.verify.problem import Model, Problem
from zonotube.offline.verify.reader import Node

# The most by which the witness model may miss the log: parts of the scale and of the magnitudes.
SCALE_TOLERANCE = Decimal("1e-8")
MAGNITUDE_TOLERANCE = Decimal("1e-11")
DOUBLE_SPACING = Decimal(2.0**-52)
UNDERFLOW = Decimal("1e-300")


def known_model(problem: Problem) -> None:
    """The rounding of c is part of the reference's residual, which the claim `rounding` covers."""
    require(not problem.design["known_model"].is_null, "there is neither a log nor a known model")
    known, used = problem.read_model(problem.design["known_model"]), problem.model
    require((known.A, known.B, known.E) == (used.A, used.B, used.E), "A, B or E was changed")
    for exact, stored in zip(add(known.c, problem.noise_center), used.c, strict=True):
        require(abs(exact - stored) <= DOUBLE_SPACING * abs(exact), "c was changed")
    require(min(problem.mismatch) >= 0, "`uncertainty.mismatch` is negative")


class Log:
    """The transitions as rows `[x; cells; u; d; 1; x⁺]`, and the slabs that they put on a model."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.proof = problem, problem.proof["mismatch"]
        require(not self.proof.is_null, "the log has no witnesses")
        log, n = problem.design["transitions"], problem.n
        after = log["x_next"].columns(None, n)
        require(bool(after and after[0]), "the log is empty")
        count, columns = len(after[0]), []
        parts = {"x": problem.x, "cells": problem.cells, "u": problem.u, "d": problem.d}
        for key, signals in parts.items():
            if len(signals) or not log.get(key).is_null:
                columns += log[key].columns(count, len(signals))
        self.names = [name for signals in parts.values() for name in signals.names]
        lower = [entry for signals in parts.values() for entry in signals.lower]
        upper = [entry for signals in parts.values() for entry in signals.upper]
        self.middle, self.half = times(HALF, add(upper, lower)), times(HALF, subtract(upper, lower))
        require(min(self.half) > 0, "a signal's range has no width")
        self.columns = [*columns, [1.0] * count, *after]
        self.rows = list(zip(*self.columns, strict=True))
        bare = self.proof.get("bare")
        self.mismatch = problem.mismatch if bare.is_null else bare.vector(n)
        covered = all(map(le, self.mismatch, problem.mismatch))
        require(covered, "`uncertainty.mismatch` is below that of the model set")
        self.offset = self.proof["offset"].flag()
        self.facets = self.proof["facets"].matrix(None, n)
        require(bool(self.facets), "the noise set has no facets")
        self.noise = [self.noise_along(facet) for facet in self.facets]
        self.largest = [Decimal(max(map(abs, column))) for column in self.columns]

    @cached_property
    def moments(self) -> Matrix:
        return moments(self.columns, self.columns)

    def noise_along(self, direction: Vector) -> Decimal:
        return total(map(abs, combine(direction, self.problem.noise)))

    def exact_row(self, index: int) -> Vector:
        return [Decimal(entry) for entry in self.rows[index]]

    def residual_forms(self, model: Model, facets: Matrix) -> Matrix:
        """For each facet, what maps a row to the model's scaled residual along that facet."""
        require(
            self.offset or model.c == self.problem.noise_center,
            "a model without an offset must have c = noise.center",
        )
        weights = [multiply(facet, self.problem.x.inverse_scale) for facet in facets]
        return [[*times(-ONE, combine(weight, model.rows)), *weight] for weight in weights]


def moments(left: Sequence[Sequence[float]], right: Sequence[Sequence[float]]) -> Matrix:
    """The exact sums of products of columns. Whole numbers are the quickest way to them."""

    def whole(column: Sequence[float]) -> tuple[list[int], Decimal]:
        ratios = [value.as_integer_ratio() for value in column]
        common = max(denominator for _, denominator in ratios)
        return [above * (common // below) for above, below in ratios], Decimal(1 / common)

    rows, same = list(map(whole, left)), left is right
    columns = rows if same else list(map(whole, right))
    sums: list[Vector] = []
    for i, (a, unit) in enumerate(rows):
        sums.append(
            [
                sums[j][i] if same and j < i else sum(map(mul, a, b)) * unit * other
                for j, (b, other) in enumerate(columns)
            ]
        )
    return sums


def consistency(log: Log) -> Conditions:
    """One model meets every slab, so that the claim `mismatch` is not about an empty set."""
    return explained(log, log.facets)


def explained(log: Log, facets: Matrix) -> Conditions:
    """Along each of `facets`, the witness model's residuals reach no further than the noise."""
    x = log.problem.x
    member = log.problem.read_model(log.proof["member"])
    tolerance = log.proof["tolerance"].vector(len(x))
    for i, row in enumerate(member.rows):
        magnitude = over_box(row, log.largest) + log.largest[len(row) + i]
        allowed = SCALE_TOLERANCE * x.scale[i] + MAGNITUDE_TOLERANCE * magnitude
        require(0 <= tolerance[i] <= allowed, f"{x.names[i]}: the tolerance is not tiny")
    widening = multiply(tolerance, x.inverse_scale)
    for facet, form in zip(facets, log.residual_forms(member, facets), strict=True):
        yield from within(log, form, log.noise_along(facet) + over_box(facet, widening))


def within(log: Log, form: Vector, room: Decimal) -> Conditions:
    """`|form @ row| <= room` for every row."""
    for index in _doubtful_rows(log, form, room, log.largest):
        yield Condition(f"transition {index + 1}", abs(dot(form, log.exact_row(index))), room)


def _doubtful_rows(log: Log, form: Vector, room: Decimal, largest: Vector) -> Iterator[int]:
    """The worst row, and each one for which floating point does not prove `|form @ row| <= room`.

    Rounding the k coefficients and summing their products errs by less than (k + 2) 2⁻⁵² times
    the sum of the terms' magnitudes, plus what underflow loses. An overflow passes no comparison.
    """
    error = (len(form) + 2) * DOUBLE_SPACING * over_box(form, largest) + UNDERFLOW * total(largest)
    threshold = room - error
    rounded = [float(coefficient) for coefficient in form]
    values = [abs(sum(map(mul, rounded, row))) for row in log.rows]
    yield max(range(len(values)), key=values.__getitem__)
    # Rounding is monotone, so a double below the rounded threshold is below the exact one.
    proven = float(threshold)
    yield from (index for index, value in enumerate(values) if not value < proven)


class Slab(NamedTuple):
    """For every consistent model, `normal @ Y @ point` is within the noise of `middle`."""

    point: Vector
    middle: Decimal


class ErrorBounds:
    """Bounds on Y z, where `basis @ Y` is a consistent model minus the nominal one, scaled.

    With an offset, z is measured from the middle of the limits. Either way, the worst `|Y_k z|`
    over the limits, M_k, is at least `Σ_j |Y_kj| half_j`, where `half` is 1 for the offset. So a
    remainder R adds at most `Σ_k M_k max_j |R_kj| / half_j` to a witness's bound.
    """

    def __init__(self, log: Log) -> None:
        problem, self.log = log.problem, log
        self.half, middle, zero = log.half, log.middle, [ZERO] * len(log.half)
        self.origin = [*middle, ZERO] if log.offset else zero
        self.center = [*zero, ONE] if log.offset else middle
        self.inverse_half = [*(UPWARD.divide(ONE, half) for half in self.half), ONE]
        self.normals = product(log.facets, problem.basis)
        self.forms = log.residual_forms(problem.model, log.facets)
        self.slabs: dict[int, Slab] = {}

    def corners(self, group: list[int], first: bool) -> Iterator[Vector]:
        for number in range(2 ** len(group)):
            corner = list(self.center if first else times(ZERO, self.center))
            for bit, entry in enumerate(group):
                if entry < len(self.half):
                    corner[entry] += self.half[entry] if number >> bit & 1 else -self.half[entry]
            yield corner

    def slab(self, number: int) -> Slab:
        if number not in self.slabs:
            transition, facet = divmod(number, len(self.normals))
            row = self.log.exact_row(transition)
            point = subtract(row[: len(self.origin)], self.origin)
            self.slabs[number] = Slab(point, dot(self.forms[facet], row))
        return self.slabs[number]

    def bound(self, i: int, point: Vector, witness: Node) -> tuple[Decimal, Decimal]:
        """β and κ m, where `Y_i @ point <= β + κ M` and m is the claimed mismatch."""
        beta = ZERO
        by_facet: dict[int, list[tuple[Decimal, Vector]]] = {}
        for number, weight in witness.witness(len(self.log.rows) * len(self.normals)):
            slab, facet = self.slab(number), number % len(self.normals)
            beta += weight * slab.middle + abs(weight) * self.log.noise[facet]
            by_facet.setdefault(facet, []).append((weight, slab.point))
        remainder = {i: point}
        for facet, terms in by_facet.items():
            summed = combine([weight for weight, _ in terms], [z for _, z in terms])
            for k, entry in enumerate(self.normals[facet]):
                if entry:
                    part = times(-entry, summed)
                    remainder[k] = add(remainder[k], part) if k in remainder else part
        kappa = [max(map(abs, map(mul, row, self.inverse_half))) for row in remainder.values()]
        return beta, dot(kappa, [self.log.mismatch[k] for k in remainder])


def mismatch(log: Log) -> Conditions:
    """Every consistent model's worst errors M satisfy `M <= β + κ M`, with β and κ nonnegative.

    Then `β + κ m < m` proves `M <= m`: if the largest `M_i / m_i` were λ > 1, that row would give
    `λ m_i <= λ (β + κ m)_i < λ m_i`.
    """
    problem, errors = log.problem, ErrorBounds(log)
    gram = product(transpose(problem.basis), problem.basis)
    require(min(pivots(gram)) > 0, "`uncertainty.basis` is singular")
    require(min(log.mismatch) > 0, "`uncertainty.mismatch` is not positive")
    groups = [
        [entry.index(len(errors.center)) for entry in group.entries()]
        for group in log.proof["groups"].entries()
    ]
    covered = {entry for group in groups for entry in group}
    require(covered >= set(range(len(errors.half))), "the groups leave out a signal")
    for i, row in enumerate(log.proof["witnesses"].entries(problem.n)):
        by_group = row.entries(len(groups))
        for side, sign in enumerate((ONE, -ONE)):
            beta = remainder = ZERO
            for g, (group, node) in enumerate(zip(groups, by_group, strict=True)):
                pairs = zip(
                    node.entries(2 ** len(group)), errors.corners(group, g == 0), strict=True
                )
                bounds = [
                    errors.bound(i, times(sign, z), pair.entries(2)[side]) for pair, z in pairs
                ]
                beta += max(bound for bound, _ in bounds)
                remainder += max(extra for _, extra in bounds)
            needed = max(beta, ZERO) + remainder
            yield Condition(f"row {i} of the basis", needed, log.mismatch[i], strict=True)
