"""Inputs that make a log informative while keeping the plant away from its limits.

Nothing here is certified: the plant is still unknown. `Room` says when to stop.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from zonotube.hil.checks.limits import bounds, keep_out_depth
from zonotube.hil.checks.region import RegionMap
from zonotube.offline.design import Array, Design, KeepOut, Region, Signal

NEAR = 0.05
"""A limit is near within this part of its state's range."""

_COMFORT = 0.2
"""Inputs are chosen to keep the predicted gaps above this."""
_MOST_COMFORT = 0.45
_CAUTION = 2.0
"""The gaps grow by this multiple of the largest recent prediction error."""
_FORGETTING = 0.97
_DRIFT = 0.25
"""How much of its progress a state that started outside a limit may lose."""

_BLENDS = np.array([1.0, 0.75, 0.5, 0.25, 0.1])
_LEAST_BLEND_OUTSIDE = 0.25
_LOOK_AHEAD = 8
_FIRST_AMPLITUDE = 0.12
_BLIND_LEVELS = 3
_RIDGE = 1e-3
_INPUT_WEIGHT = 0.1
_RICCATI_STEPS = 20


class Room:
    """The gaps from a state to each limit, keep-out and the region's edge, as parts of a range."""

    def __init__(
        self, states: Sequence[Signal], keep_outs: Sequence[KeepOut], region: Region | None
    ) -> None:
        self.lower, self.upper = bounds(states)
        self.convex = not keep_outs and region is None
        self._keep_outs = keep_outs
        self._region = region and RegionMap(region, np.zeros(len(region.E)))
        self._names = [
            f"the {side} limit of {signal.name}, {limit:g} {signal.unit}".rstrip()
            for side, limits in (("lower", self.lower), ("upper", self.upper))
            for signal, limit in zip(states, limits, strict=True)
        ]
        self._names += [f"keep-out {number + 1}" for number in range(len(keep_outs))]
        self._names += ["the edge of the region"]
        self._first: Array | None = None
        self._best: Array | float = -np.inf

    def gaps(self, x: Array) -> Array:
        """A row for each state in x. A gap is negative beyond its limit."""
        width = self.upper - self.lower
        columns = [(x - self.lower) / width, (self.upper - x) / width]
        columns += [(keep_out_depth(each, x)[:, None] - 1) / 2 for each in self._keep_outs]
        if self._region:
            levels = np.array([0, NEAR, 2 * NEAR, _COMFORT])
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


class _Excitation:
    """Random levels, softened toward a backup law as far as the predicted gaps need."""

    def __init__(self, room: Room, inputs: Sequence[Signal], hold: int, seed: int) -> None:
        self._room = room
        self._lower, self._upper = bounds(inputs)
        self._hold = hold
        self._rng = np.random.default_rng(seed)
        self._step = 0

    def _random_level(self) -> Array:
        """In [-1, 1], and more often near the ends, which say the most about a plant."""
        uniform = self._rng.uniform(-1, 1, len(self._lower))
        return np.copysign(np.sqrt(np.abs(uniform)), uniform)

    def _clip(self, u: Array) -> Array:
        return np.clip(u, self._lower, self._upper)

    def _safest(
        self,
        x: Array,
        candidates: Array,
        predict: Callable[[Array, Array], Array],
        backup: Callable[[Array, Array], Array],
        comfort: float = _COMFORT,
    ) -> Array:
        """The first candidate after which `backup(x, last u)` crowds the limits least."""
        inputs = candidates
        path = [predict(np.tile(x, (len(inputs), 1)), inputs)]
        for _ in range(_LOOK_AHEAD):
            inputs = backup(path[-1], inputs)
            path.append(predict(path[-1], inputs))
        gaps = self._room.gaps(np.vstack(path)).reshape(len(path), len(inputs), -1)
        crowding = (np.maximum(comfort - gaps, 0) ** 2).sum(axis=(0, 2))
        chosen: Array = candidates[int(crowding.argmin())]
        return chosen


