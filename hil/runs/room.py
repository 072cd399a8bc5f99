"""How far a recording may take the states, and which inputs it may apply."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from zonotube.hil.checks.limits import bounds, keep_out_depth
from zonotube.hil.checks.region import RegionMap
from zonotube.offline.design import Array, Constraint, KeepOut, Region, Signal

NEAR = 0.05
"""A limit is near within this part of its state's range."""
COMFORT = 0.2
"""Inputs are chosen to keep the predicted gaps above this."""

_DRIFT = 0.25
"""How much of its progress a state that started outside a limit may lose."""
_INWARD = 1e-6
"""A rate or a constraint is kept by this part of its range, for the sake of rounding."""


class _Side(NamedTuple):
    """`states @ x + inputs @ u <= limit`."""

    text: str
    states: Array
    inputs: Array
    limit: float


def _sides(constraints: Sequence[Constraint]) -> list[_Side]:
    return [
        _Side(row.text, sign * row.states, sign * row.inputs, sign * limit)
        for row in constraints
        for sign, limit in ((1, row.upper), (-1, row.lower))
        if limit is not None
    ]


class Room:
    """The gaps from a state to each limit, constraint, keep-out and the region's edge, as parts of
    a range."""

    def __init__(
        self,
        states: Sequence[Signal],
        keep_outs: Sequence[KeepOut],
        region: Region | None,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        self.lower, self.upper = bounds(states)
        self._sides = _sides([row for row in constraints if not row.inputs.any()])
        self.convex = not keep_outs and region is None
        self._keep_outs = keep_outs
        self._region = region and RegionMap(region, np.zeros(len(region.E)))
        self._names = [
            f"the {side} limit of {signal.name}, {limit:g} {signal.unit}".rstrip()
            for side, limits in (("lower", self.lower), ("upper", self.upper))
            for signal, limit in zip(states, limits, strict=True)
        ]
        self._names += [f"the constraint {side.text}" for side in self._sides]
        self._names += [f"keep-out {number + 1}" for number in range(len(keep_outs))]
        self._names += ["the edge of the region"]
        self._first: Array | None = None
        self._best: Array | float = -np.inf

    def gaps(self, x: Array) -> Array:
        """A row for each state in x. A gap is negative beyond its limit."""
        width = self.upper - self.lower
        columns = [(x - self.lower) / width, (self.upper - x) / width]
        columns += [
            (side.limit - x @ side.states[:, None]) / (np.abs(side.states) @ width)
            for side in self._sides
        ]
        columns += [(keep_out_depth(each, x)[:, None] - 1) / 2 for each in self._keep_outs]
        if self._region:
            levels = np.array([0, NEAR, 2 * NEAR, COMFORT])
            moves = levels[:, None, None] * np.vstack([np.diag(width), -np.diag(width)])
            probes = x[:, None, None] + moves
            inside = self._region.find(probes.reshape(-1, len(width)), restarts=1)
            clear = inside.reshape(probes.shape[:3]).all(axis=2).cumprod(axis=1).sum(axis=1)
            columns.append(np.append(-NEAR, levels)[clear, None])
        return np.hstack(columns)

    def too_near(self, x: Array) -> str | None:
        """Follow the measured states, and name the limit that this one is too near.

        A limit counts as near only after the state has been well clear of it. Until then, a state
        that started within it must not cross it, and one that started beyond must not drift away.
        """
        gaps = self.gaps(x[None])[0]
        self._first = gaps if self._first is None else self._first
        self._best = np.maximum(self._best, gaps)
        drifted = np.maximum(self._first - 2 * NEAR, self._best - _DRIFT)
        lenient = np.where(self._first >= 0, 0.0, drifted)
        lines = np.where(self._best >= 2 * NEAR, NEAR, lenient)
        return self._names[int((gaps - lines).argmin())] if (gaps < lines).any() else None


class Actuators:
    """The inputs' limits, rates and constraints.

    In one sample an input moves by at most its `max_rate`, and by the part `move` of its range.
    `first` is what the first move starts from: `safe` under a rate limit, and else the middle.
    """

    def __init__(
        self,
        inputs: Sequence[Signal],
        sample_time: float,
        constraints: Sequence[Constraint] = (),
        move: float = 1.0,
    ) -> None:
        self.lower, self.upper = bounds(inputs)
        self._width = self.upper - self.lower
        rates = np.array([each.max_rate or np.inf for each in inputs])
        self._move = np.minimum(move * self._width, rates * sample_time * (1 - _INWARD))
        self._sides = _sides([row for row in constraints if row.inputs.any()])
        self.first: Array = (self.lower + self.upper) / 2
        for index, each in enumerate(inputs):
            if each.max_rate and each.safe is not None:
                self.first[index] = each.safe

    def clip(self, u: Array) -> Array:
        return np.clip(u, self.lower, self.upper)

    def reachable(self, u: Array, last: Array) -> Array:
        return self.clip(np.clip(u, last - self._move, last + self._move))

    def allowed(self, u: Array, last: Array, x: Array) -> Array:
        """The reachable input nearest to u that keeps the constraints at x, if there is one."""
        if all(side.states @ x + side.inputs @ u <= side.limit for side in self._sides):
            return u
        # The unknowns are how far each input rises and falls, as parts of its range.
        rows = np.array([side.inputs * self._width for side in self._sides])
        gaps = np.array([side.limit - side.states @ x - side.inputs @ u for side in self._sides])
        scale = np.abs(rows).sum(axis=1)
        rise, fall = self.reachable(self.upper, last) - u, u - self.reachable(self.lower, last)
        most = np.concatenate([rise / self._width, fall / self._width]).clip(0)
        found = linprog(
            np.ones(len(most)),
            np.hstack([rows, -rows]) / scale[:, None],
            gaps / scale - _INWARD,
            bounds=np.column_stack([np.zeros(len(most)), most]),
        )
        if not found.success:
            return u
        return self.reachable(u + np.subtract(*np.split(found.x, 2)) * self._width, last)
