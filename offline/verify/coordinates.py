"""The claims about the runtime's coordinates: the limits, and the room for rounding."""

from __future__ import annotations

import math
from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Vector,
    add,
    apply,
    apply_abs,
    multiply,
    over_box,
    padded,
    row_sums,
    subtract,
    times,
)
from zonotube.offline.verify.memory import cell_rounding, exact_rows
from zonotube.offline.verify.problem import Problem, Signals


def limits(problem: Problem) -> None:
    for signals in (problem.z, problem.u, problem.d):
        for i, name in enumerate(signals.names):
            require(math.frexp(signals.scale[i])[0] == 0.5, f"{name}: the scale is no power of two")
            require(signals.reach[i] <= 1, f"{name}: the scaled limits leave [-1, 1]")
            _check_declared(signals, i, covers=signals is problem.d)
            inside = signals.lower[i] <= signals.reference[i] <= signals.upper[i]
            require(inside, f"{name}: the reference is outside the limits")


def _check_declared(signals: Signals, i: int, covers: bool) -> None:
    """The limits in use are no wider than the user's, or for a disturbance no narrower."""
    name, declared = signals.names[i], signals.declared[i]
    for side, used, sign in (("lower", signals.lower[i], -1), ("upper", signals.upper[i], 1)):
        if declared[side].is_null:
            require(not covers, f"{name} has no {side} limit")
            continue
        limit = declared[side].number()
        excess = sign * (used - limit)
        require(excess >= 0 if covers else excess <= 0, f"{name}: another {side} limit is in use")
        if signals.key == "u" and not declared["safe"].is_null:
            safe = declared["safe"].number()
            require(sign * (safe - limit) <= 0, f"{name}: the safe input is outside its limits")


def rounding(problem: Problem) -> Conditions:
    """The stored bounds are at least what one step can lose, and `slack` holds their sum."""
    z, u, d, stored, gamma = problem.z, problem.u, problem.d, problem.rounding, problem.gamma

    def conversion(signals: Signals) -> Vector:
        return problem.conversion(signals.reference, signals.inverse_scale)

    gain, forward = add(row_sums(problem.K), row_sums(problem.steering)), row_sums(problem.F)
    law = [gamma * (3 * k + 1 + f) for k, f in zip(gain, forward, strict=True)]
    step: Vector = [ZERO] * len(z)
    if problem.growing.is_null:
        offsets = apply_abs(problem.B, [1 + 4 * k for k in gain])
        step = add(times(Decimal(2), row_sums(problem.A)), offsets)
    state = [*add(conversion(problem.x), _estimation(problem)), *cell_rounding(problem)]
    for field, signals, needed, available in (
        ("rounding.state", z, state, stored.state),
        ("rounding.disturbance", d, conversion(d), stored.disturbance),
        ("rounding.input", u, add(law, conversion(u)), stored.input),
        ("rounding.plan", z, times(gamma, step), stored.plan),
        ("uncertainty.slack", z, needed_slack(problem), problem.slack),
    ):
        for name, need, have in zip(signals.names, needed, available, strict=True):
            if need or have:
                yield Condition(f"{field} of {name}", need, have)


def needed_slack(problem: Problem) -> Vector:
    """With ẑ and d̂ the runtime's values and δ each rounding error, the error e = ẑ - z̄ moves to
    `Θ e + (E + B F) d̂ + w + mismatch + residual + δz⁺ - A δz + B δu - E δd - δplan`.
    """
    stored = problem.rounding
    slack = add(
        _model_residual(problem),
        stored.state,
        apply_abs(problem.A, stored.state),
        apply_abs(problem.B, stored.input),
        apply_abs(problem.E, stored.disturbance),
        apply_abs(problem.disturbance_gain, stored.disturbance),
        stored.plan,
    )
    if problem.growing.is_null:
        return add(slack, times(4 * problem.gamma, problem.tube.half_widths))
    return slack


def prediction_terms(problem: Problem) -> Vector:
    """For each state, the magnitudes that its prediction sums, and 2 for what it is compared to."""
    sums = add(*(row_sums(matrix[: problem.n]) for matrix in (problem.A, problem.B, problem.E)))
    return [entry + 2 for entry in sums]


def _estimation(problem: Problem) -> Vector:
    """The rounding of an observer's step, from a z within ±2."""
    if problem.observer.is_null:
        return [ZERO] * problem.n
    gain = problem.observer["gain"].matrix(problem.n, problem.outputs)
    correction = times(Decimal(2), apply_abs(gain, problem.innovation))
    terms = add(prediction_terms(problem), row_sums(problem.A[: problem.n]), correction)
    return times(problem.gamma, terms)


def _model_residual(problem: Problem) -> Vector:
    """How far the exact model's step is from the stored one's, scaled.

    The exact one moves the reference a little, and a change's row was rounded when it was stored.
    """
    z, u, d = problem.z, problem.u, problem.d
    rows = exact_rows(problem)
    drift = z.scaled(apply(rows, [*z.reference, *u.reference, *d.reference, ONE]))
    spans = padded([*z.scale, *u.scale, *d.scale], len(rows[0]))
    rounded = [over_box(error, spans) for error in map(subtract, rows, problem.lifted.rows)]
    return add([abs(entry) for entry in drift], multiply(rounded, z.inverse_scale))