class OpenLoopExcitation(_Excitation):
    """Aims at each level for `hold` samples. It starts gently, and fits a model as it goes.

    In one sample an input moves by at most the part `move` of its range.
    """

    def __init__(
        self,
        room: Room,
        inputs: Sequence[Signal],
        disturbances: Sequence[Signal],
        hold: int,
        move: float,
        seed: int,
    ) -> None:
        super().__init__(room, inputs, hold, seed)
        d_lower, d_upper = bounds(disturbances)
        lower = np.concatenate([room.lower, self._lower, d_lower, [-1.0]])
        upper = np.concatenate([room.upper, self._upper, d_upper, [1.0]])
        self._middle, self._half = (upper + lower) / 2, (upper - lower) / 2
        self._x = slice(len(room.lower))
        self._u = slice(len(room.lower), len(room.lower) + len(inputs))
        self._gram = _RIDGE * np.eye(len(lower))
        self._moments = np.zeros((len(lower), len(room.lower)))
        self._move = move * (self._upper - self._lower)
        self._blind_samples = max(len(lower), _BLIND_LEVELS * (hold - 1))
        self._input = self._middle[self._u]
        self._fit: Array = self._moments.T.copy()
        self._surprise = 0.0
        self._seen = 0
        self._last: Array | None = None
        self._home: Array | None = None
        self._level = np.zeros(len(inputs))

    def choose(self, x: Array, d: Array, continues: bool) -> tuple[Array, bool]:
        """The next input, and whether it belongs in the log: here, always.

        `continues` says that the last input was held for exactly one sample.
        """
        z = (np.concatenate([x, self._middle[self._u], d, [1.0]]) - self._middle) / self._half
        if self._home is None:
            self._home = np.zeros(len(x)) if self._room.convex else z[self._x].copy()
        if continues and self._last is not None:
            self._learn(self._last, z[self._x] - self._last[self._x])
        blind = self._seen < self._blind_samples
        if self._step % (self._blind_samples // len(z) if blind else self._hold) == 0:
            self._level = self._random_level()
        self._step += 1
        if blind:
            u = self._middle[self._u] + _FIRST_AMPLITUDE * self._level * self._half[self._u]
            u = self._reachable(u, self._input)
        else:
            u = self._steer(x, z, min(1.0, _FIRST_AMPLITUDE * (self._seen / len(z)) ** 1.5))
        z[self._u] = (u - self._middle[self._u]) / self._half[self._u]
        self._last, self._input = z, u
        return u, True

    def _learn(self, z: Array, change: Array) -> None:
        """Add a transition to the least-squares fit. Scaled, a state's range is 2."""
        if self._seen >= self._blind_samples:
            error = float(np.abs(change - self._fit @ z).max()) / 2
            self._surprise = max(error, _FORGETTING * self._surprise)
        self._gram += np.outer(z, z)
        self._moments += np.outer(z, change)
        self._fit = np.asarray(np.linalg.solve(self._gram, self._moments)).T
        self._seen += 1

    def _reachable(self, u: Array, last: Array) -> Array:
        return self._clip(np.clip(u, last - self._move, last + self._move))

    def _steer(self, x: Array, z: Array, amplitude: float) -> Array:
        assert self._home is not None
        x_half, u_half, u_middle = self._half[self._x], self._half[self._u], self._middle[self._u]
        home = self._middle[self._x] + self._home * x_half
        fit = self._fit
        a, b = np.eye(len(x)) + fit[:, self._x], fit[:, self._u]
        drift = fit[:, self._x] @ self._home + fit[:, self._u.stop :] @ z[self._u.stop :]
        gain, offset = _regulator(a, b, drift)

        def predict(states: Array, inputs: Array) -> Array:
            scaled = (states - home) / x_half @ a.T + (inputs - u_middle) / u_half @ b.T + drift
            return np.asarray(home + np.clip(scaled, -1e3, 1e3) * x_half)

        def backup(states: Array, last: Array) -> Array:
            scaled = (states - home) / x_half @ gain.T + offset
            return self._reachable(u_middle + scaled * u_half, last)

        # Far outside, the model may well be wrong, so the excitation never fades there.
        outside = (x < self._room.lower).any() or (x > self._room.upper).any()
        blends = amplitude * (_BLENDS[_BLENDS >= _LEAST_BLEND_OUTSIDE] if outside else _BLENDS)
        calm = backup(x, self._input)
        wanted = self._reachable(u_middle + self._level * u_half, self._input)
        candidates = self._clip(calm + blends[:, None] * (wanted - calm))
        comfort = min(_COMFORT + _CAUTION * self._surprise, _MOST_COMFORT)
        return self._safest(x, candidates, predict, backup, comfort)


class ClosedLoopExcitation(_Excitation):
    """A design's feedback law for `hold` samples, then a random kick for one, and so on."""

    def __init__(self, room: Room, design: Design, hold: int, seed: int) -> None:
        super().__init__(room, design.inputs, hold, seed)
        self._design = design

    def choose(self, x: Array, d: Array, continues: bool) -> tuple[Array, bool]:
        """The next input, and whether it is the law's own: neither a kick nor clipped."""
        design, model, reference = self._design, self._design.model, self._design.reference
        feedforward = reference.u + design.feedforward @ (d - reference.d)

        def law(states: Array) -> Array:
            return feedforward + (states - reference.x) @ design.gain.T

        def predict(states: Array, inputs: Array) -> Array:
            return states @ model.A.T + inputs @ model.B.T + model.E @ d + model.c

        self._step += 1
        calm = self._clip(law(x))
        if self._step % (self._hold + 1):
            return calm, bool((calm == law(x)).all())
        kick = self._lower + (self._random_level() + 1) / 2 * (self._upper - self._lower)
        candidates = self._clip(calm + _BLENDS[:, None] * (kick - calm))
        return self._safest(x, candidates, predict, lambda x, _: self._clip(law(x))), False


def _regulator(a: Array, b: Array, drift: Array) -> tuple[Array, Array]:
    """The finite-horizon LQR law `gain x + offset` for `x⁺ = a x + b u + drift`."""
    n, m = b.shape
    a = np.block([[a, drift[:, None]], [np.zeros(n), 1.0]])
    b = np.vstack([b, np.zeros(m)])
    value = stage = np.diag([1.0] * n + [0.0])
    for _ in range(_RICCATI_STEPS):
        curvature = _INPUT_WEIGHT * np.eye(m) + b.T @ value @ b
        gain = -np.linalg.lstsq(curvature, b.T @ value @ a)[0]
        value = stage + a.T @ value @ (a + b @ gain)
    return np.asarray(gain[:, :n]), np.asarray(gain[:, n])
