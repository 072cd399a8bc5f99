"""Why the bound on a learned model's error holds."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Witness
from zonotube.offline.design.plant import Model
from zonotube.offline.design.versions import added


@dataclass(frozen=True)
class Estimate:
    """The models that a log allows when its noise is estimated. In user units.

    Row i of a model is a point between that row of `fit`, the least-squares model, and of
    `unbiased`, plus `spread[i] @ a` for some `|a|₂ <= 1`. That last part multiplies `z - origin`,
    and then 1 if there is an offset. It holds three standard errors around the exact fit.

    Let M have a row for each entry of z, which is that row of `spread[i]` times half the entry's
    range, and a last row that gives the middle of the limits. With F = `completions[i]`, the
    square of what the last part adds over the limits is at most `Σ |M Mᵀ + F Fᵀ|`, entry by entry.
    """

    fit: Model
    unbiased: Model
    origin: Array
    spread: Array
    completions: Array


@dataclass(frozen=True)
class MismatchProof:
    """Why `Uncertainty.mismatch` covers every model that is consistent with the transitions.

    With Δ the scaled difference between a consistent model and the nominal one, transition t and
    row a of `facets` give slab `t * len(facets) + a`: `|f_a (r_t - Δ z_t)| <= h_W(f_a)`, where r_t
    is the nominal model's scaled residual. z_t = [x; cells; u; d] is in user units, and ends
    in 1 if `offset`. The models have a row for each of the user's states.

    The box of the limits is split into a sum of boxes, one for each of `groups`. Each spans the
    listed entries of z; the first is centred on the middle of the limits and the others on zero.
    Bit j of a corner's number is set where the group's entry j is high. With T the inverse of
    `basis`, `witnesses[i][g][corner]` bound `T_i Δ z` and `-T_i Δ z` at that corner.

    `member` explains every transition with noise in W, widened by `tolerance` (user units).
    `margin` is the factor on a noise bound that was estimated from the log, and None if the bound
    was stated. With an `estimate` the models are its own, and there are no groups or witnesses.

    The cells of a transition follow from the transition before it, but for those in `restarts`,
    where the log starts or has a gap.

    Where the noise was estimated, all of the above proves the `bare` bound, and
    `Uncertainty.mismatch` also covers the lags that the log cannot rule out. Row j of `earlier`,
    times [z; 1], is the least-squares fit of the value of input j just before its oldest in z.
    """

    offset: bool
    facets: Array
    groups: tuple[tuple[int, ...], ...]
    witnesses: tuple[tuple[tuple[tuple[Witness, Witness], ...], ...], ...]
    member: Model
    tolerance: Array
    margin: float | None = added(None)
    estimate: Estimate | None = added(None)
    restarts: tuple[int, ...] = added(())
    bare: Array | None = added(None, since=3)
    earlier: Array | None = added(None, since=3)
