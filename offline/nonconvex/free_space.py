"""The nonconvex constraints together: where the reference lies in them, and their tightening."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.reference import Frame
from zonotube.offline.design import (
    Array,
    Cell,
    FreeSpace,
    KeepOut,
    Nonconvex,
    Region,
    Slabs,
    Tube,
)
from zonotube.offline.errors import NotCertifiable, SpecError
from zonotube.offline.nonconvex import keep_outs
from zonotube.offline.nonconvex.region import FactorMap, prove_travel
from zonotube.offline.polytopes.slabs import SlabProgram, from_tube
from zonotube.offline.sets import CPZ
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import INCLUSION, REGION

# The reference's factors miss it by a little; so much of the tube's travel makes up for that.
_LEAST_REACH = 0.01


@dataclass(frozen=True)
class Shapes:
    """The keep-outs and the region, scaled, with the reference strictly inside the free space."""

    states: int
    keep_outs: tuple[KeepOut, ...]
    factor_map: FactorMap | None
    reference_factors: Array

    def demands(self) -> tuple[Array, Array]:
        """Estimates of how much of its clearance a tube uses, to steer the gain search.

        They are weights on the tube's half-widths, one row for each keep-out, and directions along
        which a reach of 1 uses up the region.
        """
        planes = [keep_outs.separator(shape, np.ones(self.states)) for shape in self.keep_outs]
        weights = np.array([np.abs(normal) / offset for normal, offset in planes])
        directions = np.zeros((0, self.states))
        if self.factor_map is not None:
            directions = self.factor_map.steep_directions(self.reference_factors)
        return weights.reshape(-1, self.states), directions


@dataclass(frozen=True)
class Clearing:
    """A convex set around the reference that is free at one level. Inner.

    Its `slabs` are one for each keep-out and then, with a region, `reach` times the tube.
    """

    slabs: Slabs
    reach: float


@dataclass(frozen=True)
class Tightening:
    """`clearings` has one entry for each level, or None where the reference is not free."""

    nonconvex: Nonconvex
    clearings: tuple[Clearing | None, ...]
    multipliers: tuple[float, ...]
    cells: tuple[Cell, ...]
    travel: Array


def find_shapes(spec: Spec, frame: Frame) -> Shapes | None:
    """None for convex limits. Refuses a reference that is not free."""
    if spec.region is None and not spec.keep_outs:
        return None
    scaled = tuple(
        keep_outs.scaled(shape, frame.reference, frame.scale) for shape in spec.keep_outs
    )
    for number, shape in enumerate(scaled, 1):
        if not keep_outs.clears_origin(shape):
            raise NotCertifiable(
                f"The setpoint ({_reference(spec, frame, shape.states)}) is inside keep_out "
                f"{number}, or on its edge. Move one of them.",
                "region",
            )
    if spec.region is None:
        return Shapes(len(spec.states), scaled, None, np.zeros(0))
    factor_map = FactorMap(spec.region, frame.reference, frame.scale)
    factors = factor_map.reference_factors()
    if factors is None:
        factors = _search_region(spec, spec.region, frame)
    return Shapes(len(spec.states), scaled, factor_map, factors)


def _reference(spec: Spec, frame: Frame, states: tuple[int, ...] | range) -> str:
    return ", ".join(f"{spec.states[i].name} = {frame.reference.x[i]:.4g}" for i in states)


def _search_region(spec: Spec, region: Region, frame: Frame) -> Array:
    """The reference's factors by branch and bound, or the reason why there are none."""
    whole = CPZ(region.c, region.G, region.E, region.A, region.b, region.R)
    membership = whole.contains(frame.reference.x)
    if membership.factors is not None:
        return membership.factors
    if whole.is_empty():
        raise SpecError(
            "region: the CPZ is empty. No factors in [-1, 1] meet its constraints A, b, R."
        )
    verdict = "is outside" if membership.outside else "could not be shown to be inside"
    raise NotCertifiable(
        f"The setpoint ({_reference(spec, frame, range(len(spec.states)))}) {verdict} the region.",
        "region",
    )


