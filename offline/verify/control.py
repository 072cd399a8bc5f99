"""The claims about the tube, what it leaves of the limits, and a rigid tube's terminal set."""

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
    diagonal,
    multiply,
    over_box,
    padded,
    pivots,
    product,
    subtract,
    times,
    transpose,
)
from zonotube.offline.verify.problem import Problem, Signals

# `share` and the weights are reported or optimised, and no limit rests on their last digits.
LEEWAY = ONE + Decimal("1e-6")
ABSENT_ROW = 2
"""The scaled limit of a row's side that has none."""


def reported_box(problem: Problem) -> None:
    """`tube.lower` and `tube.upper` are the tube's box, with an observer's error."""
    tube, (lower, upper) = problem.tube, problem.design["tube"].box(problem.size)
    require(min(tube.upper) > 0, "a bound is not positive")
    box = multiply(add(tube.half_widths, padded(problem.error, problem.size)), problem.z.scale)
    covered = min(subtract(times(LEEWAY, upper), box)) >= 0
    same = upper == box if problem.observer.is_null else covered
    require(same, "`tube.upper` is not the tube's box")
    require(lower == times(-ONE, upper), "`tube.lower` is not the tube's box")


def tube(problem: Problem) -> Conditions:
    """`Θ S ⊕ Z_φ ⊆ S`, row by row. Both sets are symmetric, so one side of each row suffices."""
    reported_box(problem)
    tube = problem.tube
    for i, witness in enumerate(problem.proof["tube"].entries(len(tube.normals))):
        normal = tube.normals[i]
        moved = witness.support(tube, combine(normal, problem.theta))
        yield Condition(f"row {i}", moved + problem.pushes.support(normal), tube.upper[i])


def rigid_reach(problem: Problem) -> Vector:
    """How far the tube moves each of [z; u; rows]."""
    pairs = zip(problem.witnesses("tube"), problem.limited[problem.size :], strict=True)
    others = (witness.support(problem.tube, each.direction) for witness, each in pairs)
    return [*problem.tube.half_widths, *others]


def tightening(problem: Problem, reach: Vector) -> Conditions:
    for each, moved, lower, upper in zip(problem.limited, reach, *problem.tightened, strict=True):
        taken = moved + each.fed + each.margin
        yield Condition(f"the lower limit of {each.name}", taken, lower - each.lower)
        yield Condition(f"the upper limit of {each.name}", taken, each.upper - upper)


def share(problem: Problem, reach: Vector) -> Conditions:
    """Of each stated limit or its working range, each change's inner limit, and each row."""
    stated, n, size = problem.design["share"].number() * LEEWAY, problem.n, problem.size
    declared = [*problem.z.declared, *problem.u.declared]
    unseen = padded(problem.error, len(declared))
    unseen = [*unseen, *apply_abs(problem.row_maps[0], problem.error)]
    for i, each in enumerate(problem.limited):
        if n <= i < size and not problem.chain[i - n].change:
            continue
        for side, distance in ("lower", -each.lower), ("upper", each.upper):
            if not (declared[i][side].is_null if i < len(declared) else distance >= ABSENT_ROW):
                taken = reach[i] + each.fed + unseen[i]
                yield Condition(f"the {side} limit of {each.name}", taken, stated * distance)


def terminal_invariance(problem: Problem) -> Conditions:
    """Despite a plan's rounding or, with a growing tube, despite Z_φ. No step moves θ."""
    polytope, rigid = problem.terminal, problem.growing.is_null
    require(max(polytope.lower) <= 0 <= min(polytope.upper), "the reference is not in the set")
    for i, pair in enumerate(problem.proof["terminal"].entries(len(polytope.normals))):
        normal = polytope.normals[i]
        if any(normal[: problem.size]):
            low, high = pair.extent(polytope, combine(normal, problem.plan_theta))
            push = (
                over_box(normal, problem.rounding.plan) if rigid else problem.pushes.support(normal)
            )
            yield Condition(f"row {i}, below", push - low, -polytope.lower[i])
            yield Condition(f"row {i}, above", push + high, polytope.upper[i])


def kept_limits(problem: Problem, tightened: bool) -> tuple[Vector, Vector]:
    """What the feedback's [z; u; rows] must keep: with room for the tube, or for one step alone."""
    if tightened:
        return problem.tightened
    taken = [each.fed + each.margin for each in problem.limited]
    return (
        add([each.lower for each in problem.limited], taken),
        subtract([each.upper for each in problem.limited], taken),
    )


def terminal_admissibility(problem: Problem) -> Conditions:
    polytope, size = problem.terminal, problem.size
    require(max(polytope.half_widths[size:], default=ZERO) <= 1, "a steady state leaves [-1, 1]")
    pairs = zip(problem.witnesses("terminal"), problem.limited[size:], strict=True)
    extents = list(zip(polytope.lower[:size], polytope.upper[:size], strict=True))
    extents += [pair.extent(polytope, each.direction) for pair, each in pairs]
    limits = kept_limits(problem, problem.growing.is_null)
    for each, (low, high), lower, upper in zip(problem.limited, extents, *limits, strict=True):
        yield Condition(f"the lower limit of {each.name}", -low, -lower)
        yield Condition(f"the upper limit of {each.name}", high, upper)


def terminal_cost(problem: Problem) -> Conditions:
    """P, and `P - Θᵀ P Θ` less the stage cost under the gain, are positive definite."""
    stored = problem.design["cost"]["terminal"].matrix(problem.size, problem.size)
    cost = definite(stored, "the terminal cost")
    directions = [each.direction for each in problem.limited]
    stage = _pulled_back(diagonal(stage_weights(problem)), directions)
    decrease = list(map(subtract, cost, map(add, _pulled_back(cost, problem.theta), stage)))
    for i, pivot in enumerate(pivots(decrease)):
        require(pivot > 0, "the terminal cost falls by less than the stage cost")
        yield Condition(f"pivot {i}", max(cost[i][i] - pivot, ZERO), cost[i][i])


def definite(form: Matrix, name: str) -> Matrix:
    """The symmetric matrix of a quadratic form that must be positive definite."""
    symmetric = [times(HALF, row) for row in map(add, form, transpose(form))]
    require(min(pivots(symmetric), default=ONE) > 0, f"{name} is not positive definite")
    return symmetric


def stage_weights(problem: Problem) -> Vector:
    """The cost of the square of each of [z; u; rows], which is at least the user's if it steers."""
    cost, rows = problem.design["cost"], len(problem.row_maps[0])
    states, inputs = cost["state"].vector(problem.size), cost["input"].vector(len(problem.u))
    require(min(*states, *inputs) > 0, "a stage's cost is not positive")
    if problem.planner.is_null:
        _cover(states, problem.x)
        _cover(inputs, problem.u)
    return [*states, *inputs, *(problem.rows["weight"].vector(rows) if rows else ())]


def _cover(weights: Vector, signals: Signals) -> None:
    for i, declared in enumerate(signals.declared):
        asked = declared["weight"].number() * signals.scale[i] * signals.scale[i]
        require(weights[i] * LEEWAY >= asked, f"the cost of {signals.names[i]} is below its weight")


def _pulled_back(form: Matrix, linear_map: Matrix) -> Matrix:
    return product(transpose(linear_map), product(form, linear_map))
