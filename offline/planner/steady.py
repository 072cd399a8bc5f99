"""From setpoints, loads and disturbances to the steady state that the planner wants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from zonotube.offline.design import Array, Design
from zonotube.offline.planner.plant import Plant
from zonotube.offline.planner.weights import Weights, half_ranges
from zonotube.offline.tolerances import MOVABLE

_FREE = 1e-4
"""The relative weight of what no setpoint of a state decides."""
_LEAST = 1e-4
"""The least relative weight of a setpoint, and that of a signal that has none."""


@dataclass(frozen=True)
class Steady:
    """The first fields are those of `Target`. The cost of a stage is `by_states` times the distance
    in `weight`, and for an input with a setpoint `by_inputs` times its weight and that distance.

    Each column of `moves` is how the wanted [z; u] follows one of the setpoints `followed`.
    """

    steady: Array
    aim: Array
    weight: Array
    by_states: float
    by_inputs: Array
    followed: tuple[int, ...]
    moves: Array
    by_load: Array

    def rest(self, weights: Weights) -> Array:
        """`Target.rest`. With it a plan heads for the setpoints, though its target falls short."""
        return np.maximum(self.by_states, self.by_inputs * weights.input)


def find_steady(design: Design, plant: Plant, weights: Weights) -> Steady:
    """The states' setpoints come first, and then the inputs' own."""
    (n, m), half, tracked = plant.B.shape, half_ranges(design), list(design.tracked)
    balance = np.hstack([np.eye(n) - plant.A, -plant.B]) * half
    sizes = np.abs(balance).max(axis=1, keepdims=True)
    span = np.linalg.svd(balance / sizes)[2][n:].T
    pushed = np.linalg.pinv(balance / sizes) @ (np.hstack([plant.loads, plant.E]) / sizes)
    _, gains, axes = np.linalg.svd(np.vstack([span[tracked], np.zeros(m)]))
    decided, free = np.split(span @ axes.T, [int(np.sum(gains >= MOVABLE))], axis=1)

    roots, goal = _second_choice(design, weights)
    free = free @ np.linalg.inv(np.linalg.qr(roots[:, None] * free, mode="r"))
    along = free.T * roots**2
    decided = decided - free @ along @ decided
    first = _relative(weights.state[tracked] * half[tracked] ** 2)
    weighted = first[:, None] * decided[tracked]
    nearest = np.linalg.pinv(weighted) * first
    aim = np.block(
        [
            [nearest / half[tracked], -nearest @ pushed[tracked], np.zeros((len(nearest), 1))],
            [np.zeros((len(along), len(tracked))), -along @ pushed, along @ goal[:, None]],
        ]
    )
    form = weighted.T @ weighted
    values = np.linalg.eigvalsh(form) if form.size else np.ones(1)
    form = form / values[-1] + _LEAST**2 * np.eye(len(form))
    least = _FREE * max(values[0] / values[-1], _LEAST)

    steady = half[:, None] * np.hstack([decided, free, pushed])
    wanted = steady[:, :m] @ aim[:, :-1] + np.pad(steady[:, m:], ((0, 0), (len(tracked), 0)))
    own = np.diag(wanted[tracked, : len(tracked)])
    followed = np.flatnonzero(own >= max(MOVABLE, own.max(initial=0.0) / 2))
    rests = np.array([signal.setpoint is not None and free.size > 0 for signal in design.inputs])
    return Steady(
        steady=steady,
        aim=aim,
        weight=block_diag((form + form.T) / 2, least * np.eye(len(along))),
        by_states=float((weights.state * half[:n] ** 2)[tracked].max(initial=0.0) * values[-1]),
        by_inputs=rests * half[n:] ** 2 / (least * roots[n:] ** 2),
        followed=tuple(tracked[i] for i in followed),
        moves=wanted[:, followed],
        by_load=wanted[:, len(tracked) : len(tracked) + plant.loads.shape[1]],
    )


def _relative(weights: Array) -> Array:
    """The roots of the weights, against the largest."""
    return np.sqrt(np.maximum(weights / (weights.max(initial=0.0) or 1.0), _LEAST))


def _second_choice(design: Design, weights: Weights) -> tuple[Array, Array]:
    """Where [z; u] would rather be, in half ranges, and the roots of what leaving that costs."""
    half, n = half_ranges(design), len(weights.state)
    roots, goal = np.full(len(half), _LEAST), np.zeros(len(half))
    roots[n:] = _relative(weights.input * half[n:] ** 2)
    rests = [signal.setpoint for signal in design.inputs]
    for j, rest in enumerate(rests):
        if rest is not None:
            goal[n + j] = (rest - design.reference.u[j]) / design.scale.u[j] / half[n + j]
        elif any(other is not None for other in rests):
            roots[n + j] *= np.sqrt(_LEAST)
    return roots, goal
