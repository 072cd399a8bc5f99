"""Inputs that make a log informative while keeping the plant away from its limits.

Nothing here is certified: the plant is still unknown. `Room` says when to stop.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from zonotube.hil.checks.limits import bounds
from zonotube.hil.runs.room import COMFORT, NEAR, Actuators, Room
from zonotube.offline.design import Array, Design, Signal

_MOST_COMFORT = 0.45
_CAUTION = 2.0
"""The gaps grow by this multiple of the largest recent prediction error."""
_FORGETTING = 0.97

_BLENDS = np.array([1.0, 0.75, 0.5, 0.25, 0.1])
_LEAST_BLEND_OUTSIDE = 0.25
_LOOK_AHEAD = 8
_FIRST_AMPLITUDE = 0.12
_BLIND_LEVELS = 3
_RIDGE = 1e-3
_INPUT_WEIGHT = 0.1
_RICCATI_STEPS = 20

LONGEST_DELAY = 40
"""The most samples of dead time that a recording looks for."""
_CLEARLY = 0.4
"""A fit is clearly better than another if it leaves this part of its squared error."""
_SPARE_ROWS = 5
_PATIENT_GROWTH = 0.05
"""Until an input is seen to act, its amplitude gains this part of the first in each sample."""


class _Excitation:
    """Random levels, softened toward a backup law as far as the predicted gaps need."""

    def __init__(self, room: Room, actuators: Actuators, hold: int, seed: int) -> None:
        self._room = room
        self._actuators = actuators
        self._lower, self._upper, self._input = actuators.lower, actuators.upper, actuators.first
        self._hold = hold
        self._rng = np.random.default_rng(seed)
        self._step = 0

    def _random_level(self) -> Array:
        """In [-1, 1], and more often near the ends, which say the most about a plant."""
        uniform = self._rng.uniform(-1, 1, len(self._lower))
        return np.copysign(np.sqrt(np.abs(uniform)), uniform)

    def _safest(
        self,
        x: Array,
        candidates: Array,
        predict: Callable[[Array, Array], Array],
        backup: Callable[[Array, Array], Array],
        comfort: float = COMFORT,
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


class _Fits:
    """Least squares for the change of x from z = [x; u; d; 1], once for each dead time of u.

    All is scaled. `fit` is the one in use, whose inputs are `delay` samples old.
    """

    def __init__(self, size: int, states: int, inputs: slice, longest_delay: int) -> None:
        self.seen = self.delay = 0
        self.fit: Array = np.zeros((states, size))
        self.acts = False
        """Whether the inputs clearly explain something."""
        self._inputs = inputs
        still = np.zeros(inputs.stop - inputs.start)
        self._past = deque([still] * (longest_delay + 1), maxlen=longest_delay + 1)
        # The last of each is the fit without inputs.
        self._grams = np.tile(_RIDGE * np.eye(size), (longest_delay + 2, 1, 1))
        self._moments = np.zeros((longest_delay + 2, size, states))
        self._squares = 0.0

    def note(self, u: Array) -> None:
        self._past.appendleft(u)

    @property
    def pending(self) -> list[Array]:
        """The inputs that have yet to act, the oldest first."""
        return list(self._past)[: self.delay][::-1]

    def learn(self, z: Array, change: Array) -> float:
        """Add the transition from z under the last input noted. Returns its prediction error."""
        rows = np.tile(z, (len(self._grams), 1))
        rows[:, self._inputs] = [*self._past, np.zeros_like(self._past[0])]
        error = float(np.abs(change - self.fit @ rows[self.delay]).max())
        self._grams += rows[:, :, None] * rows[:, None, :]
        self._moments += rows[:, :, None] * change
        self._squares += float(change @ change)
        self.seen += 1
        fits = np.linalg.solve(self._grams, self._moments)
        left = self._squares - (fits * self._moments).sum(axis=(1, 2))
        if self.seen >= len(z) + _SPARE_ROWS:
            best = int(left[: min(len(left) - 1, self.seen - len(z))].argmin())
            self.delay = best if left[best] < _CLEARLY * left[0] else 0
            self.acts = bool(left[self.delay] < _CLEARLY * left[-1])
        self.fit = np.asarray(fits[self.delay].T)
        return error


class OpenLoopExcitation(_Excitation):
    """Aims at each level for `hold` samples. It starts gently, and fits a model as it goes.

    With `longest_delay`, it stays gentle for as many samples or until an input is seen to act, and
    steers by where the inputs that are on their way will have taken the state.
    """

    def __init__(
        self,
        room: Room,
        actuators: Actuators,
        disturbances: Sequence[Signal],
        hold: int,
        seed: int,
        longest_delay: int = 0,
    ) -> None:
        super().__init__(room, actuators, hold, seed)
        d_lower, d_upper = bounds(disturbances)
        lower = np.concatenate([room.lower, self._lower, d_lower, [-1.0]])
        upper = np.concatenate([room.upper, self._upper, d_upper, [1.0]])
        self._middle, self._half = (upper + lower) / 2, (upper - lower) / 2
        self._x = slice(len(room.lower))
        self._u = slice(len(room.lower), len(room.lower) + len(self._lower))
        self._fits = _Fits(len(lower), len(room.lower), self._u, longest_delay)
        self._blind_samples = max(len(lower), _BLIND_LEVELS * (hold - 1))
        self._patience = longest_delay and longest_delay + len(lower) + _SPARE_ROWS
        self._waited = 0
        self._surprise = 0.0
        self._last: Array | None = None
        self._home: Array | None = None
        self._level = np.zeros(len(self._lower))

    def choose(self, x: Array, d: Array, continues: bool) -> tuple[Array, bool]:
        """The next input, and whether it belongs in the log: here, always.

        `continues` says that the last input was held for exactly one sample.
        """
        fits, middle, half = self._fits, self._middle[self._u], self._half[self._u]
        z = (np.concatenate([x, middle, d, [1.0]]) - self._middle) / self._half
        if self._home is None:
            self._home = np.zeros(len(x)) if self._room.convex else z[self._x].copy()
        if continues and self._last is not None:
            error = fits.learn(self._last, z[self._x] - self._last[self._x])
            if fits.seen > self._blind_samples + self._waited:
                # Scaled, a state's range is 2.
                self._surprise = max(error / 2, _FORGETTING * self._surprise)
        blind = fits.seen < self._blind_samples
        if self._step % (self._blind_samples // len(z) if blind else self._hold) == 0:
            self._level = self._random_level()
        self._step += 1
        if not blind and (fits.acts or self._room.gaps(x[None]).min() < 2 * NEAR):
            self._patience = 0
        if blind or fits.seen < self._patience:
            self._waited += not blind
            amplitude = _FIRST_AMPLITUDE * (1 + _PATIENT_GROWTH * self._waited)
            u = self._actuators.reachable(middle + amplitude * self._level * half, self._input)
        else:
            growth = ((fits.seen - self._waited) / len(z)) ** 1.5
            u = self._steer(self._foreseen(x, z), z, min(1.0, _FIRST_AMPLITUDE * growth))
        u = self._actuators.allowed(u, self._input, x)
        z[self._u] = (u - middle) / half
        fits.note(z[self._u])
        self._last, self._input = z, u
        return u, True

    def _foreseen(self, x: Array, z: Array) -> Array:
        """The state on which the next input will begin to act."""
        ahead = z.copy()
        for u in self._fits.pending:
            ahead[self._u] = u
            ahead[self._x] = np.clip(ahead[self._x] + self._fits.fit @ ahead, -1e3, 1e3)
        return np.asarray(x + (ahead - z)[self._x] * self._half[self._x])

    def _steer(self, x: Array, z: Array, amplitude: float) -> Array:
        assert self._home is not None
        x_half, u_half, u_middle = self._half[self._x], self._half[self._u], self._middle[self._u]
        home = self._middle[self._x] + self._home * x_half
        fit = self._fits.fit
        a, b = np.eye(len(x)) + fit[:, self._x], fit[:, self._u]
        drift = fit[:, self._x] @ self._home + fit[:, self._u.stop :] @ z[self._u.stop :]
        gain, offset = _regulator(a, b, drift)

        def predict(states: Array, inputs: Array) -> Array:
            scaled = (states - home) / x_half @ a.T + (inputs - u_middle) / u_half @ b.T + drift
            return np.asarray(home + np.clip(scaled, -1e3, 1e3) * x_half)

        def backup(states: Array, last: Array) -> Array:
            scaled = (states - home) / x_half @ gain.T + offset
            return self._actuators.reachable(u_middle + scaled * u_half, last)

        # Far outside, the model may well be wrong, so the excitation never fades there.
        outside = (x < self._room.lower).any() or (x > self._room.upper).any()
        blends = amplitude * (_BLENDS[_BLENDS >= _LEAST_BLEND_OUTSIDE] if outside else _BLENDS)
        calm = backup(x, self._input)
        wanted = self._actuators.reachable(u_middle + self._level * u_half, self._input)
        candidates = self._actuators.clip(calm + blends[:, None] * (wanted - calm))
        comfort = min(COMFORT + _CAUTION * self._surprise, _MOST_COMFORT)
        return self._safest(x, candidates, predict, backup, comfort)


class ClosedLoopExcitation(_Excitation):
    """A design's feedback law for `hold` samples, then a random kick for one, and so on."""

    def __init__(
        self, room: Room, actuators: Actuators, design: Design, hold: int, seed: int
    ) -> None:
        super().__init__(room, actuators, hold, seed)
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
        clip = self._actuators.clip
        u = calm = self._actuators.reachable(law(x), self._input)
        if kicks := self._step % (self._hold + 1) == 0:
            kick = self._lower + (self._random_level() + 1) / 2 * (self._upper - self._lower)
            blends = calm + _BLENDS[:, None] * (kick - calm)
            candidates = self._actuators.reachable(blends, self._input)
            u = self._safest(x, candidates, predict, lambda x, _: clip(law(x)))
        self._input = self._actuators.allowed(u, self._input, x)
        return self._input, not kicks and bool((self._input == law(x)).all())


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
