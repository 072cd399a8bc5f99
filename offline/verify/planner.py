"""The claims about a filter, which the promise rests on, and a planner, which it does not.

A filter applies a wish only as the first input of a plan that is valid, so the claims about the
growing tube hold for any wish. These are about the two ways in which its first step differs.
"""

from __future__ import annotations

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.control import definite
from zonotube.offline.verify.exact import ZERO
from zonotube.offline.verify.growing import between
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import Node


def filter_(problem: Problem) -> Conditions:
    """A first input keeps each row with F d in it, and a next state in Ω needs no plan."""
    node, terminal = problem.design["filter"], problem.terminal
    rows = problem.limited[problem.size + len(problem.u) :]
    for each, lower, upper in zip(rows, *node["first"].box(problem.leading_rows), strict=False):
        # The shifted plan meets these bounds too, so they must be no tighter than the stages'.
        for side, room in ("lower", lower - each.lower), ("upper", each.upper - upper):
            yield from between(f"the {side} limit of {each.name}", each.margin, each.margin, room)
    for row, margin in enumerate(node["margins"].vector(len(terminal.normals))):
        normal = terminal.normals[row]
        reach = problem.pushes.support(normal) if any(normal[: problem.size]) else ZERO
        if reach or margin:
            yield Condition(f"the margin of terminal row {row}", reach, margin)
    node["nearest"].matrix(problem.plan_size - problem.size, problem.size)


def planner(problem: Problem) -> None:
    """Its parts fit together, so that C can be made of them. Their values are taken on trust."""
    node, size, inputs = problem.design["planner"], problem.size, len(problem.u)
    estimator, target = node["estimator"], node["target"]
    outputs, loads = problem.outputs or problem.n, len(estimator["loads"].matrix(size, None)[0])
    known = loads + len(problem.d)
    tracked = sum(not state["setpoint"].is_null for state in problem.x.declared)
    estimator["correction"].matrix(size + loads, outputs)
    require(min(estimator["jump"].vector(outputs)) > 0, "every innovation is a jump")
    target["steady"].matrix(size + inputs, inputs + known)
    target["aim"].matrix(inputs, tracked + known + 1)
    require(min(target["rest"].vector(inputs)) >= 0, "an input is paid for leaving its limit")
    definite(target["weight"].matrix(inputs, inputs), "the cost of the planner's target")
    held = _rows(target["held"]["normals"], target["held"], inputs + known)
    require(inputs <= target["hard"].whole() <= held, "the target lacks the inputs' limits")
    node["gain"].matrix(inputs, size)
    definite(node["weight"].matrix(inputs, inputs), "the cost of the planner's offsets")
    give = node["give"].vector(_rows(node["rows"], node["limits"], size + known + inputs))
    hard = len(give) >= inputs and not any(give[:inputs])
    require(hard and min(give) >= 0, "the planner lacks the inputs' limits")
    require(node["response_time"].number() > 0, "the response time is not positive")
    node["home"]["x"].vector(size)
    node["home"]["d"].vector(len(problem.d))
    # It is applied where an input states no `safe`.
    ends = zip(problem.u.lower, node["home"]["u"].vector(inputs), problem.u.upper, strict=True)
    require(all(low <= u <= high for low, u, high in ends), "`planner.home.u` leaves the limits")


def _rows(normals: Node, bounds: Node, width: int) -> int:
    count = len(normals.matrix(None, width))
    lower, upper = bounds.box(count)
    ends = zip(lower, upper, strict=True)
    require(all(low < high for low, high in ends), f"`{bounds.path}` is empty")
    return count
