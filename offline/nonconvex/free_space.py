"""The nonconvex constraints together, tightened by the tube."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Cell, FreeSpace, Implied, Nonconvex, Slabs, Tube
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.nonconvex import keep_outs
from zonotube.offline.nonconvex.shapes import Placed, Shapes
from zonotube.offline.nonconvex.travel import Speeds, prove_speeds
from zonotube.offline.polytopes.slabs import SlabProgram, from_tube
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import INCLUSION, REGION

# The reference's factors miss it by a little; so much of the tube's travel makes up for that.
_LEAST_REACH = 0.01


@dataclass(frozen=True)
class Clearing:
    """A convex set of z around the reference that is free at one level. Inner.

    Its `slabs` are one for each keep-out and then, with a region, `reach` times the tube.
    """

    slabs: Slabs
    reach: float = 0.0
    gates: Array | None = None


@dataclass(frozen=True)
class Tightening:
    """`clearings` has one entry for each level, or None where the reference is not free."""

    nonconvex: Nonconvex
    clearings: tuple[Clearing | None, ...]
    multipliers: tuple[float, ...]
    cells: tuple[Cell, ...]
    travel: Array
    implied: tuple[Implied, ...]


def tighten(spec: Spec, shapes: Shapes, tube: Tube, rounding: Array) -> Tightening:
    """The three levels. Refuses a tube that leaves the reference no room at level 1."""
    half_widths, placed = tube.bounds[: shapes.size] + rounding, shapes.placed
    once = [keep_outs.grown(shape, half_widths) for shape in shapes.keep_outs]
    twice = tuple(keep_outs.grown(shape, half_widths)[0] for shape, _ in once)
    speeds, cells = None, tuple[Cell, ...]()
    bounds = [np.ones(0 if placed is None else placed.factor_map.factors)] * 3
    travel: Array = np.zeros(0)
    if placed is not None:
        speeds, cells = prove_speeds(placed.factor_map, SlabProgram(from_tube(tube)), rounding)
        travel = speeds.travel(bounds[0])
        bounds[1] = np.nextafter(bounds[0] - travel * (1 + INCLUSION), -np.inf)
        bounds[2] = bounds[1] - speeds.travel(bounds[1]) * (1 + INCLUSION)
    levels = shapes.keep_outs, tuple(shape for shape, _ in once), twice
    own, first, second = (
        FreeSpace(level, np.maximum(bound, 0.0))
        for level, bound in zip(levels, bounds, strict=True)
    )
    _check_keep_outs(spec, first)
    if placed is not None and speeds is not None:
        _check_region(
            spec, placed, speeds.reaches(placed.reference, first.factor_bounds)[0], travel
        )
    nonconvex = Nonconvex(
        region=placed.region if placed else None,
        keep_outs=spec.keep_outs,
        spaces=(own, first, second),
        tolerance=placed.factor_map.precision if placed else REGION,
        reference_factors=placed.reference if placed else np.zeros(0),
        clear_path=spec.clear_path and bool(spec.keep_outs),
        inequalities=placed.texts if placed else (),
        stated=spec.region if placed and placed.implied else None,
    )
    return Tightening(
        nonconvex=nonconvex,
        clearings=tuple(_clearing(shapes, space, tube, speeds) for space in nonconvex.spaces),
        multipliers=tuple(multiplier for _, multiplier in once),
        cells=cells,
        travel=travel,
        implied=placed.implied if placed else (),
    )


def _check_keep_outs(spec: Spec, space: FreeSpace) -> None:
    for number, shape in enumerate(space.keep_outs, 1):
        if not keep_outs.clears_origin(shape):
            names = [spec.states[i].name for i in shape.states]
            raise NotCertifiable(Finding("touches_keep_out", number=number, names=names), "region")


def _check_region(spec: Spec, placed: Placed, reaches: Array, travel: Array) -> None:
    if reaches.min() >= _LEAST_REACH:
        return
    factor, n = int(reaches.argmin()), len(spec.states)
    if placed.texts:
        text = placed.texts[factor - n] if factor >= n else None
        unlimited = [state.name for state in spec.states if None in (state.lower, state.upper)]
        raise NotCertifiable(Finding("touches_edge", text=text, unlimited=unlimited), "region")
    value, moved = placed.reference[factor], travel[factor]
    for each in placed.implied:
        if each.factor == factor:
            value, moved = 2 * value + each.upper - each.lower, 2 * moved
    leaves = Finding("leaves_region", factor=factor + 1, moved=moved, value=value)
    raise NotCertifiable(leaves, "region")


def _clearing(
    shapes: Shapes, space: FreeSpace, tube: Tube, speeds: Speeds | None
) -> Clearing | None:
    if not all(map(keep_outs.clears_origin, space.keep_outs)):
        return None
    planes = [keep_outs.separator(shape, tube.bounds[: shapes.size]) for shape in space.keep_outs]
    normals = np.array([normal for normal, _ in planes]).reshape(-1, shapes.size)
    upper = np.array([offset for _, offset in planes]) * (1 - INCLUSION)
    # The scaled limits lie in the unit box, so these lower ends are never reached.
    lower = -2 * np.abs(normals).sum(axis=1)
    if shapes.placed is None or speeds is None:
        return Clearing(Slabs(normals, lower, upper))
    reaches, gates = speeds.reaches(shapes.placed.reference, space.factor_bounds)
    if (reach := float(reaches.min())) < _LEAST_REACH:
        return None
    bounds = reach * tube.bounds * (1 - INCLUSION)
    slabs = Slabs(np.vstack([normals, tube.normals]), np.r_[lower, -bounds], np.r_[upper, bounds])
    return Clearing(slabs, reach, gates)
