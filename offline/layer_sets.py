"""A design's tube, layers and terminal set as sets of the library, in user units.

They are sets of the user's states. Where a plan's state also has a memory or a steady state, a
layer is its slice with those at the reference, which is what `zone` tests.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from zonotube.offline.design import (
    Array,
    Design,
    FreeSpace,
    KeepOut,
    Layer,
    Region,
    Slabs,
    Terminal,
)
from zonotube.offline.sets import CPZ, MatrixSet, Polytope, Zonotope
from zonotube.offline.sets.arrays import TOLERANCE, Mask, checked
from zonotube.offline.sets.search import solve

REGION_SEEDS = 4000
REGION_STARTS = 3
REGION_STEPS = 8


@dataclass(frozen=True)
class DesignSets:
    """The tube S, around zero, and the sets of states. A set is a CPZ only if it is nonconvex.

    `core` is X_st, `scenario` X_sc and `outer` X_out. `settled` is an outer bound on where a
    settled state can be. It and `tube` hold the true states for every memory and every target.
    """

    tube: Polytope
    terminal: Polytope | CPZ
    core: Polytope | CPZ
    scenario: Polytope | CPZ
    outer: Polytope | CPZ
    settled: Polytope


def tube_slabs(design: Design) -> Slabs:
    """The tube of the user's true states, for every memory. Scaled, and outer."""
    tube, count, bounds = design.tube, len(design.states), design.tube.bounds
    if design.observer is not None:
        bounds = bounds + np.abs(tube.normals[:, :count]) @ design.observer.error
    return _shadow(Slabs(tube.normals, -bounds, bounds), count)


def design_sets(design: Design) -> DesignSets:
    layers, count = design.layers, len(design.states)
    return DesignSets(
        tube=_polytope(design, tube_slabs(design)),
        terminal=layer_set(design, design.terminal),
        core=layer_set(design, layers.core),
        scenario=layer_set(design, layers.scenario),
        outer=layer_set(design, layers.outer),
        settled=_placed(design, _shadow(layers.settled, count)),
    )


def terminal_cpz(design: Design) -> CPZ:
    """The terminal set as a CPZ, whether or not it is convex. Exact."""
    return CPZ.of(layer_set(design, design.terminal))


def layer_set(design: Design, layer: Layer | Terminal) -> Polytope | CPZ:
    """A layer as a set. Exact."""
    slabs = _slice(layer.polytope, len(design.states))
    if not layer.levels:
        return _placed(design, slabs)
    hull = Polytope.slabs(slabs.normals, slabs.lower, slabs.upper)
    count = hull.dimension
    result = CPZ.of(Zonotope.box(slabs.lower[:count], slabs.upper[:count]) & hull.compact())
    for power, space, region in _stages(design, layer):
        if region is not None:
            result = _mapped_into(result, power, region)
        for keep_out in space.keep_outs:
            rows = power[list(keep_out.states)] / keep_out.radii[:, None]
            shift = keep_out.center / keep_out.radii
            meets = hull.cut(np.vstack([rows, -rows]), np.concatenate([1 + shift, 1 - shift]))
            if not meets.is_empty():
                result = _kept_out(result, rows, shift, keep_out)
    return result.map(np.diag(design.scale.x[:count])).translate(design.reference.x[:count])


def layer_contains(design: Design, layer: Layer | Terminal, points: ArrayLike) -> Mask:
    """Which rows of `points` lie in a layer. It is made for a grid of many thousands.

    Exact for limits and keep-outs. With a region it is inner: True means that factors were found.
    """
    count = len(design.states)
    states = checked("the points", points, None, count)
    scaled = (states - design.reference.x[:count]) / design.scale.x[:count]
    slabs = _slice(layer.polytope, count)
    values = scaled @ slabs.normals.T
    within = (values >= slabs.lower - TOLERANCE) & (values <= slabs.upper + TOLERANCE)
    inside: Mask = np.asarray(within.all(axis=1))
    for power, space, region in _stages(design, layer):
        moved = scaled @ power.T
        for keep_out in space.keep_outs:
            offsets = (moved[:, list(keep_out.states)] - keep_out.center) / keep_out.radii
            norm = 2 if keep_out.shape == "ellipsoid" else np.inf
            inside &= np.linalg.norm(offsets, norm, axis=1) >= 1 - TOLERANCE
        if region is not None:
            inside[inside] = _has_factors(region, moved[inside])
    return inside


