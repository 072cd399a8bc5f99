"""The claims about what the monitor reports. No limit rests on them."""

from __future__ import annotations

from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions
from zonotube.offline.verify.coordinates import prediction_terms
from zonotube.offline.verify.exact import Zonotope, add, over_box, times
from zonotube.offline.verify.problem import Problem

# No slab of the alarm may exceed the errors by more than this factor, plus its rounding four times.
ALARM_EXCESS = Decimal("1.01")


def alarm(problem: Problem) -> Conditions:
    """Each slab that the `model` alarm tests holds the error of a prediction, and touches it."""
    n = problem.n
    slabs = problem.design["uncertainty"]["residual"].slabs(n)
    rounding = add(problem.slack[:n], times(problem.gamma, prediction_terms(problem)))
    errors = Zonotope.of(problem.plant_errors, rounding)
    for i, normal in enumerate(slabs.normals):
        needed = errors.support(normal)
        widest = ALARM_EXCESS * needed + 4 * over_box(normal, rounding)
        for side, bound in ("below", -slabs.lower[i]), ("above", slabs.upper[i]):
            yield Condition(f"row {i}, {side}", needed, bound)
            yield Condition(f"row {i}, {side}, at most", bound, widest)
