"""The keep-outs and the region, as the tables of runtime/c/rigid/free_space.c."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.codegen.emit import c_text
from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.online.region import RegionMap
from zonotube.offline.design import Array, KeepOut

SEEDS = 32
"""How many starting points the search for a region's factors can choose from."""
ON_THE_EDGE = 1e-11
"""A measurement may break an inequality by this part of its terms, or by their rounding error."""


def add_free_space(tables: Tables, problem: Problem) -> None:
    _add_keep_outs(tables, problem)
    _add_region(tables, problem)


def _add_keep_outs(tables: Tables, problem: Problem) -> None:
    nonconvex = problem.design.nonconvex
    assert nonconvex is not None
    own, *tightened = (space.keep_outs for space in nonconvex.spaces)
    levels = [[_for_measurements(problem, shape) for shape in own]]
    levels += [[_for_plans(problem, each, nonconvex.clear_path) for each in at] for at in tightened]
    shape = len(levels), len(own), len(problem.design.states)
    centers, inverses = np.zeros(shape), np.zeros(shape)
    for level, index in np.ndindex(shape[:2]):
        keep_out = levels[level][index]
        centers[level, index, keep_out.states] = keep_out.center
        inverses[level, index, keep_out.states] = 1 / keep_out.radii
    tables.macro("CLEAR_PATH", nonconvex.clear_path)
    tables.array("stage_level", problem.levels)
    tables.array("keep_out_is_box", [int(shape.shape == "box") for shape in own])
    tables.array("keep_out_center", centers)
    tables.array("keep_out_inverse_radius", inverses)


def _for_plans(problem: Problem, keep_out: KeepOut, clear_path: bool) -> KeepOut:
    """Grown by the rounding error of the guard's test. Outer."""
    shift = UNIT_ROUNDOFF[problem.precision] * np.abs(keep_out.center)
    if clear_path:  # a segment's test errs by a part of how far its ends, within ±2, are away
        shift = shift + 2 * problem.gamma * (2 + np.abs(keep_out.center))
    growth = shift / keep_out.radii
    if keep_out.shape == "ellipsoid":
        growth = np.asarray(np.linalg.norm(growth))
    return replace(keep_out, radii=keep_out.radii * (1 + 2 * problem.gamma + 2 * growth))


def _for_measurements(problem: Problem, keep_out: KeepOut) -> KeepOut:
    """Around the reference as the runtime holds it, so that a measurement counts as it is given.

    Each axis is shrunk by its own rounding error, so that a state on the boundary is allowed.
    """
    design, states, radii = problem.design, list(keep_out.states), keep_out.radii
    reference, scale = design.reference.x[states], design.scale.x[states]
    center = (
        keep_out.center + (reference - c_text.rounded(reference, problem.precision, 0.0)) / scale
    )
    error = 2 * UNIT_ROUNDOFF[problem.precision] * np.abs(center) + 2 * problem.gamma * radii
    error += 4 * UNIT_ROUNDOFF["double"] * np.abs(reference / scale)
    return replace(keep_out, center=center, radii=np.maximum(radii - 2 * error, radii / 2))


def _add_region(tables: Tables, problem: Problem) -> None:
    region, nonconvex, precision = problem.region, problem.design.nonconvex, problem.precision
    if region is None or nonconvex is None:
        return
    n = len(problem.design.states)
    bounds = [space.factor_bounds for space in problem.spaces]
    tables.macro("REGION_ROWS", len(region.coefficients))
    tables.macro("MONOMIALS", region.exponents.shape[1])
    tables.macro("REGION_TOLERANCE", float(c_text.rounded(region.tolerance, precision, -1.0)))
    tables.macro("INEQUALITIES", problem.factors - n if nonconvex.inequalities else 0)
    tables.array("coefficients", region.coefficients.T)
    tables.array("exponents", region.exponents.T)
    tables.array("factor_bounds", c_text.rounded(bounds, precision, -1.0))
    tables.array("reference_factors", nonconvex.reference_factors)
    if nonconvex.inequalities:
        error = nonconvex.tolerance - region.tolerance
        tables.macro("REGION_ERROR", float(max(error, ON_THE_EDGE)))
        return
    seeds = _seeds(region, n)
    tables.macro("SEEDS", len(seeds))
    tables.array("seed_factors", seeds)
    tables.array("seed_states", region(seeds)[:, :n])


def _seeds(region: RegionMap, states: int) -> Array:
    """Factors that nearly meet the region's constraints, with their states spread far apart."""
    count = len(region.exponents)
    factors = np.random.default_rng(0).uniform(-0.95, 0.95, (32 * SEEDS, count))
    if len(region.coefficients) > states:
        step = 1e-6
        for _ in range(12):
            miss = region(factors)[:, states:]
            moved = region(factors[:, None] + step * np.eye(count))[..., states:]
            jacobian = (moved - miss[:, None]).mT / step
            factors = np.clip(factors - (np.linalg.pinv(jacobian) @ miss[..., None])[..., 0], -1, 1)
        miss_size = np.abs(region(factors)[:, states:]).max(axis=1)
        factors = factors[miss_size <= max(region.tolerance, np.sort(miss_size)[SEEDS])]
    points = region(factors)[:, :states]
    distances = np.linalg.norm(points, axis=1)
    chosen = []
    for _ in range(SEEDS):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return factors[chosen]
