"""The user's own limits, constraints, keep-outs and region, checked apart from the controller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.checks.region import RegionMap, broken_inequalities
from zonotube.hil.steps import Mask
from zonotube.offline.design import Array, Constraint, Design, KeepOut, Signal


@dataclass(frozen=True)
class Breaches:
    """For each limit that some row breaks, its description and those rows.

    `undecided` counts the states that could be placed neither in the region nor outside it.
    """

    rows: int
    limits: dict[str, Mask]
    undecided: int = 0

    @property
    def mask(self) -> Mask:
        """The rows that break any limit."""
        mask: Mask = np.any([np.zeros(self.rows, dtype=bool), *self.limits.values()], axis=0)
        return mask


def bounds(signals: Sequence[Signal]) -> tuple[Array, Array]:
    """The signals' lower and upper limits, infinite where absent."""
    return (
        np.array([-np.inf if signal.lower is None else signal.lower for signal in signals]),
        np.array([np.inf if signal.upper is None else signal.upper for signal in signals]),
    )


def check_states(design: Design, states: ArrayLike) -> Breaches:
    """Check true states, one a row. A region's breach is reported only where it is proven."""
    x = np.asarray(states, dtype=np.float64).reshape(-1, len(design.states))
    found = _check_boxes(design.states, x)
    found |= check_constraints(design, x, None)
    undecided = 0
    for number, keep_out in enumerate(keep_outs(design), start=1):
        found[f"inside keep-out {number}"] = keep_out_depth(keep_out, x) < 1
    if design.nonconvex and design.nonconvex.inequalities:
        broken = broken_inequalities(design.nonconvex, x)
        for text, rows in broken.items():
            found[f"{text} does not hold"] = found.get(f"{text} does not hold", False) | rows
    elif region := region_map(design):
        finite = np.isfinite(x).all(axis=1)
        inside, outside = region.classify(x[finite])
        found["outside the region"] = np.zeros(len(x), dtype=bool)
        found["outside the region"][finite] = outside
        undecided = int((~inside & ~outside).sum())
    return _breaches(len(x), found, undecided)


def check_inputs(design: Design, inputs: ArrayLike) -> Breaches:
    """Check applied inputs, one a row."""
    u = np.asarray(inputs, dtype=np.float64).reshape(-1, len(design.inputs))
    return _breaches(len(u), _check_boxes(design.inputs, u))


def check_moves(design: Design, inputs: Array, before: Array) -> dict[str, Mask]:
    """Check each input's `max_rate`, from the row of `before`, and the constraints on inputs alone.

    The `safe` input need keep neither.
    """
    found = check_constraints(design, None, inputs)
    for signal, change in zip(design.inputs, (inputs - before).T, strict=True):
        if signal.max_rate is not None:
            name = f"{signal.name} moved faster than {signal.max_rate:g} {signal.unit}".rstrip()
            found[f"{name} a second"] = np.abs(change) > signal.max_rate * design.sample_time
    return found


def constraints(design: Design) -> tuple[Constraint, ...]:
    return design.rows.constraints if design.rows else ()


def linear_limits(design: Design) -> tuple[Array, Array]:
    """`normals @ [x; u; the change of u] <= offsets`, with working ranges for absent limits."""
    n, m, box = len(design.states), len(design.inputs), design.limits
    x, u, change = np.split(np.eye(n + 2 * m), [n, n + m])
    normals = [*x, *-x, *u, *-u]
    offsets = [*box.x.upper[:n], *-box.x.lower[:n], *box.u.upper, *-box.u.lower]
    sides = [(row.states @ x + row.inputs @ u, row.lower, row.upper) for row in constraints(design)]
    for signal, normal in zip(design.inputs, change, strict=True):
        if signal.max_rate is not None:
            move = signal.max_rate * design.sample_time
            sides.append((normal, -move, move))
    for normal, lower, upper in sides:
        for sign, limit in ((1, upper), (-1, lower)):
            if limit is not None:
                normals.append(sign * normal)
                offsets.append(sign * limit)
    return np.array(normals), np.array(offsets)


def keep_outs(design: Design) -> tuple[KeepOut, ...]:
    return design.nonconvex.keep_outs if design.nonconvex else ()


def region_map(design: Design) -> RegionMap | None:
    if design.nonconvex is None or design.nonconvex.region is None:
        return None
    return RegionMap(design.nonconvex.region, design.nonconvex.reference_factors)


def keep_out_edge(keep_out: KeepOut, x: Array) -> tuple[Array, float]:
    """The direction from x into a keep-out, and the gap along it."""
    offset = (x[list(keep_out.states)] - keep_out.center) / keep_out.radii
    depth = float(keep_out_depth(keep_out, x[None])[0])
    if keep_out.shape == "box":
        offset = np.where(np.abs(offset) >= depth, offset, 0.0)
    normal = np.zeros(len(x))
    normal[list(keep_out.states)] = -offset / keep_out.radii / max(depth, 1.0)
    return normal, depth - 1


def keep_out_depth(keep_out: KeepOut, x: Array) -> Array:
    """Each state's distance from the keep-out's centre, where 1 is on its edge."""
    offset = (x[:, list(keep_out.states)] - keep_out.center) / keep_out.radii
    depth: Array = np.linalg.norm(offset, np.inf if keep_out.shape == "box" else 2, axis=1)
    return depth


def _breaches(count: int, found: dict[str, Mask], undecided: int = 0) -> Breaches:
    return Breaches(count, {name: rows for name, rows in found.items() if rows.any()}, undecided)


def check_constraints(design: Design, x: Array | None, u: Array | None) -> dict[str, Mask]:
    """Check those constraints that read just the signals that are given."""
    found: dict[str, Mask] = {}
    for row in constraints(design):
        if (bool(row.states.any()), bool(row.inputs.any())) == (x is not None, u is not None):
            with np.errstate(invalid="ignore"):
                parts = ((x, row.states), (u, row.inputs))
                value = np.sum([each @ weights for each, weights in parts if each is not None], 0)
            lower = -np.inf if row.lower is None else row.lower
            upper = np.inf if row.upper is None else row.upper
            name = f"{row.text} does not hold"
            found[name] = found.get(name, False) | (value < lower) | (value > upper)
    return found


def _check_boxes(signals: Sequence[Signal], values: Array) -> dict[str, Mask]:
    found = {}
    for signal, column, lower, upper in zip(signals, values.T, *bounds(signals), strict=True):
        found[f"{signal.name} is not a number"] = np.isnan(column)
        found[f"{signal.name} below {lower:g} {signal.unit}".rstrip()] = column < lower
        found[f"{signal.name} above {upper:g} {signal.unit}".rstrip()] = column > upper
    return found
