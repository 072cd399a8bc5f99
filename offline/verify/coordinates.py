"""The claims about the runtime's coordinates: the limits, and the room for rounding."""

from __future__ import annotations

import math
from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    Matrix,
    Vector,
    add,
    apply,
    apply_abs,
    multiply,
    subtract,
    times,
    total,
)
from zonotube.offline.verify.problem import Problem, Signals

UNIT_ROUNDOFF = {"double": Decimal(2.0**-53), "single": Decimal(2.0**-24)}


def limits(problem: Problem) -> None:
    for signals in (problem.x, problem.u, problem.d):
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
    """The stored bounds are at least what one step can lose, and `slack` holds their sum.

    With x̂ and d̂ the measurements and δ each rounding error, the error e = x̂ - x̄ moves to
    `Θ e + (E + B F) d̂ + w + mismatch + residual + δx⁺ - A δx + B δu - E δd - δplan`.
    """
    x, u, d, stored = problem.x, problem.u, problem.d, problem.rounding
    epsilon = UNIT_ROUNDOFF[problem.design["rounding"]["precision"].text(*UNIT_ROUNDOFF)]
    gamma = Decimal("1.01") * (len(x) + len(u) + len(d) + 4) * epsilon

    def conversion(signals: Signals) -> Vector:
        offsets = multiply(signals.reference, signals.inverse_scale)
        return [epsilon * (2 * abs(offset) + 3) for offset in offsets]

    gain, forward = _row_sums(problem.K), _row_sums(problem.F)
    law = [gamma * (3 * k + 1 + f) for k, f in zip(gain, forward, strict=True)]
    step = add(
        times(Decimal(2), _row_sums(problem.A)), apply_abs(problem.B, [1 + 4 * k for k in gain])
    )
    slack = add(
        _reference_residual(problem),
        stored.state,
        apply_abs(problem.A, stored.state),
        apply_abs(problem.B, stored.input),
        apply_abs(problem.E, stored.disturbance),
        apply_abs(problem.disturbance_gain, stored.disturbance),
        stored.plan,
        times(4 * gamma, problem.tube.half_widths),
    )
    for field, signals, needed, available in (
        ("rounding.state", x, conversion(x), stored.state),
        ("rounding.disturbance", d, conversion(d), stored.disturbance),
        ("rounding.input", u, add(law, conversion(u)), stored.input),
        ("rounding.plan", x, times(gamma, step), stored.plan),
        ("uncertainty.slack", x, slack, problem.slack),
    ):
        for name, need, have in zip(signals.names, needed, available, strict=True):
            yield Condition(f"{field} of {name}", need, have)


def _row_sums(matrix: Matrix) -> Vector:
    return [total(map(abs, row)) for row in matrix]


def _reference_residual(problem: Problem) -> Vector:
    """How far one step moves the reference, scaled. For a known model, that is the user's own."""
    x, known = problem.x, problem.design["known_model"]
    point = [*x.reference, *problem.u.reference, *problem.d.reference, ONE]
    after = apply(problem.model.rows, point)
    if not known.is_null:
        offset = add(problem.read_model(known).c, problem.noise_center)
        after = add(after, subtract(offset, problem.model.c))
    return [abs(entry) for entry in x.scaled(after)]
