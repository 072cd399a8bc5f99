"""The error that a lag's time constant leaves in a model, since that too is only an estimate.

To first order, another time constant adds a multiple of one more column: the lag's value behind
the same lag again, less that value. The log says how large the multiple may be.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Box, MemoryCell
from zonotube.offline.learn.past import ages, behind
from zonotube.offline.learn.regression import Regression, signals
from zonotube.offline.learn.structure import Structure

_TIME_CONSTANTS = 15
_LONGEST = 20_000
_OFTEN = 0.95


@dataclass(frozen=True)
class Mistiming:
    """That column, less what the model's own columns explain of it.

    `logged` has its values in the log. Elsewhere it is a filter of the lagged signal, with the
    absolute sum `gain`, less `slopes` of the other entries of z. At rest it is `-at_rest @ [z; 1]`.
    """

    logged: Array
    signal: int
    gain: float
    slopes: Array
    at_rest: Array

    def beyond(self, limits: Box) -> float:
        """How much further it reaches within the limits than it often did in the log.

        The noise bound holds what the log had of it.
        """
        half = (limits.upper - limits.lower) / 2
        middle = abs(self.at_rest @ np.r_[limits.lower + half, 1.0])
        largest = self.gain * half[self.signal] + np.abs(self.slopes) @ half + middle
        return max(float(largest - np.quantile(np.abs(self.logged), _OFTEN)), 0.0)


def mistimings(structure: Structure, regression: Regression) -> Iterator[Mistiming]:
    """One for each lag in the memory."""
    n, roots, values = regression.states, structure.sources, signals(structure.log)
    age, regressors = ages(structure.log), regression.regressors
    for index, cell in enumerate(structure.cells, start=n):
        if not cell.keep:
            continue
        lag = values[:, index]
        column = behind(lag, lag, cell.keep, age) - lag
        fit = regressors.T @ column / len(column)
        at_rest = regression.unwhitened(fit)
        slopes = at_rest[:-1]
        own = np.flatnonzero(np.array(roots) == roots[index])
        responses = _responses(structure.cells, roots[index], cell.keep)
        pulse = responses[cell.name]
        rest = behind(pulse, 0 * pulse, cell.keep, np.arange(len(pulse))) - pulse
        # The signal's cells come before the signal itself in z.
        rest -= np.roll(slopes[own], 1) @ np.array([*responses.values()])
        others = np.where(np.array(roots) == roots[index], 0.0, slopes)
        logged, gain = column - regressors @ fit, float(np.abs(rest).sum())
        yield Mistiming(logged, int(own[-1]), gain, others, at_rest)


def _responses(cells: tuple[MemoryCell, ...], signal: str, keep: float) -> dict[str, Array]:
    """Of a held signal and then each of its cells, to a pulse in the signal."""
    age = np.arange(len(cells) + min(math.ceil(_TIME_CONSTANTS / (1 - keep)), _LONGEST))
    responses = {signal: (age == 0).astype(float)}
    for cell in cells:
        if cell.source in responses:
            responses[cell.name] = behind(
                responses[cell.source], np.zeros(len(age)), cell.keep, age
            )
    return responses