def tighten(spec: Spec, shapes: Shapes, tube: Tube, rounding: Array) -> Tightening:
    """The three levels. Refuses a tube that leaves the reference no room at level 1."""
    half_widths = tube.bounds[: shapes.states] + rounding
    once = [keep_outs.grown(shape, half_widths) for shape in shapes.keep_outs]
    twice = tuple(keep_outs.grown(shape, half_widths)[0] for shape, _ in once)
    travel: Array = np.zeros(0)
    cells: tuple[Cell, ...] = ()
    if shapes.factor_map is not None:
        travel, cells = prove_travel(shapes.factor_map, SlabProgram(from_tube(tube)), rounding)
    bounds = [np.maximum(1 - level * travel * (1 + INCLUSION), 0.0) for level in range(3)]
    spaces = (
        FreeSpace(shapes.keep_outs, bounds[0]),
        FreeSpace(tuple(shape for shape, _ in once), bounds[1]),
        FreeSpace(twice, bounds[2]),
    )
    _check_room(spec, shapes, spaces[1], travel)
    return Tightening(
        nonconvex=Nonconvex(spec.region, spec.keep_outs, spaces, REGION, shapes.reference_factors),
        clearings=tuple(_clearing(shapes, space, tube, travel) for space in spaces),
        multipliers=tuple(multiplier for _, multiplier in once),
        cells=cells,
        travel=travel,
    )


def _reaches(shapes: Shapes, space: FreeSpace, travel: Array) -> Array:
    """For each factor, the multiple of the tube that the reference's factors can follow."""
    return (space.factor_bounds - np.abs(shapes.reference_factors)) / travel * (1 - INCLUSION)


def _check_room(spec: Spec, shapes: Shapes, space: FreeSpace, travel: Array) -> None:
    for number, shape in enumerate(space.keep_outs, 1):
        if not keep_outs.clears_origin(shape):
            names = ", ".join(spec.states[i].name for i in shape.states)
            raise NotCertifiable(
                f"The tube does not fit: around the setpoint it may touch keep_out {number} "
                f"({names}). Move the setpoint further from it, or reduce the noise.",
                "region",
            )
    reaches = _reaches(shapes, space, travel)
    if reaches.min(initial=1.0) < _LEAST_REACH:
        factor = int(reaches.argmin())
        raise NotCertifiable(
            f"The tube cannot be proven to fit in the region: it may move factor {factor + 1} by "
            f"{travel[factor]:.3g}, and at the setpoint that factor is "
            f"{shapes.reference_factors[factor]:z.2f}, so it could leave [-1, 1]. Enlarge the "
            "region or reduce the noise. If that is a slack factor, give it spare range on the "
            "side that is no boundary.",
            "region",
        )


def _clearing(shapes: Shapes, space: FreeSpace, tube: Tube, travel: Array) -> Clearing | None:
    reaches = _reaches(shapes, space, travel)
    free = all(map(keep_outs.clears_origin, space.keep_outs))
    if not free or reaches.min(initial=1.0) < _LEAST_REACH:
        return None
    planes = [keep_outs.separator(shape, tube.bounds[: shapes.states]) for shape in space.keep_outs]
    normals = np.array([normal for normal, _ in planes]).reshape(-1, shapes.states)
    upper = np.array([offset for _, offset in planes]) * (1 - INCLUSION)
    # The scaled limits lie in the unit box, so these lower ends are never reached.
    lower = -2 * np.abs(normals).sum(axis=1)
    if shapes.factor_map is None:
        return Clearing(Slabs(normals, lower, upper), 0.0)
    reach = float(reaches.min())
    bounds = reach * tube.bounds * (1 - INCLUSION)
    slabs = Slabs(np.vstack([normals, tube.normals]), np.r_[lower, -bounds], np.r_[upper, bounds])
    return Clearing(slabs, reach)
