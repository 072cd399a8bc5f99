"""The claim about an estimated model set: it is as wide as the log demands, and Z_φ covers it.

That the plant lies in the set is statistical, and is an assumption. What is proven is that the set
holds the exact least-squares model with three standard errors around it, that the noise bound is
the margin times every residual, and that the bound on the model's error holds for the whole set.
"""

from __future__ import annotations

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    apply,
    combine,
    dot,
    identity,
    over_box,
    product,
    root_above,
    subtract,
    times,
    total,
    transpose,
)
from zonotube.offline.verify.models import Log, within
from zonotube.offline.verify.reader import Node

STANDARD_ERRORS = 3


def is_stored(design: Node) -> bool:
    proof = design["proof"]["mismatch"]
    return not (proof.is_null or proof.get("estimate").is_null)


def estimate(log: Log) -> Conditions:
    problem, stored = log.problem, log.proof["estimate"]
    n, size = problem.n, len(log.names)
    width = size + log.offset
    require(len(log.rows) > width, "the log is too short for an estimate")
    require(_is_diagonal(problem.noise), "the noise set is no box")
    require(_is_diagonal(problem.basis), "`uncertainty.basis` is no box")
    margin = log.proof["margin"]
    require(not margin.is_null and margin.number() >= 1, "the margin is below 1")
    ends = [problem.read_model(stored[key]) for key in ("fit", "unbiased")]
    for model in ends:
        require(log.offset or model.c == problem.noise_center, "a model has an offset")
    origin = stored["origin"].vector(size)
    require(log.offset or not any(origin), "a model without an offset has another origin")
    forms = log.residual_forms(problem.model, identity(n))
    parts = zip(stored["spread"].entries(n), stored["completions"].entries(n), strict=True)
    for i, (axes, completion) in enumerate(parts):
        name, spread = problem.x.names[i], axes.matrix(width, width)
        yield from within(log, times(margin.number(), forms[i]), abs(problem.noise[i][i]))

        # From here on the ellipsoid multiplies [z; 1].
        constant = spread[size] if log.offset else [ZERO] * width
        spread = [*spread[:size], subtract(constant, combine(origin, spread[:size]))]
        residual = [*times(-ONE, ends[0].rows[i]), *identity(n)[i]]
        yield _standard_errors(name, log.moments, spread, residual, len(log.rows) - width)

        centre = [*log.middle, ONE]
        away = [subtract(end.rows[i], problem.model.rows[i]) for end in ends]
        bias = max(abs(dot(row, centre)) + over_box(row, log.half) for row in away)
        signs = [*map(times, log.half, spread), combine(centre, spread)]
        rows = [[*a, *b] for a, b in zip(signs, completion.matrix(size + 1, None), strict=True)]
        # For signs s, |s M|² <= s (M Mᵀ + F Fᵀ) s, whatever F is.
        chance = root_above(total(abs(dot(a, b)) for a in rows for b in rows))
        available = abs(problem.basis[i][i]) * log.mismatch[i] * problem.x.scale[i]
        yield Condition(f"the model's error in {name}", bias + chance, available)


def _is_diagonal(matrix: Matrix) -> bool:
    square = all(len(row) == len(matrix) for row in matrix)
    return square and not any(any(row[:i]) or any(row[i + 1 :]) for i, row in enumerate(matrix))


def _standard_errors(
    name: str, moments: Matrix, spread: Matrix, residual: Vector, freedom: int
) -> Condition:
    """The stored ellipsoid around the stored fit holds the classical one around the exact fit.

    In the ellipsoid's coordinates the regressors' moments are at least c I, by Gershgorin's
    circles. With g their sum of products with the stored fit's residuals, the exact fit lies within
    |g| / c. Its residuals' deviation s is at most the stored fit's, and a standard error s / √c.
    """
    size, axes = len(spread), transpose(spread)
    information = product(product(axes, [row[:size] for row in moments[:size]]), spread)
    least = min(2 * row[k] - total(map(abs, row)) for k, row in enumerate(information))
    require(least > 0, f"{name}: the log does not determine the model")
    sums = apply(moments, residual)
    gradient = apply(axes, sums[:size])
    variance = UPWARD.divide(dot(residual, sums), freedom)
    needed = STANDARD_ERRORS * root_above(variance * least) + root_above(dot(gradient, gradient))
    return Condition(f"the standard errors of {name}", needed, least)
