"""The error that a lag may cause which the model lacks, and the log cannot rule out.

Only the jumps of an input show a lag, first as the effect of one more past value. The log says how
large that effect may be, and a controller may jump much further than the log did. Where the log
has rows between its samples, and the input runs far ahead of the states, those rows show the lag.
The second opinion then fits it, and rehearses the controller against it.
"""

from __future__ import annotations

import numpy as np

from zonotube.offline.design import Array, Model, Transitions
from zonotube.offline.learn.bias import span
from zonotube.offline.learn.estimate import standard_errors
from zonotube.offline.learn.regression import Regression, signals, slopes_of
from zonotube.offline.learn.structure import Structure

_SEEN = 3
"""The noise bound is taken to hold what this many transitions of the log had of a jump."""
_RAMP = 4
"""Under a `max_rate`, a lag is taken to trail by at most this many samples' change."""
_FAR = 0.5
"""The part of its range over which an input must move by itself for those rows to show its lag."""
_TELLING = 1e-4
"""With less than this part of the earlier value left unexplained, the log tells nothing of it."""
_PADDING = 1.002


def hidden_lag(
    structure: Structure, regression: Regression, model: Model, errors: Array, j: int
) -> tuple[Array, Array]:
    """What a lag of input j may add to each state's error, and the fit of its earlier value.

    `errors` are the model's residuals. The result is within three standard errors, and outer for
    the limits.
    """
    spec, log, limits, n = structure.spec, structure.log, structure.limits, regression.states
    signal, values, read = spec.inputs[j], signals(log), n + regression.cells
    own = [read + j, *(i for i in range(n, read) if structure.sources[i] == signal.name)]
    oldest = [i for i in own if i >= read or not structure.cells[i - n].keep][-1]
    follows = (log.x[1:] == log.x_next[:-1]).all(axis=1) & (np.diff(log.files) == 0)
    change = values[np.arange(len(values)) - np.r_[False, follows], oldest] - values[:, oldest]
    white = regression.regressors.T @ change / len(change)
    left, slopes = change - regression.regressors @ white, regression.unwhitened(white)
    half = np.r_[limits.upper - limits.lower, 0.0] / 2
    centre, unit = np.r_[limits.lower, 1.0] + half, np.eye(len(half))[oldest]

    # One step of the model ties z to the z before it, which holds the earlier value.
    fit = slopes + unit
    before = unit - fit[:read] @ _stepped(structure, model)
    now = np.r_[np.zeros(read), -fit[read:]]
    reach = abs((before + now) @ centre) + (np.abs(before) + np.abs(now)) @ half
    jump = 2 * half[read + j]
    if signal.max_rate is not None:
        ramp = _RAMP * signal.max_rate * spec.sample_time
        jump, reach = (
            min(jump, ramp),
            min(reach, ramp + abs(slopes @ centre) + np.abs(slopes) @ half),
        )
    if log.averaged and _own_span(log, j) > _FAR * _PADDING * 2 * half[read + j]:
        return np.zeros(n), fit
    beyond = max(_PADDING * reach - np.sort(np.abs(left))[-_SEEN], 0.0)

    # No lag holds back more than the input's whole effect.
    whole = _PADDING * min(jump, reach) * np.abs(slopes_of(model)[:, own]).sum(axis=1)
    size, spread = np.linalg.norm(left), np.linalg.norm(values[:, oldest] - regression.mean[oldest])
    if size <= _TELLING * spread:
        return whole, fit
    free = len(left) - regression.regressors.shape[1] - 1
    chance = standard_errors(free) * np.linalg.norm(errors, axis=0) / np.sqrt(free)
    return np.minimum((np.abs(left @ errors) / size + chance) / size * beyond, whole), fit


def _own_span(log: Transitions, j: int) -> float:
    """The width of an even spread with the variance that the states leave of input j."""
    axes, centred = span(log.x - log.x.mean(axis=0)), log.u[:, j] - log.u[:, j].mean()
    return float(np.sqrt(12) * (centred - axes @ (axes.T @ centred)).std())


def _stepped(structure: Structure, model: Model) -> Array:
    """The rows that give the next [x; cells] from [z; 1]."""
    rows, n = list(np.column_stack([slopes_of(model), model.c])), len(model.A)
    names = [each.name for each in structure.spec.signals]
    names[n:n] = [cell.name for cell in structure.cells]
    axes = np.eye(len(names) + 1)
    for own, cell in enumerate(structure.cells, n):
        source = names.index(cell.source)
        kept = cell.keep * axes[own] + (1 - cell.keep) * axes[source]
        rows.append(rows[source] - axes[source] if cell.change else kept)
    return np.array(rows)
