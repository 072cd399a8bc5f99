"""The user's weights: the stage cost, its cost to go, and the gain that they ask for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance, solve_discrete_lyapunov

from zonotube.offline.control import gain
from zonotube.offline.control.gain import Room
from zonotube.offline.control.reference import Frame
from zonotube.offline.design import Array, Cost, Loop
from zonotube.offline.errors import Finding
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import COST_DECREASE, COST_ROUNDING, LEAST_WEIGHT, ROOMY_SHARE

_BLENDS = np.linspace(0, 1, 41) ** 2
_FALLBACK_EFFORTS = np.logspace(-2, 1, 4)


def _weights(spec: Spec, frame: Frame) -> tuple[Array, Array, Array]:
    """The weights of z and of u, and the rows over [z; u] whose squares add to the cost."""
    scale, rows = frame.scale, frame.rows
    stated = [signal.weight for signal in spec.states] + [0.0] * len(frame.lift.cells)
    state = np.array(stated) * scale.x**2
    inputs = np.array([signal.weight for signal in spec.inputs]) * scale.u**2
    if spec.planner:
        # The user's weights are the planner's.
        state, inputs = (4 / (box.upper - box.lower) ** 2 for box in (frame.x, frame.u))
        state, rows = state * frame.lift.binding, None
    least = LEAST_WEIGHT * max(state.max(), inputs.max())
    state, inputs = (np.where(weights > 0, weights, least) for weights in (state, inputs))
    if rows is None:
        return state, inputs, np.zeros((0, len(state) + len(inputs)))
    return state, inputs, np.hstack([rows.states, rows.inputs]) * np.sqrt(rows.weight)[:, None]


def find_cost(spec: Spec, frame: Frame, loop: Loop) -> Cost:
    """The stage cost, and a terminal cost that falls by its quadratic part under Θ."""
    state, inputs, mixed = _weights(spec, frame)
    rows = mixed @ np.vstack([np.eye(len(state)), loop.K])
    stage = np.diag(state) + loop.K.T @ (inputs[:, None] * loop.K) + rows.T @ rows
    rounding = COST_ROUNDING * np.diag(np.diag(cost_to_go(loop.theta, stage)))
    terminal = cost_to_go(loop.theta, (1 + COST_DECREASE) * stage + rounding)
    absolute = np.array([signal.abs_weight for signal in spec.inputs]) * frame.scale.u
    return Cost(state, inputs, absolute, terminal)


def cost_to_go(theta: Array, stage: Array) -> Array:
    """The P with `P - ΘᵀPΘ = stage`. Balancing keeps states of very different scales accurate."""
    with np.errstate(invalid="ignore"):  # SciPy casts the sizes to integers, and ignores them.
        balanced, (sizes, _) = matrix_balance(theta, permute=False, separate=True)
    scales = np.outer(sizes, sizes)
    cost: Array = solve_discrete_lyapunov(balanced.T, stage * scales) / scales
    return (cost + cost.T) / 2


def offset_weight(spec: Spec, frame: Frame, loop: Loop, cost: Cost) -> Array:
    """Ψ = R + BᵀPB: what an offset from the LQR gain's input adds to the user's cost."""
    by_input = _weights(spec, frame)[2][:, len(loop.A) :]
    weight: Array = np.diag(cost.input) + by_input.T @ by_input + loop.B.T @ cost.terminal @ loop.B
    return (weight + weight.T) / 2


def fallback_loops(plant: Loop, room: Room) -> list[Loop]:
    """Roomy gains from stiff to weak, the least share first. A weak one lets a plant move fast."""
    loops = sorted(gain.regulators(plant, room, _FALLBACK_EFFORTS), key=room.share)
    return [loop for loop in loops if room.share(loop) <= ROOMY_SHARE]


def weighted_loop(
    spec: Spec, frame: Frame, plant: Loop, room: Room
) -> tuple[Loop | None, tuple[Finding, ...]]:
    """The LQR gain of the user's weights, moved toward the least share only as far as needed.

    A note says why it was moved, if it was.
    """
    asked = gain.regulator(plant.A, plant.B, *_weights(spec, frame))
    own = None if asked is None else gain.search(replace(plant, K=asked), room, prescribed=True)
    if own is not None and room.share(own) <= ROOMY_SHARE:
        return own, ()
    least = gain.search(plant, room, prescribed=False)
    if own is None or least is None:
        return own or least, ()
    goal = max(ROOMY_SHARE, room.share(least) + 0.1 * max(1 - room.share(least), 0))
    for part in _BLENDS:
        K, F = own.K + part * (least.K - own.K), own.F + part * (least.F - own.F)
        if room.share(loop := replace(plant, K=K, F=F)) <= goal:
            break
    if not part:
        return own, ()
    shares = {"own": room.share(own), "least": room.share(least)}
    return loop, (Finding("blended_gain", part=part, **shares),)
