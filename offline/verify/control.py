"""The claims about the controller: the tube, the tightened limits, the terminal set and cost."""

from __future__ import annotations

from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    HALF,
    ONE,
    ZERO,
    Matrix,
    Vector,
    add,
    apply_abs,
    combine,
    identity,
    multiply,
    over_box,
    pivots,
    product,
    subtract,
    times,
    total,
    transpose,
)
from zonotube.offline.verify.problem import Problem, Signals

# `share` and the weights are reported or optimised, and no limit rests on their last digits.
LEEWAY = ONE + Decimal("1e-6")


def tube(problem: Problem) -> Conditions:
    """`Θ S ⊕ Z_φ ⊆ S`, row by row. Both sets are symmetric, so one side of each row suffices."""
    tube, stored = problem.tube, problem.design["tube"]
    require(min(tube.upper) > 0, "a bound is not positive")
    box = multiply(tube.half_widths, problem.x.scale)
    require(stored["upper"].vector(problem.n) == box, "`tube.upper` is not the tube's box")
    require(stored["lower"].vector(problem.n) == times(-ONE, box), "`tube.lower` is not its box")
    for i, witness in enumerate(problem.proof["tube"].entries(len(tube.normals))):
        normal = tube.normals[i]
        needed = (
            witness.support(tube, combine(normal, problem.theta))
            + total(map(abs, combine(normal, problem.noise)))
            + over_box(combine(normal, problem.basis), problem.mismatch)
            + over_box(combine(normal, problem.disturbance_gain), problem.d.reach)
            + over_box(normal, problem.slack)
        )
        yield Condition(f"row {i}", needed, tube.upper[i])


def _input_reach(problem: Problem) -> Vector:
    """The half-widths of `K S ⊕ F D`."""
    witnesses = zip(problem.proof["tube_inputs"].entries(len(problem.u)), problem.K, strict=True)
    feedback = [witness.support(problem.tube, row) for witness, row in witnesses]
    return add(feedback, apply_abs(problem.F, problem.d.reach))


def tightening(problem: Problem) -> Conditions:
    rounding = problem.rounding
    states = add(problem.tube.half_widths, rounding.state)
    inputs = add(_input_reach(problem), apply_abs(problem.F, rounding.disturbance), rounding.input)
    for signals, reach in ((problem.x, states), (problem.u, inputs)):
        lower, upper = problem.tightened(signals)
        below = subtract(lower, signals.scaled(signals.lower))
        above = subtract(signals.scaled(signals.upper), upper)
        for i, name in enumerate(signals.names):
            yield Condition(f"the lower limit of {name}", reach[i], below[i])
            yield Condition(f"the upper limit of {name}", reach[i], above[i])


def share(problem: Problem) -> Conditions:
    stated = problem.design["share"].number() * LEEWAY
    for signals, reach in (problem.x, problem.tube.half_widths), (problem.u, _input_reach(problem)):
        for i, declared in enumerate(signals.declared):
            for side in ("lower", "upper"):
                if not declared[side].is_null:
                    distance = abs(declared[side].number() - signals.reference[i])
                    subject = f"the {side} limit of {signals.names[i]}"
                    yield Condition(subject, reach[i] * signals.scale[i], stated * distance)


def terminal_invariance(problem: Problem) -> Conditions:
    polytope = problem.terminal
    require(max(polytope.lower) <= 0 <= min(polytope.upper), "the reference is not in the set")
    for i, pair in enumerate(problem.proof["terminal"].entries(len(polytope.normals))):
        low, high = pair.extent(polytope, combine(polytope.normals[i], problem.theta))
        drift = over_box(polytope.normals[i], problem.rounding.plan)
        yield Condition(f"row {i}, below", drift - low, -polytope.lower[i])
        yield Condition(f"row {i}, above", drift + high, polytope.upper[i])


def terminal_admissibility(problem: Problem) -> Conditions:
    polytope = problem.terminal
    pairs = zip(problem.proof["terminal_inputs"].entries(len(problem.u)), problem.K, strict=True)
    states = list(zip(polytope.lower, polytope.upper, strict=True))
    inputs = [pair.extent(polytope, row) for pair, row in pairs]
    for signals, extents in ((problem.x, states), (problem.u, inputs)):
        lower, upper = problem.tightened(signals)
        for i, name in enumerate(signals.names):
            yield Condition(f"the lower limit of {name}", -extents[i][0], -lower[i])
            yield Condition(f"the upper limit of {name}", extents[i][1], upper[i])


def terminal_cost(problem: Problem) -> Conditions:
    """P and `P - Θᵀ P Θ - Q - Kᵀ R K` are positive definite."""
    stored = problem.design["cost"]["terminal"].matrix(problem.n, problem.n)
    cost = [times(HALF, row) for row in map(add, stored, transpose(stored))]
    require(min(pivots(cost)) > 0, "the terminal cost is not positive definite")
    state, inputs = (
        _stage_weights(problem, "state", problem.x),
        _stage_weights(problem, "input", problem.u),
    )
    later = _pulled_back(cost, problem.theta)
    stage = map(add, state, _pulled_back(inputs, problem.K))
    decrease = list(map(subtract, cost, map(add, later, stage)))
    for i, pivot in enumerate(pivots(decrease)):
        require(pivot > 0, "the terminal cost falls by less than the stage cost")
        yield Condition(f"pivot {i}", max(cost[i][i] - pivot, ZERO), cost[i][i])


def _stage_weights(problem: Problem, key: str, signals: Signals) -> Matrix:
    """The diagonal matrix of a stage's quadratic cost, which is at least the user's."""
    weights = problem.design["cost"][key].vector(len(signals))
    for i, declared in enumerate(signals.declared):
        asked = declared["weight"].number() * signals.scale[i] * signals.scale[i]
        covered = weights[i] > 0 and weights[i] * LEEWAY >= asked
        require(covered, f"the cost of {signals.names[i]} is below its weight")
    return list(map(times, weights, identity(len(signals))))


def _pulled_back(form: Matrix, linear_map: Matrix) -> Matrix:
    return product(transpose(linear_map), product(form, linear_map))
