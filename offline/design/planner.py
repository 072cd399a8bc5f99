"""The planner, which steers, and the filter, which lets through only what keeps the limits.

The planner is ordinary MPC, and gives a *wish* for the next input. Nothing is proven of it, and no
limit rests on it. The filter applies the input nearest to a wish that begins a valid plan of the
growing tube: the *fallback*. Everything here is scaled, unless it says otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Box, Slabs, Vectors


@dataclass(frozen=True)
class Estimator:
    """The planner's own estimate of z, and of the loads w that the model does not know.

    It predicts `z⁺ = A z + B u + E d + loads @ w` and `w⁺ = w`, with the input as applied. The
    innovation ν is the measurement less its prediction, and [z; w] moves by `correction @ ν`. A ν
    beyond ±`jump` is cut to that for w, and z starts again from the step's own.
    """

    loads: Array
    correction: Array
    jump: Array


@dataclass(frozen=True)
class Target:
    """Where the planner steers to: the steady [z; u] `steady @ [τ; w; d]`.

    τ is the point nearest to `aim @ [setpoints; w; d; 1]`, in the norm of `weight`, for which
    [τ; w; d] lies in `held`. If there is none, only its first `hard` rows count. The first rows of
    all are the inputs, in order.

    An input that the target holds at a limit pays for leaving it: at each stage of a plan,
    `rest[j]` times the slope of that squared distance by the limit, for each unit.
    """

    steady: Array
    aim: Array
    weight: Array
    held: Slabs
    hard: int
    rest: Array


@dataclass(frozen=True)
class Planner:
    """A plan has `Design.horizon` stages, with `u = u_target + gain @ (z - z_target) + c`.

    It costs `Σ cₖᵀ weight cₖ`, which is the users' cost because `gain` is the LQR gain of that.
    At each stage `rows @ [z; w; d; u]` lies within `limits`. The first rows are the inputs. A row
    whose `give` is not 0 is soft: at a cost of s², all of its stages may shift by `give * s`.

    `response_time` is what a small step takes to make 63 %, in seconds. `home` is the steady state
    for the spec's own setpoints, in user units.
    """

    estimator: Estimator
    target: Target
    gain: Array
    weight: Array
    rows: Array
    limits: Box
    give: Array
    response_time: float
    home: Vectors


@dataclass(frozen=True)
class Filter:
    """What lets a plan of `Design.growing` begin with any wish.

    The first input is cut to its limits and its rate exactly, so it needs no reserve. `first`
    bounds the rows before the rates at that stage, with F d in the input. Inner.

    `margins` is the reach of Z_φ along each row of Ω (outer). A nominal next state that keeps them
    has the true one in Ω, so that the plan needs no later offsets. The θ that is tried for this,
    and that the zones are of, is `nearest @ z`, drawn into `Tracking.held`.
    """

    first: Box
    margins: Array
    nearest: Array
