"""The claim about an observer: a window of quiet innovations bounds its error from any start.

With e the error of the estimate, N = (I - L C) A, and δ the rounding and all else in the slack,

    ν⁺ = C A e + C (w + δ₁) + v        e⁺ = N e + (I - L C) (w + δ₁) - L v + δ₂
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import NamedTuple

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    Zonotope,
    add,
    apply,
    apply_abs,
    diagonal,
    geometric_series,
    identity,
    multiply,
    product,
    row_sums,
    subtract,
    times,
    transpose,
)
from zonotube.offline.verify.problem import SCALE_RANGE, Problem
from zonotube.offline.verify.series import Series

LONGEST_WINDOW = 2**17
INVERSE_MISS = Decimal("1e-10")


class _Errors(NamedTuple):
    """`plant` is A, `sensed` C and `kept` I - L C. `pushes` is what one step adds to [e; ν]."""

    plant: Matrix
    sensed: Matrix
    kept: Matrix
    pushes: Zonotope


def _sensors(problem: Problem) -> tuple[Matrix, Vector]:
    """The scaled C, and the sensors' noise with the rounding of the innovation."""
    node, x, count = problem.observer, problem.x, problem.outputs
    scale, reference = node["scale"].doubles(count), node["reference"].vector(count)
    exact = all(math.frexp(each)[0] == 0.5 and each > 1 / SCALE_RANGE for each in scale)
    require(exact, "an output's scale is no power of two")
    inverse = [ONE / entry for entry in node["scale"].vector(count)]
    stated = node["C"].matrix(count, problem.n)
    sensed = [
        times(factor, multiply(row, x.scale)) for factor, row in zip(inverse, stated, strict=True)
    ]
    noise = [output["noise"].number() for output in node["outputs"].entries()]
    require(min(noise) >= 0, "a sensor's noise is negative")
    offset = [abs(entry) for entry in subtract(apply(stated, x.reference), reference)]
    return sensed, add(
        multiply(add(noise, offset), inverse),
        problem.conversion(reference, inverse),
        [problem.gamma * (2 * terms + 2) for terms in row_sums(sensed)],
    )


def _errors(problem: Problem) -> _Errors:
    n, count = problem.n, problem.outputs
    sensed, noise = _sensors(problem)
    gain = problem.observer["gain"].matrix(n, count)
    kept = list(map(subtract, identity(n), product(gain, sensed)))
    plant, slack = [row[:n] for row in problem.A[:n]], problem.slack[:n]
    moved = [apply([*kept, *sensed], each) for each in (*problem.plant_errors, *diagonal(slack))]
    misread = transpose([*(times(-ONE, row) for row in gain), *identity(count)])
    pushes = Zonotope.of([*moved, *map(times, noise, misread)], [*slack, *[ZERO] * count])
    return _Errors(plant, sensed, kept, pushes)


def _first_error(problem: Problem, errors: _Errors, window: int) -> Vector:
    """A bound on f = A e before the window: `f = (I - J O) f + J ν`, less the noise in J ν."""
    n, count = problem.n, problem.outputs
    recovery = problem.observer["recovery"].matrix(n, None)
    used, left_over = divmod(len(recovery[0]), count)
    require(not left_over and used <= window, "`observer.recovery` does not fit the window")
    # From the last innovation back, `later` is what the later terms of J ν make of f.
    later: Matrix = [[ZERO] * n] * n
    bound: Vector = [ZERO] * n
    for step in reversed(range(used)):
        block = [row[step * count : (step + 1) * count] for row in recovery]
        by_error = product(later, errors.plant)
        noise = [errors.pushes.support([*a, *b]) for a, b in zip(by_error, block, strict=True)]
        bound = add(bound, noise, apply_abs(block, problem.innovation))
        later = list(map(add, product(block, errors.sensed), product(by_error, errors.kept)))
    missed = [
        [UPWARD.plus(abs(entry)) for entry in row] for row in map(subtract, identity(n), later)
    ]
    first = geometric_series(missed, [UPWARD.plus(entry) for entry in bound])
    require(first is not None, "`observer.recovery` does not recover the first error")
    return first or []


def check_sizes(problem: Problem) -> None:
    """Of all that the C reads."""
    node = problem.observer
    require(problem.outputs > 0, "there is no output")
    require(problem.design["transitions"].is_null, "an observer needs a known model")
    node["gain"].matrix(problem.n, problem.outputs)
    require(1 <= node["window"].whole() <= LONGEST_WINDOW, "`observer.window` is out of range")
    _check_start(_sensors(problem)[0], node["start"].matrix(problem.n, problem.outputs))


def _check_start(sensed: Matrix, start: Matrix) -> None:
    """`start` is the pseudo-inverse of C, by Penrose's four conditions. Each then fixes the other.

    The proof is for whatever C is stored, so only this shows that one of them was changed.
    """
    first, second = product(sensed, start), product(start, sensed)
    sizes = [max(row_sums(matrix)) for matrix in (sensed, start)]
    for left, right, size in (
        (product(first, sensed), sensed, sizes[0]),
        (product(second, start), start, sizes[1]),
        (first, transpose(first), ONE),
        (second, transpose(second), ONE),
    ):
        miss = max(row_sums(list(map(subtract, left, right))))
        same = miss <= INVERSE_MISS * size * sizes[0] * sizes[1]
        require(same, "`observer.C` is not the one that `observer.start` was made for")


def observer(problem: Problem) -> Conditions:
    """The window ends within `error`, and the next innovation is quiet too, so it slides on."""
    n, node = problem.n, problem.observer
    check_sizes(problem)
    window, errors = node["window"].whole(), _errors(problem)
    first, pushes = _first_error(problem, errors, window), errors.pushes
    on_error = Zonotope.of((each[:n] for each in pushes.generators), pushes.box[:n])
    decay, seen = (product(left, errors.plant) for left in (errors.kept, errors.sensed))
    series = Series(decay, on_error, seen)
    for _ in range(window - 1):
        series.advance()
    left = series.image(Zonotope.of(map(times, first, transpose(errors.kept)), [ZERO] * n))
    series.advance()
    bounds = add(series.reach()[1], left)
    for name, bound, stated in zip(problem.x.names, bounds, problem.error, strict=False):
        yield Condition(f"the error of {name}", bound, stated)
    axes = identity(n + problem.outputs)[n:]
    for i, output in enumerate(node["outputs"].entries()):
        needed = bounds[n + i] + pushes.support(axes[i])
        yield Condition(f"the innovation of {output['name'].text()}", needed, problem.innovation[i])
