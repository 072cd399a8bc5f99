"""The errors of a least-squares fit that do not shrink as the log grows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from zonotube.offline.design import Array, Box, Transitions
from zonotube.offline.learn.past import ages, earlier
from zonotube.offline.learn.regression import Regression, signals
from zonotube.offline.learn.structure import Structure
from zonotube.offline.tolerances import DEPENDENT, RANK

_MOST_STEPS_BACK = 12
_MOST_PAST_VALUES = 48
_ROWS_FOR_EACH_COLUMN = 10
_MOST_ROWS = 100_000
_WEAKEST = 0.05
"""An instrument that explains less than this part of a direction is not trusted in full."""
_SIGNIFICANT = 0.999


def span(columns: Array) -> Array:
    """An orthonormal basis of the columns, which may be dependent."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    axes, widths, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return np.asarray(axes[:, widths > RANK])


def _steps_back(transitions: Transitions, most: int) -> int:
    """How far back the log can afford to look at each input and disturbance."""
    held = transitions.u.shape[1] + transitions.d.shape[1]
    affordable = len(transitions.x) // (_ROWS_FOR_EACH_COLUMN * held)
    return max(1, min(most, affordable, 4 * _MOST_PAST_VALUES // held))


def _spaced(count: int) -> slice:
    return slice(None, None, 1 + count // _MOST_ROWS)


def instrumented(structure: Structure, regression: Regression) -> Array:
    """What an instrumental-variable fit adds to the least-squares one.

    A sensor's noise is in both a state and the residual. The instruments are free of it: the
    inputs, their memory, and the states of several samples ago with the inputs since. A part of
    the result that chance explains is left out.
    """
    transitions, roots = structure.log, structure.sources
    n, age, rows = regression.states, ages(transitions), _spaced(len(transitions.x))
    own = [i for i in range(n, len(roots)) if roots[i] in roots[:n]]
    values = signals(transitions) - regression.mean
    held = values[:, n + regression.cells :]
    steps = _steps_back(transitions, _MOST_STEPS_BACK) + min(len(own), 3)
    parts = [np.delete(values, [*range(n), *own], axis=1)[rows]]
    parts += [values[earlier(age, steps)[rows], : n + regression.cells]]
    parts += [held[earlier(age, back)[rows]] for back in range(1, steps + 1)]
    parts += [np.ones((len(parts[0]), int(regression.offset)))]
    instruments = span(np.hstack(parts))
    count, residuals = len(instruments), regression.residuals[rows]
    regressors = regression.regressors[rows] / np.sqrt(count)
    left, correlations, right = np.linalg.svd(instruments.T @ regressors, full_matrices=False)
    evidence = residuals.T @ instruments @ left
    chance = np.outer(residuals.var(axis=0), np.maximum(1 - correlations**2, 0.0))
    evidence *= np.maximum(1 - chance / np.maximum(evidence**2, 1e-300), 0.0)
    weakest = max(_WEAKEST, min(0.5, 2 * instruments.shape[1] / count))
    shift: Array = evidence * correlations / np.maximum(correlations**2, weakest) @ right
    return shift / math.sqrt(count)


@dataclass(frozen=True)
class Unseen:
    """The part of the residuals that earlier inputs explain, which the model's memory misses.

    `effects[i, j]` is the most that input or disturbance j caused in state i, while it moved over
    `ranges[j]`. The noise bound holds that much. A controller may move it further.
    """

    effects: Array
    ranges: Array

    def beyond(self, limits: Box) -> Array:
        """What the full ranges add to each state's error."""
        ranges = (limits.upper - limits.lower)[-len(self.ranges) :]
        return self.effects @ np.maximum(ranges / self.ranges - 1, 0.0)


def unseen(transitions: Transitions, regression: Regression) -> Unseen:
    age, rows = ages(transitions), _spaced(10 * len(transitions.x))
    held = np.hstack([transitions.u, transitions.d])
    steps = _steps_back(transitions, _MOST_PAST_VALUES)
    places = np.array([earlier(age, back)[rows] for back in range(1, steps + 1)]).T
    model = span(regression.regressors[rows])
    residuals = regression.residuals[rows] - model @ (model.T @ regression.residuals[rows])
    total = (residuals**2).sum(axis=0)
    effects = np.zeros((regression.states, held.shape[1]))
    for signal, column in enumerate((held - held.mean(axis=0)).T):
        past = column[places]
        new = past - model @ (model.T @ past)
        new = span(new[:, np.linalg.norm(new, axis=0) > DEPENDENT * np.linalg.norm(past, axis=0)])
        added, free = new.shape[1], len(new) - model.shape[1] - new.shape[1]
        if not added or free < 1:
            continue
        fitted = new @ (new.T @ residuals)
        explained = np.maximum((fitted**2).sum(axis=0), 1e-300)
        chance = fdtri(added, free, _SIGNIFICANT) * added / free * (total - explained)
        real = np.sqrt(np.clip(1 - chance / explained, 0.0, 1.0))
        effects[:, signal] = real * np.abs(fitted).max(axis=0)
    return Unseen(effects, np.ptp(held, axis=0))
