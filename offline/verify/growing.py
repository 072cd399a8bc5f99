"""The claims about a growing tube, and about the steady states of a design that tracks.

S_k is `Z_φ ⊕ Θ Z_φ ⊕ … ⊕ Θᵏ⁻¹ Z_φ`, and the tube S is their limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.control import definite, reported_box, stage_weights
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Matrix,
    Vector,
    Zonotope,
    add,
    combine,
    identity,
    subtract,
    total,
)
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.series import Series
from zonotube.offline.verify.settings import horizon

STAGE_GAP = Decimal("1e-9")
"""The most by which a stored bound may be tighter than the exact one. The runtime relies on it."""
TAIL = Decimal("1e-4")
"""The series ends once all that is left of it is this part of its sum, in every direction."""
NOTHING = Decimal("1e-12")
LONGEST_SERIES = 2**17
STEADY_MISS = Decimal("1e-6")
WIDEST_CELL = Decimal(4)
_BLOCK = 8


def reach(problem: Problem) -> Vector:
    """Upper bounds on how far S moves each of [z; u; rows], given that S lies in the tube's box.

    With b that box, `S_k ⊕ Θᵏ b ⊆ b` shows that every S_jk lies in b. So S does, and then S lies in
    `S_k ⊕ Θᵏ b`. The claim `tube` is that first inclusion.
    """
    others = [each.direction for each in problem.limited[problem.size :]]
    series, box = Series(problem.theta, problem.pushes, others), problem.tube.half_widths
    require(min(box) > 0, "a bound of the tube is not positive")
    while True:
        for _ in range(_BLOCK):
            series.advance()
        (least, most), tail = series.reach(), series.image(Zonotope([], box))
        broken = max(subtract(least[: len(box)], box)) > 0
        ended = all(rest <= TAIL * part + NOTHING for rest, part in zip(tail, most, strict=True))
        if broken or ended or series.steps >= LONGEST_SERIES:
            return add(most, tail)


def tube(problem: Problem, reach: Vector) -> Conditions:
    reported_box(problem)
    require(problem.tube.normals == identity(problem.size), "the tube is no box")
    yield from map(Condition, problem.z.names, reach, problem.tube.upper)


def stage_bounds(problem: Problem) -> tuple[Matrix, Matrix]:
    stored, width = problem.growing["stages"], len(problem.limited)
    lower, upper = (stored[side].matrix(None, width) for side in ("lower", "upper"))
    require(len(lower) == len(upper) == horizon(problem), "the stages are not those of the horizon")
    return lower, upper


def stages(problem: Problem) -> Conditions:
    """Each bound leaves room for S_k, and at most STAGE_GAP more."""
    size, limited, terminal = problem.size, problem.limited, problem.terminal
    lower, upper = stage_bounds(problem)
    directions = [*(each.direction for each in limited[size:]), *terminal.normals]
    series = Series(problem.theta, problem.pushes, directions)
    order = [*range(size, len(limited)), *range(size)]
    after, carried = series.reach(), dict(_carried(problem))
    for k in range(len(lower)):
        before = after
        series.advance()
        after = series.reach()
        for column, i in enumerate(order):
            each, (least, most) = limited[i], after if i < size else before
            if i in carried and upper[k][column] > each.upper:
                for bound in (-lower[k][column], upper[k][column]):
                    yield Condition(f"the bound of {each.name} at stage {k}", carried[i], bound)
                    yield Condition(f"that bound at stage {k}, at most", bound, WIDEST_CELL)
                continue
            for side, room in (
                ("lower", lower[k][column] - each.lower),
                ("upper", each.upper - upper[k][column]),
            ):
                subject, step = (
                    f"the {side} limit of {each.name} at stage {k}",
                    each.fed + each.margin,
                )
                yield from between(subject, least[i] + step, most[i] + step, room)
    margins = problem.growing["margins"].vector(len(terminal.normals))
    for row, margin in enumerate(margins):
        low, high = (ends[len(limited) + row] for ends in after)
        if not any(terminal.normals[row][:size]):
            high = ZERO
        yield from between(f"the margin of terminal row {row}", low, high, margin)


def _carried(problem: Problem) -> Iterator[tuple[int, Decimal]]:
    """The cells that keep their limits, with their margin, whenever the input that they remember
    does. Each comes with a bound that it never reaches in a valid plan, which leaves F d out.

    A filter alone may rely on that, as it cuts the first input to its limits exactly.
    """
    z, u = problem.z, problem.u
    for i, cell in enumerate(() if problem.planner.is_null else problem.chain, problem.n):
        if not cell.change and 0 <= (j := cell.root - problem.size) < len(u):
            each, fed = problem.limited[i], problem.limited[cell.root].fed
            spare = min(u.lower[j] - z.lower[i], z.upper[i] - u.upper[j]) * z.inverse_scale[i]
            if spare >= each.margin:
                yield i, z.reach[i] + fed * u.scale[j] * z.inverse_scale[i]


def between(subject: str, least: Decimal, most: Decimal, room: Decimal) -> Conditions:
    if most or room:
        yield Condition(subject, most, room)
    yield Condition(f"{subject}, at most", room, least + STAGE_GAP)


def cost(problem: Problem) -> None:
    inputs, size = len(problem.u), problem.size
    definite(problem.growing["weight"].matrix(inputs, inputs), "the cost of the offsets")
    definite(problem.design["cost"]["terminal"].matrix(size, size), "the terminal cost")
    stage_weights(problem)


def tracking(problem: Problem) -> None:
    """No limit rests on this: every claim about a plan holds for each θ of the terminal set."""
    node, size, count = problem.tracking, problem.size, problem.plan_size - problem.size
    steady = node["steady"].matrix(size + len(problem.u), count)
    definite(node["weight"].matrix(count, count), "the cost of the steady state")
    require(0 <= node["pace"].number() <= 1, "`tracking.pace` is not from 0 to 1")
    _check_shapes(problem)
    if not count:
        return
    at_rest = [*steady[:size], *identity(count)]
    law = [each.direction for each in problem.limited[size : size + len(problem.u)]]
    for row, stored in zip([*problem.plan_theta[:size], *law], steady, strict=True):
        miss = total(map(abs, subtract(combine(row, at_rest), stored)))
        require(miss <= STEADY_MISS, "`tracking.steady` is not where the control law settles")
    held = node["held"].slabs(count)
    require(max(held.lower) <= 0 <= min(held.upper), "the reference cannot be held")
    require(max(held.half_widths) <= ONE, "a target leaves [-1, 1]")
    lower, upper = (
        side[size : size + count] for side in (problem.terminal.lower, problem.terminal.upper)
    )
    beyond = max(*subtract(held.upper[:count], upper), *subtract(lower, held.lower[:count]))
    require(beyond <= STEADY_MISS, "a target lies beyond the terminal set")


def _check_shapes(problem: Problem) -> None:
    """Of the maps from setpoints to a target, whose values are taken on trust."""
    node, tracked = problem.tracking, sum(not x["setpoint"].is_null for x in problem.x.declared)
    require(tracked > 0 or not problem.planner.is_null, "no state has a setpoint")
    node["aim"].matrix(problem.plan_size - problem.size, tracked)
    node["by_residual"].matrix(tracked, problem.outputs or problem.n)
    node["by_disturbance"].matrix(tracked, len(problem.d))
    node["setpoints"].box(tracked)
