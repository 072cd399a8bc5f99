"""A nonconvex design's region, as the guard evaluates it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.offline.design import Array, Design, IntArray, Precision
from zonotube.offline.errors import NotCertifiable


@dataclass(frozen=True)
class RegionMap:
    """The region as one polynomial map of its factors α: `coefficients @ monomials(α)`.

    The first n values are the scaled state, and the others must be zero. Monomial j is
    `Π α ** exponents[:, j]`. The guard lets each value miss by `tolerance`.
    """

    coefficients: Array
    exponents: IntArray
    tolerance: float

    def __call__(self, factors: Array) -> Array:
        """The values for one vector of factors, or for each row of a matrix of them."""
        monomials = np.prod(factors[..., None] ** self.exponents, axis=-2)
        return np.asarray(monomials @ self.coefficients.T)


def region_map(design: Design, precision: Precision) -> RegionMap | None:
    """The region, with what is left of its tolerance after the guard's own rounding."""
    nonconvex = design.nonconvex
    if nonconvex is None or nonconvex.region is None:
        return None
    coefficients, exponents = _region_terms(design)
    operations = exponents.sum(axis=0).max() + exponents.shape[1] + 4
    magnitude = np.abs(coefficients).sum(axis=1).max() + 1
    error = 1.01 * operations * UNIT_ROUNDOFF[precision] * magnitude
    if 2 * error > nonconvex.tolerance:
        raise NotCertifiable(
            f"{design.name}: evaluating the region in {precision} precision can err "
            f"by {error:.1e}, too much for its tolerance of {nonconvex.tolerance:.1e}. Build "
            "in double precision, or describe the region with smaller generators.",
            "precision",
        )
    return RegionMap(coefficients, exponents, float(nonconvex.tolerance - error))


def _region_terms(design: Design) -> tuple[Array, IntArray]:
    """The coefficients and exponents of `RegionMap`. The first monomial is the constant."""
    assert design.nonconvex is not None and design.nonconvex.region is not None
    region, scale = design.nonconvex.region, design.scale.x[: len(design.states)]
    constant = np.zeros((len(region.E), 1), dtype=np.int64)
    coefficients = (
        np.column_stack([region.c - design.reference.x[: len(scale)], region.G]) / scale[:, None]
    )
    exponents = np.hstack([constant, region.E])
    if region.A is not None and region.b is not None and region.R is not None:
        sizes = np.abs(region.A).sum(axis=1, keepdims=True)
        rows = np.column_stack([-region.b, region.A]) / np.where(sizes > 0, sizes, 1.0)
        coefficients = np.block(
            [
                [coefficients, np.zeros((len(scale), region.A.shape[1]))],
                [rows[:, :1], np.zeros((len(rows), region.G.shape[1])), rows[:, 1:]],
            ]
        )
        exponents = np.hstack([exponents, region.R])
    return coefficients, exponents
