"""The claims about a continuous model: its samples, and its limits between them.

The other claims show that the true signals keep `Limited.lower` and `upper` at every sample, a
state and a constraint by their `narrowed` too, whatever the noise of the step before.
"""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.coordinates import needed_slack
from zonotube.offline.verify.exact import (
    ONE,
    ZERO,
    Polytope,
    Vector,
    add,
    combine,
    dot,
    identity,
    over_box,
    padded,
    subtract,
    times,
    total,
)
from zonotube.offline.verify.flow import Ball
from zonotube.offline.verify.problem import Limited, Problem


def sampling(problem: Problem, points: Sequence[Ball]) -> Conditions:
    """Beside all else that it holds, the slack has room for what the sampled model misses."""
    require(not problem.design["known_model"].is_null, "a continuous model needs its samples")
    known, x, u, d = (
        problem.read_model(problem.design["known_model"]),
        problem.x,
        problem.u,
        problem.d,
    )
    rest = [*problem.z.reference[: len(known.A[0])], *u.reference, *d.reference, ONE]
    drift = x.scaled(add([dot(row, rest) for row in known.rows], problem.noise_center))
    end, needed = points[-1], needed_slack(problem)
    for i, name in enumerate(x.names):
        stored = [*problem.A[i], *problem.B[i], *problem.E[i], drift[i]]
        miss = total(map(abs, subtract(end.middle[i], stored))) + end.radii[i]
        yield Condition(f"the samples of {name}", needed[i] + miss, problem.slack[i])


def between(problem: Problem, points: Sequence[Ball]) -> Conditions:
    """Each control point keeps each stated limit, or its stated excess, with one sample's noise."""
    n, size, node = problem.n, problem.size, problem.between
    width, own = len(points[0].middle[0]), size + len(problem.u)
    rows = [padded([*a, *b], width) for a, b in zip(*problem.row_maps, strict=True)]
    limits = list(zip([*identity(width)[:own], *rows], problem.limited, strict=True))
    constraints, kept = problem.constraints, node["kept"].flag()
    anchors = limits[own + len(constraints) : own + problem.leading_rows]
    watched = [*limits[:n], *limits[own : own + len(constraints)]]
    stated = [*problem.x.declared, *constraints]
    amounts = [node[key].vector(len(watched)) for key in ("margins", "leads")]
    weights = node["weights"].entries(len(watched))
    for (row, each), declared, margin, lead, witnesses in zip(
        watched, stated, *amounts, weights, strict=True
    ):
        sides = [side for side in ("lower", "upper") if not declared[side].is_null]
        if not (sides and any(row[:n])):
            continue
        require(0 <= lead <= each.narrowed, f"a sample of {each.name} may start without its lead")
        noise = total(map(abs, combine(row[:n], problem.noise)))
        # The start is not among the points, and the noise may come all at once.
        if (room := lead if kept else margin) or noise:
            yield Condition(f"the noise in {each.name} at the start", noise, room)
        known = _known(problem, row, each, points[-1], (lead, each.narrowed + noise), anchors)
        for number, (point, witness) in enumerate(
            zip(points, witnesses.entries(len(points)), strict=True)
        ):
            value, radius = _value(row, point)
            mean = [(width + j, weight) for j, weight in witness.witness(2 + len(anchors))]
            for side in sides:
                sign, limit = (ONE, each.upper) if side == "upper" else (-ONE, -each.lower)
                most = known.support(times(sign, value), [(j, sign * w) for j, w in mean])
                subject = f"the {side} limit of {each.name} at control point {number}"
                yield Condition(subject, most + radius + noise, limit if kept else limit + margin)


def _value(row: Vector, point: Ball) -> tuple[Vector, Decimal]:
    """A row over ξ, with the states moved on to this point and the input held."""
    n = len(point.middle)
    held = [*[ZERO] * n, *row[n:]]
    return add(combine(row[:n], point.middle), held), over_box(row[:n], point.radii)


def _known(
    problem: Problem,
    row: Vector,
    each: Limited,
    end: Ball,
    rooms: tuple[Decimal, Decimal],
    anchors: list[tuple[Vector, Limited]],
) -> Polytope:
    """What ξ keeps at a certified step: its box, the limit now and at the next sample, and rows.

    Those two keep their `rooms`. Without its noise, the next state leaves room for any noise.
    """
    boxes = problem.z.scaled_limits, problem.u.scaled_limits, problem.d.scaled_limits
    lower, upper = ([*(entry for box in boxes for entry in box[side]), ONE] for side in (0, 1))
    now = row, rooms[0]
    value, radius = _value(row, end)
    later = now if any(row[problem.size :]) else (value, rooms[1] - radius)
    slabs = [(normal, each.lower + room, each.upper - room) for normal, room in (now, later)]
    slabs += [(normal, anchor.lower, anchor.upper) for normal, anchor in anchors]
    normals, least, most = zip(*slabs, strict=True)
    return Polytope([*identity(len(row)), *normals], [*lower, *least], [*upper, *most])
