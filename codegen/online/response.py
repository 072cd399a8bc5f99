"""A plan's path as a linear map of its first state and its offsets; see runtime/c/qp/response.c."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Loop

BITS = 256
"""Powers of Θ are taken in integers with this many binary places, so only their last rounding to
a float is an error worth counting."""


@dataclass(frozen=True)
class Response:
    """Stage k is `free[k] @ s₀ + Σ_{j<=k} forced[k - j] @ c_j`: [ū_k; rows; z_{k+1}]."""

    free: Array
    forced: Array

    def by_offsets(self) -> Array:
        """The matrix from all the offsets to all the stages."""
        horizon, size, inputs = self.forced.shape
        blocks = np.zeros((horizon, size, horizon, inputs))
        for k in range(horizon):
            blocks[k:, :, k] = self.forced[: horizon - k]
        return blocks.reshape(horizon * size, -1)


def respond(loop: Loop, row_map: Array, entries: int, horizon: int, fed: bool = False) -> Response:
    """`loop` is over s, `row_map` takes [s; u] to the rows, and z is the first `entries` of s.

    With `fed`, s₀ is [d; s; u₀], and the offsets act a stage later. u₀ is the first input with F d
    in it, as the first stage's input and rows have it.
    """
    n, m = loop.B.shape
    step, gain = _fixed(np.hstack([loop.A, loop.B])), _fixed(loop.K)
    rows, sizes = _fixed(row_map), [fed * loop.F.shape[1], n, fed * m, m]
    d, state, first, offset = np.split(_fixed(np.eye(sum(sizes))), np.cumsum(sizes[:-1]))
    stages = []
    for stage in range(horizon):
        if stage < fed:
            inputs, nominal = first, first - (_fixed(loop.F) @ d >> BITS)
        else:
            inputs = nominal = (gain @ state >> BITS) + (stage == fed) * offset
        limited = rows @ np.vstack([state, inputs]) >> BITS
        state = step @ np.vstack([state, nominal]) >> BITS
        stages.append(np.vstack([inputs, limited, state[:entries]]))
    path = np.array(np.array(stages) / 2**BITS, dtype=np.float64)
    return Response(path[..., :-m], path[..., -m:])


def _fixed(matrix: Array) -> NDArray[Any]:
    values = [round(Fraction(value) * 2**BITS) for value in matrix.ravel()]
    return np.array(values, dtype=object).reshape(matrix.shape)
