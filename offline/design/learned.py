"""Why the bound on a learned model's error holds."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Witness
from zonotube.offline.design.plant import Model


@dataclass(frozen=True)
class MismatchProof:
    """Why `Uncertainty.mismatch` covers every model that is consistent with the transitions.

    With Δ the scaled difference between a consistent model and the nominal one, transition t and
    row a of `facets` give slab `t * len(facets) + a`: `|f_a (r_t - Δ z_t)| <= h_W(f_a)`, where r_t
    is the nominal model's scaled residual. z_t = [x; u; d] is in user units, and ends in 1
    if `offset`.

    The box of the limits is split into a sum of boxes, one for each of `groups`. Each spans the
    listed entries of z; the first is centred on the middle of the limits and the others on zero.
    Bit j of a corner's number is set where the group's entry j is high. With T the inverse of
    `basis`, `witnesses[i][g][corner]` bound `T_i Δ z` and `-T_i Δ z` at that corner.

    `member` explains every transition with noise in W, widened by `tolerance` (user units).
    """

    offset: bool
    facets: Array
    groups: tuple[tuple[int, ...], ...]
    witnesses: tuple[tuple[tuple[tuple[Witness, Witness], ...], ...], ...]
    member: Model
    tolerance: Array
