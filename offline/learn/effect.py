"""Whether a log shows that the inputs do anything at all, and soon enough for a memory."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import fdtrc

from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.learn.bias import span
from zonotube.offline.learn.past import ages
from zonotube.offline.learn.regression import regress, signals
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY
from zonotube.offline.tolerances import DEPENDENT

_CHANCE = 1e-3
"""Small, because the memory was itself chosen to fit the log."""
_FURTHEST = 600
_MOST_ROWS = 3000
_LEAST_ROWS = 100
_CLEAR = 0.3
"""A dead time must explain this part of what the present leaves of a state."""


def check_effect(structure: Structure) -> tuple[Finding, ...]:
    """Refuse a log in which no input has an effect. Otherwise, a note on each that has none."""
    spec, regression, values = structure.spec, regress(structure), signals(structure.log)
    targets = regression.residuals + regression.regressors @ regression.fit.T
    free = len(values) - regression.regressors.shape[1]
    noise = (regression.residuals**2).sum(axis=0) + 1e-20 * (targets**2).sum(axis=0)
    idle = []
    for signal in spec.inputs:
        others = np.array(structure.sources) != signal.name
        constant = np.ones((len(values), int(spec.offset)))
        axes = span(np.hstack([(values - regression.mean)[:, others], constant]))
        without = ((targets - axes @ (axes.T @ targets)) ** 2).sum(axis=0)
        added = int((~others).sum())
        ratio = np.maximum(without / noise - 1, 0.0).max() * free / added
        if free > 0 and len(spec.states) * fdtrc(added, free, ratio) > _CHANCE:
            idle.append(signal.name)
    if len(idle) == len(spec.inputs):
        states = [state.name for state in spec.states]
        raise NotCertifiable(Finding("no_effect", inputs=idle, states=states), "excitation")
    return tuple(Finding("idle_input", name=name) for name in idle)


def too_late(structure: Structure) -> tuple[Finding, ...]:
    """A finding if the log shows dead times that need more cells than a memory has."""
    spec, waits = structure.spec, _dead_times(structure.log)
    room = MAX_CELLS_OF_MEMORY - len(spec.inputs)
    if sum(waits) <= room:
        return ()
    late = [
        Finding("acts_after", name=signal.name, seconds=wait * spec.sample_time)
        for signal, wait in zip(spec.inputs + spec.disturbances, waits, strict=True)
        if wait
    ]
    slower = math.ceil(sum(waits) / max(room - len(late), 1)) * spec.sample_time
    return (Finding("too_late", late=late, cells=sum(waits), room=room, slower=slower),)


def _dead_times(transitions: Transitions) -> list[int]:
    """For each input and disturbance, the age of the one past value that explains most, or 0."""
    age, held = ages(transitions), np.hstack([transitions.u, transitions.d])
    depth = min(_FURTHEST, int(np.median(age)))
    rows = np.flatnonzero(age >= depth)[:_MOST_ROWS]
    if not depth or len(rows) < _LEAST_ROWS:
        return [0] * held.shape[1]
    present = np.hstack([transitions.x[rows], held[rows]])
    axes = span(present - present.mean(axis=0))

    def unexplained(columns: Array) -> Array:
        """Each of length 1, unless nothing is left of it."""
        columns = columns - columns.mean(axis=0)
        rest = columns - axes @ (axes.T @ columns)
        least = DEPENDENT * np.linalg.norm(columns, axis=0) + 1e-300
        return np.asarray(rest / np.maximum(np.linalg.norm(rest, axis=0), least))

    errors, waits = unexplained(transitions.x_next[rows]), []
    for column in held.T:
        earlier = unexplained(column[rows[:, None] - np.arange(1, depth + 1)])
        parts = ((earlier.T @ errors) ** 2).max(axis=1)
        waits.append(int(parts.argmax()) + 1 if parts.max() > _CLEAR else 0)
    return waits
