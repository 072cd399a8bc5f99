"""The user's own limits, keep-outs and region, checked apart from the controller."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.hil.checks.region import RegionMap
from zonotube.offline.design import Array, Design, KeepOut, Signal

Mask = NDArray[np.bool_]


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
    undecided = 0
    for number, keep_out in enumerate(keep_outs(design), start=1):
        found[f"inside keep-out {number}"] = keep_out_depth(keep_out, x) < 1
    if region := region_map(design):
        finite = np.isfinite(x).all(axis=1)
        inside, outside = region.classify(x[finite])
        found["outside the region"] = np.zeros(len(x), dtype=bool)
        found["outside the region"][finite] = outside
        undecided = int((~inside & ~outside).sum())
    return Breaches(len(x), {name: rows for name, rows in found.items() if rows.any()}, undecided)


def check_inputs(design: Design, inputs: ArrayLike) -> Breaches:
    """Check applied inputs, one a row."""
    u = np.asarray(inputs, dtype=np.float64).reshape(-1, len(design.inputs))
    found = _check_boxes(design.inputs, u)
    return Breaches(len(u), {name: rows for name, rows in found.items() if rows.any()})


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


def _check_boxes(signals: Sequence[Signal], values: Array) -> dict[str, Mask]:
    found = {}
    for signal, column, lower, upper in zip(signals, values.T, *bounds(signals), strict=True):
        found[f"{signal.name} is not a number"] = np.isnan(column)
        found[f"{signal.name} below {lower:g} {signal.unit}".rstrip()] = column < lower
        found[f"{signal.name} above {upper:g} {signal.unit}".rstrip()] = column > upper
    return found
