"""The claims that a design's settings, and its limits that are no box, are what the user asked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from zonotube.offline.verify.claims import Condition, Conditions, Unproven, require
from zonotube.offline.verify.control import ABSENT_ROW
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Vector,
    dot,
    multiply,
    over_box,
    padded,
    times,
    total,
)
from zonotube.offline.verify.problem import Cell, Problem
from zonotube.offline.verify.reader import Node

LONGEST_HORIZON = 100
REFUSAL = "No proof:"
"""How a best effort's first note begins. Format 2 has no findings."""
ROW_GAP = Decimal("1e-12")
"""The most by which a row's limit may be tighter than the user's, beside the row's magnitudes."""


def was_refused(problem: Problem) -> bool:
    """Whether the design itself says so. The tests that refuse a log are not made again here."""
    design = problem.design
    kinds = (
        [each["kind"].text() for each in design["findings"].entries()] if problem.format > 2 else []
    )
    first = [note.text() for note in design["notes"].entries()[:1]]
    return "no_proof" in kinds or any(note.startswith(REFUSAL) for note in first)


def certified(problem: Problem) -> None:
    require(not problem.best_effort.is_null, "this is a best-effort design, as its notes say")
    require(problem.planner.is_null, "this is a best-effort design: a planner with no filter")
    percent = 100 * float(problem.best_effort.number())
    raise Unproven(f"this is a best-effort design, made for {percent:.3g} % of the noise")


def horizon(problem: Problem) -> int:
    """Of the plans that the proof is about. `horizon` itself is a planner's, if there is one."""
    stated = _within_reason(problem.design["horizon"].whole())
    if problem.planner.is_null:
        return stated
    return _within_reason(len(problem.growing["stages"]["lower"].entries()))


def _within_reason(steps: int) -> int:
    require(1 <= steps <= LONGEST_HORIZON, f"the horizon is not from 1 to {LONGEST_HORIZON}")
    return steps


def settings(problem: Problem) -> None:
    design, u = problem.design, problem.u
    horizon(problem)
    _periods(problem)
    absolute = design["cost"]["absolute"].vector(len(u))
    for name, signal, scale, stored in zip(u.names, u.declared, u.scale, absolute, strict=True):
        asked = signal["abs_weight"].number() * scale
        require(0 <= stored == asked, f"`cost.absolute` is not the `abs_weight` of {name}")
    rates = _rates(problem)
    for j, signal in enumerate(u.declared):
        unstated = signal.get("max_rate").is_null and not signal.get("rate_weight").value
        require(unstated or j in rates, f"no row limits or weighs the rate of {u.names[j]}")
    growing, convex = not problem.growing.is_null, design["nonconvex"].is_null
    filtered = not problem.planner.is_null and problem.best_effort.is_null
    require(filtered != design.get("filter").is_null, "a filter goes with a certified planner")
    require(convex or not growing, "a region or a keep-out needs a rigid tube")
    require(convex or problem.observer.is_null, "a region or a keep-out needs measured states")
    require(not (convex and design["terminal"]["levels"].entries()), "a convex design has levels")
    require(not (growing and any(absolute)), "`abs_weight` needs a rigid tube")


def _rates(problem: Problem) -> list[int]:
    entries = [] if problem.rows.is_null else problem.rows["rates"].entries()
    return [entry.index(len(problem.u)) for entry in entries]


def _periods(problem: Problem) -> None:
    design = problem.design
    sample_time = design["sample_time"].number()
    require(sample_time > 0, "`sample_time` is not positive")
    if problem.format == 1:
        return
    period = design["model_period"]
    same = not period.is_null and period.number() == sample_time
    require(same, "`sample_time` is not the period of the model")
    if not (design["transitions"].is_null or design["transitions"]["period"].is_null):
        logged = design["transitions"]["period"].number()
        require(logged == sample_time, "`sample_time` is not the period of the log")


class _Asked(NamedTuple):
    """`lower <= coefficients @ [z; u] <= upper`, in user units."""

    coefficients: Vector
    lower: Decimal | None
    upper: Decimal | None
    weight: Decimal = ZERO


def _optional(node: Node) -> Decimal | None:
    return None if node.is_null else node.number()


def _asked(problem: Problem) -> Iterator[_Asked | None]:
    """None for a row that the user did not write, and that the claim `between-samples` reads."""
    size, u, by_states = problem.size, problem.u, problem.row_maps[0]
    for node in problem.constraints:
        by_state = padded(node["states"].vector(problem.n), size)
        coefficients = [*by_state, *node["inputs"].vector(len(u))]
        yield _Asked(coefficients, _optional(node["lower"]), _optional(node["upper"]))
    yield from [None] * (problem.leading_rows - len(problem.constraints))
    for j, by_state in zip(_rates(problem), by_states[problem.leading_rows :], strict=True):
        last = Cell(size + j, size + j, ZERO, False)
        cells = [i for i, cell in enumerate(problem.chain, problem.n) if cell == last]
        held = [i for i in cells if by_state[i]]
        require(len(held) == 1, f"the rate of {u.names[j]} does not read its last value")
        coefficients = [ZERO] * (size + len(u))
        coefficients[held[0]], coefficients[size + j] = -ONE, ONE
        rate, weight = _optional(u.declared[j]["max_rate"]), u.declared[j]["rate_weight"].number()
        step = None if rate is None else rate * problem.design["sample_time"].number()
        yield _Asked(coefficients, None if step is None else -step, step, weight)


def rows(problem: Problem) -> Conditions:
    z, u, stored = problem.z, problem.u, problem.limited[problem.size + len(problem.u) :]
    scales, weights = (problem.rows[key].vector(len(stored)) for key in ("scale", "weight"))
    parts = zip(_asked(problem), stored, scales, weights, *problem.row_maps, strict=True)
    for asked, row, scale, weight, by_state, by_input in parts:
        require(math.frexp(scale)[0] == 0.5, f"{row.name}: the scale is no power of two")
        coefficients = [*by_state, *by_input]
        require(total(map(abs, coefficients)) <= 1, f"{row.name}: the scaled row leaves [-1, 1]")
        if asked is None:
            require(not weight, f"{row.name} has a weight")
            continue
        same = times(scale, coefficients) == multiply(asked.coefficients, [*z.scale, *u.scale])
        require(same, f"{row.name}: the row has other coefficients")
        weighed = 0 <= weight == asked.weight * scale * scale
        require(weighed, f"{row.name}: the row has another weight")
        centre = [*z.reference, *u.reference]
        rest = dot(asked.coefficients, centre)
        gap = ROW_GAP * (scale + over_box(asked.coefficients, list(map(abs, centre))))
        for side, limit, kept, sign in (
            ("below", asked.lower, row.lower, -1),
            ("above", asked.upper, row.upper, 1),
        ):
            # The C cuts an input to the user's own rate, so the two must agree both ways.
            room = ABSENT_ROW * scale
            if limit is not None:
                yield Condition(f"{row.name}, {side}", sign * kept * scale, sign * (limit - rest))
                room = min(room, sign * (limit - rest))
            require(sign * kept * scale >= room - gap, f"{row.name}: the row has another limit")