def _slice(slabs: Slabs, count: int) -> Slabs:
    """The first `count` coordinates, with the others at zero."""
    rows = slabs.normals[:, :count].any(axis=1)
    return Slabs(slabs.normals[rows, :count], slabs.lower[rows], slabs.upper[rows])


def _shadow(slabs: Slabs, count: int) -> Slabs:
    """The first `count` coordinates, with the others anywhere in the leading box. Outer."""
    others, box = slabs.normals[:, count:], slice(count, slabs.normals.shape[1])
    ends = np.stack([others * slabs.lower[box], others * slabs.upper[box]])
    least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
    return _slice(Slabs(slabs.normals, slabs.lower - most, slabs.upper - least), count)


def _polytope(design: Design, slabs: Slabs) -> Polytope:
    scale = design.scale.x[: len(design.states)]
    return Polytope.slabs(slabs.normals / scale, slabs.lower, slabs.upper)


def _placed(design: Design, slabs: Slabs) -> Polytope:
    return _polytope(design, slabs).translate(design.reference.x[: len(design.states)])


def _stages(
    design: Design, layer: Layer | Terminal
) -> Iterator[tuple[Array, FreeSpace, CPZ | None]]:
    """For each level of a layer: Θᵏ, the free space that `Θᵏ x` must lie in, and its region."""
    if design.nonconvex is None:
        return
    region, count = design.nonconvex.region, len(design.states)
    for step, level in enumerate(layer.levels):
        space = design.nonconvex.spaces[level]
        shrunk = None if region is None else _scaled_region(design, region, space.factor_bounds)
        yield np.linalg.matrix_power(design.loop.theta, step)[:count, :count], space, shrunk


def _scaled_region(design: Design, region: Region, bounds: Array) -> CPZ:
    """The part of the region with `|α| <= bounds`, scaled."""

    def shrunk(terms: Array, exponents: ArrayLike) -> Array:
        return np.asarray(terms * np.power(bounds[:, None], exponents).prod(axis=0))

    A = None if region.A is None or region.R is None else shrunk(region.A, region.R)
    inner = CPZ(region.c, shrunk(region.G, region.E), region.E, A, region.b, region.R)
    count = len(design.states)
    return (inner - design.reference.x[:count]).map(np.diag(1 / design.scale.x[:count]))


def _has_factors(region: CPZ, points: Array) -> Mask:
    """Newton's method from the factors of the nearest few sampled points."""
    found = np.zeros(len(points), dtype=bool)
    seeds = region.sample_factors(REGION_SEEDS, seed=0)
    if not len(seeds) or not len(points):
        return found
    equations = region.polynomial.normalised()
    goals = np.pad(points, ((0, 0), (0, len(region.b)))) / region.polynomial.sizes
    tree = KDTree(equations(seeds))
    for rank in range(1, min(REGION_STARTS, len(seeds)) + 1):
        nearest = tree.query(goals[~found], [rank])[1][:, 0]
        found[~found] = solve(equations, seeds[nearest], goals[~found], REGION_STEPS)[1]
    return found


def _mapped_into(source: CPZ, matrix: Array, target: CPZ) -> CPZ:
    """The x in `source` with `matrix @ x` in `target`."""
    return _with_constraints_of(source, source.map(matrix) & target)


def _with_constraints_of(source: CPZ, narrowed: CPZ) -> CPZ:
    """The points of `source` whose factors meet the constraints of `narrowed` too."""
    return source.exact_sum(narrowed.map(np.zeros((source.dimension, narrowed.dimension))))


def _kept_out(source: CPZ, rows: Array, shift: Array, keep_out: KeepOut) -> CPZ:
    """The x in `source` for which `y = rows @ x - shift` is not inside the unit ball or box.

    For the ball that is `Σ y² >= 1`. For the box it is `Σ w y² >= 1` for some weights w >= 0 that
    sum to 1. Either inequality becomes an equality with one slack factor.
    """
    offsets = source.map(rows) - shift
    count = len(shift)
    squares = _diagonal(offsets) @ offsets
    if keep_out.shape == "box":
        unit = Zonotope.box(np.zeros(count), np.ones(count))
        weights = unit & Polytope.slabs(np.ones((1, count)), [1.0], [1.0])
        squares = _diagonal(CPZ.of(weights)) @ squares
    return _with_constraints_of(source, squares.cut(-np.ones((1, count)), [-1.0]))


def _diagonal(vectors: CPZ) -> MatrixSet:
    """The diagonal matrices of a set's points, with its factors."""
    count = vectors.dimension
    return MatrixSet.of(vectors.map(np.eye(count * count)[:, :: count + 1]), (count, count))
