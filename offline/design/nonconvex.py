"""Regions and keep-outs, with the witnesses of their tightening."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from zonotube.offline.design.arrays import Array, IntArray, Witness


@dataclass(frozen=True)
class Region:
    """The CPZ that the state must stay in, in user units.

    It is `c + G m(α, E)` over the α in [-1, 1]ᵖ with `A m(α, R) = b`, where `m(α, E)` has one
    monomial for each column of E. A, b and R are None together.
    """

    c: Array
    G: Array
    E: IntArray
    A: Array | None = None
    b: Array | None = None
    R: IntArray | None = None


@dataclass(frozen=True)
class KeepOut:
    """An axis-aligned ellipsoid or box in the listed states. Its interior is forbidden."""

    shape: Literal["ellipsoid", "box"]
    states: tuple[int, ...]
    center: Array
    radii: Array


@dataclass(frozen=True)
class FreeSpace:
    """The nonconvex constraints at one level of tightening, scaled.

    A point is free when it is in none of `keep_outs` and, with a region, has factors with
    `|α| <= factor_bounds`.
    """

    keep_outs: tuple[KeepOut, ...]
    factor_bounds: Array


@dataclass(frozen=True)
class Nonconvex:
    """The region and the keep-outs as the user gave them, and `spaces` at three levels.

    Level 0 is the user's own, level 1 leaves room for the tube (inner), and level 2 for twice the
    tube (inner). A plan's states 1 to N - 1 lie in level 1. Levels 1 and 2 have paid for factors
    that miss a scaled state by `tolerance`, and a constraint by `tolerance * Σ|A[row]|`.
    `reference_factors` are factors of the reference.
    """

    region: Region | None
    keep_outs: tuple[KeepOut, ...]
    spaces: tuple[FreeSpace, FreeSpace, FreeSpace]
    tolerance: float
    reference_factors: Array


@dataclass(frozen=True)
class Cell:
    """A node of a tree, in preorder, that covers the region's factors [-1, 1]ᵖ.

    With `split`, the node is halved along that factor, lower half first. A leaf without `inverse`
    holds no factors that meet the constraints within twice their tolerance. Otherwise `inverse` is
    nearly a right inverse of the Jacobian of (scaled state, constraints) on the cell, and
    `witnesses[j]` bounds the first n entries of its row j over the tube.
    """

    split: int | None = None
    inverse: Array | None = None
    witnesses: tuple[Witness, ...] = ()


@dataclass(frozen=True)
class NonconvexProof:
    """Why level 1 is a safe tightening, and why the terminal set's levels may end.

    Let s be the tube's half-widths plus `Rounding.state`. An ellipsoid of radii r, grown by s, lies
    inside that of radii R when `μ + Σ μ s² / (μ R² - r²) <= 1`; `multipliers` has μ for each
    keep-out (0 for a box).

    On every cell, each e in S ⊕ box(`Rounding.state` + tolerance), with any constraint residual
    within its tolerance, is `J v` for some `|v| <= travel`. Following v moves the state by e and
    the factors by at most `travel`, so level 1 needs `factor_bounds <= 1 - travel`.

    With L the number of terminal levels, `separators[j]` is a direction along which keep-out j,
    at the last level, lies beyond `Θᴸ x` for x in the terminal polytope; `separated[j]` bounds
    `separators[j] Θᴸ` over that polytope. With a region, `Θᴸ x` lies in `reach` times S, and
    `reached[i]` bounds `±normal_i Θᴸ` likewise; the reference's factors plus `reach * travel` then
    stay within the last level's bounds. Both leave room for L rounded steps.
    """

    multipliers: tuple[float, ...]
    cells: tuple[Cell, ...]
    travel: Array
    separators: tuple[Array, ...]
    separated: tuple[Witness, ...]
    reach: float
    reached: tuple[tuple[Witness, Witness], ...]
