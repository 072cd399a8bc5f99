"""Regions and keep-outs, with the witnesses of their tightening."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from zonotube.offline.design.arrays import Array, IntArray, Witness
from zonotube.offline.design.versions import added


@dataclass(frozen=True)
class Region:
    """The CPZ that the user's states must stay in, in user units.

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
    """The region and the keep-outs in user units, and `spaces` at three levels.

    Level 0 is the user's own, level 1 leaves room for the tube (inner), and level 2 for twice the
    tube (inner). A plan's states 1 to N - 1 lie in level 1. Levels 1 and 2 have paid for factors
    that miss a scaled state by `tolerance`, and a constraint by `tolerance * Σ|A[row]|`.
    `reference_factors` are factors of the reference.

    With `clear_path`, the segment from a plan's state k - 1 to its state k clears the keep-outs at
    the level of state k.

    With `inequalities`, the region is what those texts allow of a box around the limits. Factor i
    gives state i alone, by column i of G. Each nonlinear comparison, in order, is one constraint,
    and has its text in the list. Column j of R is the slack factor of constraint j, which is 1 on
    its boundary.

    With `stated`, that is the user's CPZ, and `region` is the same set with more range for the
    factors that `NonconvexProof.implied` names.
    """

    region: Region | None
    keep_outs: tuple[KeepOut, ...]
    spaces: tuple[FreeSpace, FreeSpace, FreeSpace]
    tolerance: float
    reference_factors: Array
    clear_path: bool = added(False)
    inequalities: tuple[str, ...] = added(())
    stated: Region | None = added(None)


@dataclass(frozen=True)
class Implied:
    """A factor that one constraint of the stated region keeps at least -1, at most 1, or both.

    That constraint has no factor that comes later in the list. The stated factor is twice the
    region's, less 1 if its `lower` bound is implied, plus 1 if its `upper` one is.
    """

    factor: int
    constraint: int
    lower: bool
    upper: bool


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
    within its tolerance, is `J v` for some v, and following v moves the state by e. Where factor j
    may lie beyond its bound at level 1, `|v_j| <= travel[j]`. So a factor that starts within that
    bound stays in [-1, 1] if `factor_bounds <= 1 - travel`.

    With L the number of terminal levels, `separators[j]` is a direction along which keep-out j,
    at the last level, lies beyond `Θᴸ x` for x in the terminal polytope; `separated[j]` bounds
    `separators[j] Θᴸ` over that polytope. With a region, `Θᴸ x` lies in `reach` times S, and
    `reached[i]` bounds `±normal_i Θᴸ` likewise. Both leave room for L rounded steps. With
    `clear_path`, L is one less, so that a whole segment lies beyond each separator.

    Row j of `gates` has a value of -α_j and one of α_j, neither below the reference's own. Beyond a
    gate, `reach * |v_j|` is at most what is left to the last level's bound, so the reference's
    factors can follow `reach` times the tube. Without `gates`, they are the reference's factors.
    """

    multipliers: tuple[float, ...]
    cells: tuple[Cell, ...]
    travel: Array
    separators: tuple[Array, ...]
    separated: tuple[Witness, ...]
    reach: float
    reached: tuple[tuple[Witness, Witness], ...]
    gates: Array | None = added(None)
    implied: tuple[Implied, ...] = added(())
