"""The growing tube, and the moving steady state of a controller that follows setpoints.

A plan is a steady state θ, which is empty without tracking, and offsets c₀ … c_{N-1}. It starts at
the state itself. With s = [z; θ] and everything scaled,

    u = K z + K_θ θ + c + F d        s⁺ = Θ s + B c + (Z_φ, 0)

A plan is *valid* if, whatever Z_φ does, it keeps every limit for N steps and ends in Ω, which is
`Design.terminal.polytope`: a set of s that keeps the limits and is invariant despite Z_φ. So a
valid plan is still valid one step later, shifted, and the zero plan is valid throughout Ω.
"""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Box, Slabs

STAGE_GAP = 1e-9
"""The most by which a bound of `Growing` is tighter than validity asks."""


@dataclass(frozen=True)
class Growing:
    """The bounds that a plan's nominal path must keep. Inner, by at most STAGE_GAP.

    Row k of `stages` bounds [u_k; the rows of `Design.rows` at stage k; z_{k+1}], where u leaves
    out F d. Its limits are tightened by S_k (S_{k+1} for the state), by F D and by the design's
    `margins`. The last state lies in Ω with each row's bounds moved inward by the `margins` here,
    the reach of S_N. In a planner's fallback, a cell that remembers an input may have a bound that
    no plan reaches, as it keeps its limits whenever that input does.

    The cost is `Σ cₖᵀ weight cₖ`, plus that of `Tracking`. `Design.tube` is a box around the
    minimal invariant set S (outer), and `Design.tightened` the limits less S. No plan is tested
    against those two.
    """

    stages: Box
    margins: Array
    weight: Array


@dataclass(frozen=True)
class Tracking:
    """How setpoints become a steady state θ. No limit rests on any of it but `gain`, which is K_θ.

    `steady @ θ` is the nominal steady [z; u], and `held` is the set of θ that Ω allows. It leads
    with a box within ±1.

    Each step filters the residual r that the `model` alarm tests, unless it is a glitch far beyond
    that alarm's bound: `ŵ += pace (r - ŵ)`. Of the states that have a setpoint, in order,

        bias = by_residual @ ŵ + by_disturbance @ d        (how far they settle from `steady @ θ`)
        wanted = aim @ (setpoints - bias)

    The target θ is the point of `held` that is nearest to `wanted` in the norm of `weight`, and a
    plan costs its own θ's squared distance from the target in that norm. Those states are being
    steered to `steady @ target + bias`.

    `setpoints` is the range of each that can be held with no bias, in user units.
    """

    steady: Array
    gain: Array
    held: Slabs
    weight: Array
    aim: Array
    pace: float
    by_residual: Array
    by_disturbance: Array
    setpoints: Box
