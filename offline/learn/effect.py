"""Whether a log shows that the inputs do anything at all, and soon enough for a memory."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import fdtrc

from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.bias import span
from zonotube.offline.learn.past import ages
from zonotube.offline.learn.regression import regress, signals, sources
from zonotube.offline.spec import MAX_CELLS_OF_MEMORY, Spec
from zonotube.offline.text import listed

_CHANCE = 1e-3
"""Small, because the memory was itself chosen to fit the log."""
_FURTHEST = 600
_MOST_ROWS = 3000
_LEAST_ROWS = 100
_CLEAR = 0.3
"""A dead time must explain this part of what the present leaves of a state."""


def check_effect(spec: Spec, transitions: Transitions) -> tuple[str, ...]:
    """Refuse a log in which no input has an effect. Otherwise, a note on each that has none."""
    regression, values = regress(spec, transitions), signals(transitions)
    targets = regression.residuals + regression.regressors @ regression.fit.T
    free = len(values) - regression.regressors.shape[1]
    noise = (regression.residuals**2).sum(axis=0) + 1e-20 * (targets**2).sum(axis=0)
    idle = []
    for signal in spec.inputs:
        others = np.array(sources(spec)) != signal.name
        constant = np.ones((len(values), int(spec.offset)))
        axes = span(np.hstack([(values - regression.mean)[:, others], constant]))
        without = ((targets - axes @ (axes.T @ targets)) ** 2).sum(axis=0)
        added = int((~others).sum())
        ratio = np.maximum(without / noise - 1, 0.0).max() * free / added
        if free > 0 and len(spec.states) * fdtrc(added, free, ratio) > _CHANCE:
            idle.append(signal.name)
    if len(idle) == len(spec.inputs):
        raise NotCertifiable(
            f"The log shows no effect of {listed(idle)} on "
            f"{listed([state.name for state in spec.states])} that chance does not explain, so no "
            "controller can be made from it. Check the columns, or record larger and longer steps.",
            "excitation",
        )
    return tuple(
        f"The log shows no effect of {name} that chance does not explain." for name in idle
    )


def too_late(spec: Spec, transitions: Transitions) -> tuple[str, ...]:
    """A finding if the log shows dead times that need more cells than a memory has."""
    waits = _dead_times(transitions)
    room = MAX_CELLS_OF_MEMORY - len(spec.inputs)
    if sum(waits) <= room:
        return ()
    late = [
        f"{signal.name} acts after about {wait * spec.sample_time:.6g} s"
        for signal, wait in zip(spec.inputs + spec.disturbances, waits, strict=True)
        if wait
    ]
    slower = math.ceil(sum(waits) / max(room - len(late), 1)) * spec.sample_time
    return (
        f"{listed(late)}. That takes {sum(waits)} past values, and the memory holds {room}: use a "
        f"sample_time of {slower:.6g} s or more.",
    )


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
        least = 1e-6 * np.linalg.norm(columns, axis=0) + 1e-300
        return np.asarray(rest / np.maximum(np.linalg.norm(rest, axis=0), least))

    errors, waits = unexplained(transitions.x_next[rows]), []
    for column in held.T:
        earlier = unexplained(column[rows[:, None] - np.arange(1, depth + 1)])
        parts = ((earlier.T @ errors) ** 2).max(axis=1)
        waits.append(int(parts.argmax()) + 1 if parts.max() > _CLEAR else 0)
    return waits
