"""What a stage of the planner costs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Array, Box, Design, MemoryCell, Signal
from zonotube.offline.planner.plant import Plant
from zonotube.offline.tolerances import LEAST_WEIGHT


def scaled_limits(design: Design) -> Box:
    """Of [z; u]."""
    limits, reference, scale = design.limits, design.reference, design.scale
    ends = np.r_[limits.x.lower, limits.u.lower], np.r_[limits.x.upper, limits.u.upper]
    return Box(*((end - np.r_[reference.x, reference.u]) / np.r_[scale.x, scale.u] for end in ends))


def half_ranges(design: Design) -> Array:
    """Of [z; u], scaled. A signal with a lone limit has its distance from that."""
    limits = scaled_limits(design)
    parts: tuple[Signal | MemoryCell, ...] = (*design.states, *design.cells, *design.inputs)
    is_open = [part.lower is None or part.upper is None for part in parts]
    nearer = np.minimum(-limits.lower, limits.upper)
    return np.where(is_open, nearer, (limits.upper - limits.lower) / 2)


@dataclass(frozen=True)
class Weights:
    """Of the scaled z and u, and a quadratic form of [z; u] for the inputs' changes.

    A state's change in one step costs `damping²` times what its error does. Alone, that would
    make the error decay with a time constant of so many samples.
    """

    state: Array
    input: Array
    changes: Array
    damping: float = 0.0

    @classmethod
    def of(cls, design: Design, stated: bool) -> Weights:
        """The user's, or else the same for half the range of each setpoint's state and input."""
        half, size, rows = half_ranges(design), len(design.scale.x), design.rows
        state = np.zeros(size)
        if stated:
            state[: len(design.states)] = [signal.weight for signal in design.states]
            state *= design.scale.x**2
            inputs = np.array([signal.weight for signal in design.inputs]) * design.scale.u**2
        else:
            steered = list(design.tracked or range(len(design.states)))
            state[steered], inputs = half[steered] ** -2.0, half[size:] ** -2.0
        least = LEAST_WEIGHT * ((state * half[:size] ** 2).max() or inputs.min())
        mixed = np.zeros((0, len(half))) if rows is None else np.hstack([rows.states, rows.inputs])
        changes = mixed.T * (0.0 if rows is None else rows.weight) @ mixed
        return cls(np.maximum(state, least / half[:size] ** 2), inputs, changes)

    def with_effort(self, factor: float, damping: float) -> Weights:
        """With `factor` times the cost of the inputs."""
        return replace(
            self, input=factor * self.input, changes=factor * self.changes, damping=damping
        )

    def form(self, plant: Plant) -> Array:
        """Over [z; u]."""
        change = self.damping * np.hstack([plant.A - np.eye(len(plant.A)), plant.B])
        damped = change.T * self.state @ change
        return np.asarray(np.diag(np.r_[self.state, self.input]) + self.changes + damped)
