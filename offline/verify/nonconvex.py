"""The claims about keep-outs, and about where the terminal set's nonconvex conditions end."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    UPWARD,
    ZERO,
    Vector,
    add,
    combine,
    dot,
    multiply,
    over_box,
    root_above,
    subtract,
    total,
)
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.reader import Node
from zonotube.offline.verify.region import Region

# Level 0 only serves the monitor. It is the user's keep-out, rounded when it was scaled.
LEVEL_0_TOLERANCE = Decimal("1e-12")


class KeepOut(NamedTuple):
    """Scaled."""

    shape: str
    states: list[int]
    center: Vector
    radii: Vector

    def pick(self, values: Vector) -> Vector:
        return [values[state] for state in self.states]


def _read(node: Node, n: int) -> KeepOut:
    states = [entry.index(n) for entry in node["states"].entries()]
    if not states or len(set(states)) < len(states):
        raise node["states"].damaged("must list different states")
    radii = node["radii"].vector(len(states))
    require(min(radii) > 0, f"`{node.path}.radii` are not positive")
    shape = node["shape"].text("ellipsoid", "box")
    return KeepOut(shape, states, node["center"].vector(len(states)), radii)


def _declared(problem: Problem) -> list[KeepOut]:
    """The user's keep-outs, scaled exactly."""
    result = []
    for node in problem.design["nonconvex"]["keep_outs"].entries():
        user = _read(node, problem.n)
        factors = user.pick(problem.x.inverse_scale)
        center = multiply(subtract(user.center, user.pick(problem.x.reference)), factors)
        result.append(user._replace(center=center, radii=multiply(user.radii, factors)))
    return result


def _at_level(problem: Problem, level: int) -> list[KeepOut]:
    space = problem.design["nonconvex"]["spaces"].entries(3)[level]
    stored = [_read(node, problem.n) for node in space["keep_outs"].entries()]
    kinds = [[(each.shape, each.states) for each in side] for side in (stored, _declared(problem))]
    require(kinds[0] == kinds[1], f"level {level} does not have the user's keep-outs")
    return stored


def keep_outs(problem: Problem) -> Conditions:
    declared, levels = _declared(problem), [_at_level(problem, level) for level in range(3)]
    multipliers = problem.proof["nonconvex"]["multipliers"].vector(len(declared))
    reach = add(problem.tube.half_widths, problem.rounding.state)
    for j, (user, rounded, once, twice) in enumerate(zip(declared, *levels, strict=True)):
        name = f"keep-out {j + 1}"
        pairs = zip([*user.center, *user.radii], [*rounded.center, *rounded.radii], strict=True)
        same = all(abs(a - b) <= LEVEL_0_TOLERANCE * (1 + abs(a)) for a, b in pairs)
        require(same, f"{name}: level 0 is not the user's")
        nested = twice.center == once.center and min(subtract(twice.radii, once.radii)) >= 0
        require(nested, f"{name}: level 2 does not hold level 1")
        shift = [abs(entry) for entry in subtract(once.center, user.center)]
        growth = add(user.pick(reach), shift)
        if user.shape == "box":
            for needed, radius in zip(add(user.radii, growth), once.radii, strict=True):
                yield Condition(name, needed, radius)
        else:
            yield Condition(name, _grown_level(user, growth, once, multipliers[j]), ONE)


def _grown_level(small: KeepOut, growth: Vector, large: KeepOut, multiplier: Decimal) -> Decimal:
    """An upper bound on `Σ (x + s)² / R²` over `Σ x² / r² <= 1`: the Lagrangian's maximum."""
    terms = []
    for r, s, radius in zip(small.radii, growth, large.radii, strict=True):
        curvature = multiplier * radius * radius - r * r
        require(curvature > 0, "an ellipsoid at level 1 is too small for its multiplier")
        terms.append(UPWARD.divide(multiplier * s * s, curvature))
    return multiplier + total(terms)


def terminal_levels(problem: Problem, region: Callable[[Problem], Region]) -> Conditions:
    """A step on, each nonconvex condition follows from the next, and the last from the bounds.

    A clear path's new last segment starts at the old last state. So that state must lie beyond the
    separators already, and the next then does too, since the polytope is invariant.
    """
    levels = [entry.index(3) for entry in problem.design["terminal"]["levels"].entries()]
    require(0 not in levels, "a terminal level leaves no room for the tube")
    require(levels == sorted(levels), "the terminal levels decrease")
    clear_path = problem.design["nonconvex"].get("clear_path")
    earlier = not clear_path.is_null and clear_path.flag()
    require(bool(levels), "the terminal set has no level")
    steps, last = len(levels) - earlier, max(levels)
    yield from _clear_of_keep_outs(problem, steps, last)
    if not problem.design["nonconvex"]["region"].is_null:
        yield from _inside_region(region(problem), steps, last)


def _pull_back(problem: Problem, direction: Vector, steps: int) -> tuple[Vector, Decimal]:
    """v and δ with `|direction @ x_steps - v @ x_0| <= δ`, for rounded steps in the terminal set.

    v is `direction @ Θ^steps`, cut to a fixed number of digits at each step. The set is invariant,
    so its box bounds what each cut loses.
    """
    drift = ZERO
    for _ in range(steps):
        drift += over_box(direction, problem.rounding.plan)
        exact = combine(direction, problem.theta)
        direction = [UPWARD.plus(entry) for entry in exact]
        drift += over_box(subtract(exact, direction), problem.terminal.half_widths)
    return direction, drift


def _clear_of_keep_outs(problem: Problem, steps: int, level: int) -> Conditions:
    obstacles, proof = _at_level(problem, level), problem.proof["nonconvex"]
    separators = proof["separators"].matrix(len(obstacles), problem.size)
    witnesses = proof["separated"].entries(len(obstacles))
    for j, (obstacle, separator) in enumerate(zip(obstacles, separators, strict=True)):
        others = [entry for i, entry in enumerate(separator) if i not in obstacle.states]
        require(not any(others), f"separator {j} leans on a state that its keep-out leaves free")
        along = obstacle.pick(separator)
        spans = multiply(along, obstacle.radii)
        radius = (
            total(map(abs, spans)) if obstacle.shape == "box" else root_above(dot(spans, spans))
        )
        direction, drift = _pull_back(problem, separator, steps)
        furthest = witnesses[j].support(problem.terminal, direction) + drift
        nearest = dot(along, obstacle.center) - radius
        yield Condition(f"keep-out {j + 1}", furthest, nearest, strict=True)


def _inside_region(shape: Region, steps: int, level: int) -> Conditions:
    """The last state is in `reach` times the tube, so its factors are near the reference's."""
    problem, tube = shape.problem, shape.problem.tube
    reach = shape.proof["reach"].number()
    require(reach >= 0, "`reach` is negative")
    for i, pair in enumerate(shape.proof["reached"].entries(len(tube.normals))):
        direction, drift = _pull_back(problem, tube.normals[i], steps)
        low, high = pair.extent(problem.terminal, direction)
        yield Condition(f"row {i} of the tube", max(-low, high) + drift, reach * tube.upper[i])
    bounds, gates = shape.factor_bounds(level), shape.proof.get("gates")
    starts = [[-factor, factor] for factor in shape.reference_factors()]
    for j, own in enumerate(starts if gates.is_null else gates.matrix(shape.factors, 2)):
        for sign, start, gate in zip((-1, 1), starts[j], own, strict=True):
            require(gate >= start, f"the reference lies beyond a gate of factor {j}")
            fastest = shape.fastest(j, sign, gate)
            yield Condition(f"factor {j}", gate + reach * fastest, bounds[j])
