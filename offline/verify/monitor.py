"""The claims about what the monitor reports. No limit rests on them."""

from __future__ import annotations

from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.coordinates import prediction_terms
from zonotube.offline.verify.exact import (
    ZERO,
    Polytope,
    Vector,
    Zonotope,
    add,
    combine,
    over_box,
    times,
)
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import Node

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


def _proof(problem: Problem) -> Node:
    proof = problem.design["layers"]["proof"]
    require(not proof.is_null, "the layers have no witnesses")
    return proof


def layer(problem: Problem, key: str) -> Polytope:
    node = problem.design["layers"][key]
    levels = [entry.index(3) for entry in node["levels"].entries()]
    convex = problem.design["nonconvex"].is_null
    require(not levels or not (convex or key == "core"), f"`{node.path}` is convex, and has levels")
    return node["polytope"].slabs(problem.plan_size)


def core(problem: Problem) -> Conditions:
    """`Θ X_st ⊕ Z_φ ⊆ λ X_st`, within the limits, where Z_φ holds."""
    layers, polytope, proof = problem.design["layers"], layer(problem, "core"), _proof(problem)
    contraction, tightened = layers["contraction"].number(), layers["tightened"].flag()
    require(0 <= contraction <= 1, "`layers.contraction` is not from 0 to 1")
    require(max(polytope.lower) <= 0 <= min(polytope.upper), "the reference is not in the set")
    if not problem.growing.is_null:
        # The claims about the terminal set say the rest.
        require(polytope == problem.terminal, "X_st is not the terminal set")
        require(contraction == 1 and not tightened, "more is stated of X_st than of that set")
        return
    for i, pair in enumerate(proof["core"].entries(len(polytope.normals))):
        normal = polytope.normals[i]
        low, high = pair.extent(polytope, combine(normal, problem.plan_theta))
        push = problem.pushes.support(normal)
        yield Condition(f"row {i}, below", push - low, -contraction * polytope.lower[i])
        yield Condition(f"row {i}, above", push + high, contraction * polytope.upper[i])
    pairs = proof["limits"].entries(len(problem.limited))
    for each, pair, lower, upper in zip(problem.limited, pairs, *problem.tightened, strict=True):
        low, high = pair.extent(polytope, each.direction)
        if not tightened:
            lower, upper = each.lower + each.fed, each.upper - each.fed
        yield Condition(f"the lower limit of {each.name}", -low, -lower)
        yield Condition(f"the upper limit of {each.name}", high, upper)


def _holds(name: str, inner: Polytope, outer: Polytope, pairs: Node, more: Vector) -> Conditions:
    """`outer` holds `inner` plus a symmetric set that reaches `more` along each normal."""
    for i, pair in enumerate(pairs.entries(len(outer.normals))):
        low, high = pair.extent(inner, outer.normals[i])
        yield Condition(f"row {i} of {name}, below", more[i] - low, -outer.lower[i])
        yield Condition(f"row {i} of {name}, above", more[i] + high, outer.upper[i])


def nesting(problem: Problem) -> Conditions:
    """X_st ⊆ X_sc ⊆ X_out, of their polytopes."""
    for inside, key, name in ("core", "scenario", "X_sc"), ("scenario", "outer", "X_out"):
        inner, outer = layer(problem, inside), layer(problem, key)
        yield from _holds(name, inner, outer, _proof(problem)[key], [ZERO] * len(outer.normals))


def envelope(problem: Problem) -> Conditions:
    """A settled state stays in a rigid tube around the reference, or in a growing one's Ω.

    X_out holds the reference and X_st, by the claims `core` and `nesting`.
    """
    proof, settled = _proof(problem), problem.design["layers"]["settled"].slabs(problem.plan_size)
    more = [over_box(normal, problem.error) for normal in settled.normals]
    if problem.growing.is_null:
        witnesses = zip(proof["tube"].entries(len(more)), settled.normals, strict=True)
        more = list(add(more, [each.support(problem.tube, normal) for each, normal in witnesses]))
    yield from _holds("the envelope", layer(problem, "outer"), settled, proof["settled"], more)
