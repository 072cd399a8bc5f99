"""The claim that the stored constraints and the region mean what the user's texts say."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.cpz import Cpz
from zonotube.offline.verify.exact import UPWARD
from zonotube.offline.verify.expression import excesses
from zonotube.offline.verify.polynomials import Exponents
from zonotube.offline.verify.problem import Problem
from zonotube.offline.verify.rational import Rational, difference, extent, rational
from zonotube.offline.verify.reader import LARGEST, Node

LOST = Fraction(1, 10**12)
"""The region may leave out a state that keeps an inequality by less than this part of its terms."""


def stored_texts(problem: Problem) -> tuple[list[Node], list[Node]]:
    """The linear constraints, and the texts of the polynomial ones."""
    shapes = problem.design["nonconvex"]
    curved = shapes if shapes.is_null else shapes.get("inequalities")
    return problem.constraints, [] if curved.is_null else curved.entries()


def constraints(problem: Problem) -> Conditions:
    linear, curved = stored_texts(problem)
    names = [*problem.x.names, *problem.u.names, *problem.d.names]
    signals = [{_unit(i, len(names)): Fraction(1)} for i in range(len(names))]
    texts = [node.text() for node in curved]
    asked: list[tuple[str, int]] = []
    for text in dict.fromkeys([*texts, *(node["text"].text() for node in linear)]):
        sides = excesses(text, names, signals)
        higher = [k for k, side in enumerate(sides) if any(sum(powers) > 1 for powers in side)]
        require(bool(higher) == (text in texts), f"`{text}` is stored as the wrong kind")
        in_states = not any(any(powers[problem.n :]) for k in higher for powers in sides[k])
        require(in_states, f"`{text}` is not in the states alone")
        asked += [(text, k) for k in higher]
        wanted = [_rounded(side, len(names)) for k, side in enumerate(sides) if k not in higher]
        own = [node for node in linear if node["text"].text() == text]
        same = sorted(wanted) == sorted(_half_spaces(problem, own))
        require(same, f"`{text}` is stored with other numbers")
    require([text for text, _ in asked] == texts, "the texts are not those of the constraints")
    if asked:
        yield from _region(problem, names, asked)


def _unit(index: int, size: int) -> Exponents:
    return tuple(int(i == index) for i in range(size))


def _rounded(side: Rational, size: int) -> list[float]:
    """Like every number of a spec, a linear constraint's are read as the nearest doubles."""
    values = [side.get(_unit(i, size), Fraction(0)) for i in range(size + 1)]
    require(max(map(abs, values)) < LARGEST, "a constraint's number is out of range")
    return [float(value) for value in values]


def _half_spaces(problem: Problem, nodes: list[Node]) -> Iterable[list[float]]:
    for node in nodes:
        row = node["states"].doubles(problem.n) + node["inputs"].doubles(len(problem.u))
        for key, sign in (("lower", -1), ("upper", 1)):
            if not node[key].is_null:
                entries = [*row, *[0.0] * len(problem.d), -float(node[key].number())]
                yield [sign * entry for entry in entries]


def _above(value: Fraction) -> Decimal:
    return UPWARD.divide(value.numerator, value.denominator)


def _region(problem: Problem, names: list[str], asked: list[tuple[str, int]]) -> Conditions:
    """The factors of the states span a box around the limits, and each slack is one comparison.

    Where its constraint holds, a comparison's excess is `weight * slack + error`, and the error is
    all but `-weight`. So the excess is at most 0, and any excess that is has its slack in [-1, 1].
    """
    shapes, n = problem.design["nonconvex"], problem.n
    require(not shapes["region"].is_null, "the polynomial constraints have no region")
    require(shapes.get("stated").is_null, "the region is both a CPZ and constraints")
    cpz, p = Cpz.read(shapes["region"], n), n + len(asked)
    require((cpz.factors, len(cpz.residuals)) == (p, p - n), "the region has other constraints")
    for i, state in enumerate(cpz.states):
        center, radius = (state.get(_unit(index, p), Decimal(0)) for index in (p, i))
        require(set(state) <= {_unit(p, p), _unit(i, p)}, f"factor {i} is not {names[i]} alone")
        covers = center - radius <= problem.x.lower[i] < problem.x.upper[i] <= center + radius
        require(covers, f"the region does not span the limits of {names[i]}")
    values: list[Rational] = [*map(rational, cpz.states), *[{}] * (len(names) - n)]
    for j, ((text, k), residual) in enumerate(zip(asked, cpz.residuals, strict=True)):
        excess, rest = excesses(text, names, values)[k], rational(residual)
        weight = -rest.pop(_unit(n + j, p), Fraction(0))
        require(weight > 0, f"`{text}` has no slack factor")
        low, high = extent(difference(excess, rest))
        size = weight + sum(map(abs, excess.values()))
        require(-low - weight <= LOST * size, f"the region is smaller than `{text}` says")
        require(extent(excess)[0] - high >= -weight, f"the slack of `{text}` lacks range")
        yield Condition(f"`{text}`", _above(weight), -_above(high))
