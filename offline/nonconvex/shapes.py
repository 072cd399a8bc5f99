"""A spec's keep-outs and region, scaled, and where the reference lies among them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zonotube.offline.design import Array, Implied, KeepOut, Limits, Region, Vectors
from zonotube.offline.errors import Finding, NotCertifiable, SpecError
from zonotube.offline.nonconvex import inequalities, keep_outs
from zonotube.offline.nonconvex.implied import widened
from zonotube.offline.nonconvex.region import FactorMap
from zonotube.offline.sets import CPZ
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import FINE_REGION


class Frame(Protocol):
    """The design's coordinates, and its finite limits."""

    @property
    def reference(self) -> Vectors: ...

    @property
    def scale(self) -> Vectors: ...

    @property
    def limits(self) -> Limits: ...


@dataclass(frozen=True)
class Placed:
    """The region that a design stores, with factors of the reference.

    `texts` has the text of each constraint, if the region is made of inequalities.
    """

    region: Region
    factor_map: FactorMap
    reference: Array
    texts: tuple[str, ...] = ()
    implied: tuple[Implied, ...] = ()


@dataclass(frozen=True)
class Shapes:
    """The keep-outs and the region, scaled, with the reference strictly inside the free space.

    They lie in the user's states, which are the first of the `size` entries of z.
    """

    size: int
    keep_outs: tuple[KeepOut, ...]
    placed: Placed | None

    @property
    def needs_double(self) -> bool:
        return self.placed is not None and self.placed.factor_map.precision <= FINE_REGION

    def demands(self) -> tuple[Array, Array]:
        """Estimates of how much of its clearance a tube uses, to steer the gain search.

        They are weights on the tube's half-widths, one row for each keep-out, and directions along
        which a reach of 1 uses up the region.
        """
        planes = [keep_outs.separator(shape, np.ones(self.size)) for shape in self.keep_outs]
        weights = np.array([np.abs(normal) / offset for normal, offset in planes])
        rows = np.zeros((0, self.size))
        if placed := self.placed:
            shape = placed.factor_map
            steepest = shape.boundary_directions if placed.texts else shape.steep_directions
            rows = np.pad(steepest(placed.reference), ((0, 0), (0, self.size - shape.states)))
        return weights.reshape(-1, self.size), rows


def find_shapes(spec: Spec, frame: Frame) -> Shapes | None:
    """None for convex limits. Refuses a reference that is not free."""
    region = inequalities.asked_region(spec, frame.limits.x)
    if region is None and not spec.keep_outs:
        return None
    scaled = tuple(
        keep_outs.scaled(shape, frame.reference, frame.scale) for shape in spec.keep_outs
    )
    for number, shape in enumerate(scaled, 1):
        if not keep_outs.clears_origin(shape):
            at = _reference(spec, frame, shape.states)
            raise NotCertifiable(Finding("in_keep_out", at=at, number=number), "region")
    place = _place_inequalities if spec.curved else _place_region
    placed = None if region is None else place(spec, region, frame)
    return Shapes(len(frame.scale.x), scaled, placed)


def _reference(spec: Spec, frame: Frame, states: Iterable[int]) -> list[Finding]:
    return [Finding("at", name=spec.states[i].name, value=frame.reference.x[i]) for i in states]


def _place_inequalities(spec: Spec, region: Region, frame: Frame) -> Placed:
    n, found = len(spec.states), inequalities.comparisons(spec)
    factors = inequalities.factors_of(region, frame.reference.x[:n])
    for slack, (text, terms) in zip(factors[n:], found, strict=True):
        if slack >= 1:
            at = _reference(spec, frame, sorted({i for monomial in terms for i in monomial}))
            raise NotCertifiable(Finding("breaks_constraint", at=at, text=text), "region")
    factor_map = FactorMap(region, frame.reference, frame.scale, inequalities.tolerance(region))
    precision = spec.controller.precision
    if precision == "double" or (precision is None and factor_map.blurs(factors)):
        factor_map = FactorMap(region, frame.reference, frame.scale, FINE_REGION)
    return Placed(region, factor_map, factors, texts=tuple(text for text, _ in found))


def _place_region(spec: Spec, stated: Region, frame: Frame) -> Placed:
    region, implied = widened(stated)
    factor_map = FactorMap(region, frame.reference, frame.scale)
    factors = factor_map.reference_factors()
    if factors is None:
        factors = _search_region(spec, region, frame)
    return Placed(region, factor_map, factors, implied=implied)


def _search_region(spec: Spec, region: Region, frame: Frame) -> Array:
    """The reference's factors by branch and bound, or the reason why there are none."""
    whole = CPZ(region.c, region.G, region.E, region.A, region.b, region.R)
    membership = whole.contains(frame.reference.x[: len(spec.states)])
    if membership.factors is not None:
        return membership.factors
    if whole.is_empty():
        raise SpecError(
            "region: the CPZ is empty. No factors in [-1, 1] meet its constraints A, b, R."
        )
    at = _reference(spec, frame, range(len(spec.states)))
    raise NotCertifiable(Finding("outside_region", at=at, proven=membership.outside), "region")
