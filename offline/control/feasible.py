"""The states and first inputs that begin a valid plan, in floating point. No limit rests on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Box, Growing, Loop, Rows, Slabs
from zonotube.offline.polytopes.lp import LinearProgram


@dataclass(frozen=True)
class Feasible:
    """`slabs` are over [z; u₀; θ; c₁ … c_{N-1}], and `limits` bound [z; u₀]. All is scaled."""

    slabs: Slabs
    limits: Box
    following: Array
    """The next z."""

    @classmethod
    def of(
        cls, loop: Loop, rows: Rows | None, growing: Growing, omega: Slabs, limits: Box
    ) -> Feasible:
        """`loop` is over [z; θ]."""
        size, m = loop.B.shape
        n, horizon = len(limits.lower) - m, len(growing.stages.lower)
        variables = np.eye(size + horizon * m)
        z, u, theta, *offsets = np.split(variables, [n, n + m, *range(size + m, len(variables), m)])
        s, path = np.vstack([z, theta]), []
        for stage in range(horizon):
            u = loop.K @ s + offsets[stage - 1] if stage else u
            mixed = u[:0] if rows is None else rows.states @ s[:n] + rows.inputs @ u
            s = loop.A @ s + loop.B @ u
            path.append(np.vstack([u, mixed, s[:n]]))
        later = slice(len(path[0]) - n, None)
        slabs = Slabs(
            np.vstack([*path, omega.normals @ s])[later],
            np.r_[growing.stages.lower.ravel(), omega.lower + growing.margins][later],
            np.r_[growing.stages.upper.ravel(), omega.upper - growing.margins][later],
        )
        return cls(slabs, limits, path[0][later])

    def extents(self, entries: Sequence[int]) -> Box:
        """How far a certified step can take each of these entries of z."""
        program = _Section(self, np.eye(len(self.limits.lower)))
        aims = self.following[list(entries), : len(self.limits.lower)]
        least, most = (np.array([program.most(sign * aim)[0] for aim in aims]) for sign in (-1, 1))
        return Box(-least, most)

    def alone(self, states: int) -> Box:
        """How far each of the first `states` entries of z can be, with the others at zero."""
        axes, size = np.eye(len(self.limits.lower)), len(self.following)
        sections = [_Section(self, np.vstack([axis, axes[size:]]).T) for axis in axes[:states]]
        least, most = (
            np.array([section.most(sign * axes[i])[0] for i, section in enumerate(sections)])
            for sign in (-1, 1)
        )
        return Box(-least, most)

    def holds(self, steady: Array, aims: Array) -> tuple[Array, Array, Array]:
        """Of the [z; u] = `steady @ τ` that begin a plan: the most of each of `aims` over [z; u].

        With it come a normal over [z; u] and a bound, which every first step keeps and which stop
        it there. The normal is zero where the limits of [z; u] themselves do.
        """
        program = _Section(self, steady)
        found = [program.most(aim) for aim in aims]
        values, weights = (np.array(part) for part in zip(*found, strict=True))
        bounds = np.sum(weights * np.where(weights > 0, self.slabs.upper, self.slabs.lower), axis=1)
        return values, weights @ self.slabs.normals[:, : len(steady)], bounds


class _Section:
    """The plans whose [z; u₀] is `span @ τ`."""

    def __init__(self, feasible: Feasible, span: Array) -> None:
        slabs, limits = feasible.slabs, feasible.limits
        first, rest = np.split(slabs.normals, [len(span)], axis=1)
        self._span = np.pad(span, ((0, 0), (0, rest.shape[1])))
        self._program = LinearProgram(self._span.shape[1])
        self._program.add(self._span, limits.lower, limits.upper)
        self._program.add(np.hstack([first @ span, rest]), slabs.lower, slabs.upper)

    def most(self, aim: Array) -> tuple[float, Array]:
        """The value, and the multipliers of the plan's rows."""
        direction = aim @ self._span
        optimum = self._program.maximize(direction)
        return float(direction @ optimum.point), optimum.multipliers[len(self._span) :]
