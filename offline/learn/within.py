"""How the inputs moved within each sample, for a lag that is filtered at the log's own rate.

A controller holds its input for a sample, so its lag is a continuous one, read at the samples. The
log's column is that same continuous lag only if it follows the rows, and not their means.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.logs import read_recordings, traces
from zonotube.offline.spec import Spec


class Within:
    """The steps between rows that make up each transition. The log is read when first needed."""

    def __init__(self, spec: Spec, transitions: Transitions) -> None:
        self._spec, self._transitions = spec, transitions

    @cached_property
    def _steps(self) -> tuple[IntArray, Array, Array, Array]:
        """For each step: its transition, the held values, its length and the time left after it.

        Times are in samples.
        """
        spec, transitions, parts = self._spec, self._transitions, []
        n = len(spec.states)
        for file, trace in enumerate(traces(spec, read_recordings(spec))):
            ends = {line: k for k, line in enumerate(trace.lines[trace.last].tolist())}
            own = np.flatnonzero(transitions.files == file)
            places = np.array([ends[line] for line in transitions.rows[own].tolist()], dtype=int)
            first, last = trace.first[places], trace.last[places]
            counts = last - first
            which = np.repeat(np.arange(len(own)), counts)
            steps = np.arange(counts.sum()) + (last - np.cumsum(counts))[which]
            clock = np.r_[0.0, np.cumsum(np.where(trace.broken, 0.0, trace.steps))]
            length = (clock[last] - clock[first])[which]
            left = (clock[last[which]] - clock[steps + 1]) / length
            held = trace.values[steps, n:]
            parts.append((own[which], held, trace.steps[steps] / length, left))
        owners, held, lengths, left = map(np.concatenate, zip(*parts, strict=True))
        return owners, held, lengths, left

    def weighted(self, signal: int, seconds: float) -> Array:
        """The value that, held over each sample, would move this lag as the signal did."""
        owners, held, lengths, left = self._steps
        pace = self._spec.sample_time / seconds
        weights = np.exp(-pace * left) * -np.expm1(-pace * lengths)
        return np.bincount(owners, weights * held[:, signal]) / np.bincount(owners, weights)
