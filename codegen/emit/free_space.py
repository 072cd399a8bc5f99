"""The keep-outs and the region, as the tables of runtime/c/free_space.h."""

from __future__ import annotations

import numpy as np

from zonotube.codegen.emit import c_text
from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.problem import UNIT_ROUNDOFF, Problem, RegionMap
from zonotube.offline.design import Array, KeepOut

SEEDS = 32
"""How many starting points the search for a region's factors can choose from."""


def add_free_space(tables: Tables, problem: Problem) -> None:
    _add_keep_outs(tables, problem)
    _add_region(tables, problem)


def _add_keep_outs(tables: Tables, problem: Problem) -> None:
    spaces = problem.spaces
    tables.macro("NONCONVEX", bool(spaces))
    tables.macro("KEEP_OUTS", len(spaces[0].keep_outs) if spaces else 0)
    if not spaces:
        return
    rows = [
        [_keep_out_row(problem, keep_out, grow=level > 0) for keep_out in space.keep_outs]
        for level, space in enumerate(spaces)
    ]
    tables.array("stage_level", problem.levels)
    tables.array("keep_out_is_box", [int(shape.shape == "box") for shape in spaces[0].keep_outs])
    tables.array("keep_out_center", [[center for center, _ in level] for level in rows])
    tables.array("keep_out_inverse_radius", [[inverse for _, inverse in level] for level in rows])


def _keep_out_row(problem: Problem, keep_out: KeepOut, grow: bool) -> tuple[Array, Array]:
    """A keep-out's centre and inverse radii, with the test's rounding error taken into account.

    A plan is tested against a keep-out grown by that error. A measurement is tested against one
    shrunk by it, so that a state on the boundary is allowed.
    """
    states = list(keep_out.states)
    shift = UNIT_ROUNDOFF[problem.precision] * np.abs(keep_out.center)
    if not grow:
        shift = shift + problem.design.rounding.state[states]
    factor = 1 + 2 * problem.gamma + 2 * np.linalg.norm(shift / keep_out.radii)
    center, inverse = np.zeros((2, problem.states))
    center[states] = keep_out.center
    inverse[states] = (1 / factor if grow else factor) / keep_out.radii
    return center, inverse


def _add_region(tables: Tables, problem: Problem) -> None:
    region, nonconvex, precision = problem.region, problem.design.nonconvex, problem.precision
    tables.macro("FACTORS", problem.factors)
    if region is None or nonconvex is None:
        return
    seeds = _seeds(region, problem.states)
    bounds = [space.factor_bounds for space in problem.spaces]
    tables.macro("REGION_ROWS", len(region.coefficients))
    tables.macro("MONOMIALS", region.exponents.shape[1])
    tables.macro("REGION_TOLERANCE", float(c_text.rounded(region.tolerance, precision, -1.0)))
    tables.macro("SEEDS", len(seeds))
    tables.array("coefficients", region.coefficients.T)
    tables.array("exponents", region.exponents.T)
    tables.array("factor_bounds", c_text.rounded(bounds, precision, -1.0))
    tables.array("reference_factors", nonconvex.reference_factors)
    tables.array("seed_factors", seeds)
    tables.array("seed_states", region(seeds)[:, : problem.states])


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
