"""The search for a gain, and a feed-forward, whose tube takes a small share of every margin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

from zonotube.offline.design import Array, Loop
from zonotube.offline.polytopes.invariant import minimal_reach, spectral_radius

_STARTS = 3
_EFFORTS = np.logspace(-3, 4, 15)
_DOUBLINGS = 11
_UNSTABLE = 1e3
# Each round of the descent is sharper: (order of the norm over the ratios, width of |·|'s kink).
_ROUNDS = ((6.0, 3e-2), (30.0, 3e-3), (200.0, 3e-4))
# The limits that do not decide the share still count a little, so that none is used up needlessly.
_OTHERS = 0.02


@dataclass(frozen=True)
class Room:
    """What the tube must fit into, scaled.

    The tube's reach is taken along each entry of z, each input, each of the `mixed` rows over
    [z; u], and then `directions`. Each row of `weights` turns those reaches into the used part of
    one margin. `noise` and `mismatch` generate the noise and the model's error, `disturbance` is
    the measured disturbance's half-range, and `unseen` is an observer's error along each reach.
    """

    mixed: Array
    directions: Array
    weights: Array
    noise: Array
    mismatch: Array
    disturbance: Array
    unseen: Array

    @property
    def generators(self) -> Array:
        """What no measurement foretells: the noise and the model's error."""
        return np.hstack([self.noise, self.mismatch])

    @cached_property
    def actuated(self) -> Array:
        """The inputs and the mixed rows, over [z; u]."""
        return np.vstack([np.eye(self.mixed.shape[1])[len(self.noise) :], self.mixed])

    def limited(self, loop: Loop) -> Array:
        """[z; u; rows] under the gain. The loop's state may have more entries after z."""
        z = np.eye(len(self.noise), len(loop.A))
        return np.vstack([z, self.actuated @ np.vstack([z, loop.K])])

    def rows(self, loop: Loop) -> Array:
        return np.vstack([self.limited(loop), self.directions])

    def measured(self, loop: Loop) -> Array:
        """The generators of what the feed-forward leaves of the measured disturbance."""
        return (loop.E + loop.B @ loop.F) * self.disturbance

    def pushes(self, loop: Loop) -> Array:
        """The generators of Z_φ, without the slack for rounding."""
        return np.hstack([self.noise, self.mismatch, self.measured(loop)])

    def fed(self, loop: Loop) -> Array:
        """What the feed-forward adds to each reach."""
        n = len(self.noise)
        inputs = np.abs(self.actuated[:, n:] @ loop.F) @ self.disturbance
        return np.concatenate([np.zeros(n), inputs, np.zeros(len(self.directions))])

    def reach(self, loop: Loop, contraction: float = 1.0) -> Array:
        """An estimate of the reach of the smallest set that contracts by `contraction`."""
        terms = minimal_reach(loop.theta / contraction, self.rows(loop), self.pushes(loop))
        reach: Array = terms.sum(axis=1) / contraction + self.fed(loop) + self.unseen
        return reach

    def ratios(self, reach: Array) -> Array:
        return self.weights @ np.minimum(reach, 1e300)

    def share(self, loop: Loop) -> float:
        """An estimate of the minimal tube's share, without the slack for rounding."""
        return float(self.ratios(self.reach(loop)).max())


def regulator(
    A: Array, B: Array, state: Array, inputs: Array, mixed: Array | None = None
) -> Array | None:
    """The linear-quadratic gain, or None where no gain is stable.

    The weights are diagonal, and the squares of the `mixed` rows over [x; u] add to the cost.
    """
    n, cost = len(A), np.diag(np.r_[state, inputs])
    if mixed is not None:
        cost = cost + mixed.T @ mixed
    Q, R, cross = cost[:n, :n], cost[n:, n:], cost[:n, n:]
    try:
        P = solve_discrete_are(A, B, Q, R, s=cross if cross.any() else None)
        gain: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross.T)
        return gain if spectral_radius(A + B @ gain) < 1 else None
    except (np.linalg.LinAlgError, ValueError):
        return None


def regulators(plant: Loop, room: Room, efforts: Array) -> list[Loop]:
    """For each weight on the inputs that has one, the LQR gain of the margins, with its best F."""
    starts = (_starts(plant, room, False, effort[None]) for effort in efforts)
    found = (search(loops[0], room, prescribed=True) for loops in starts if loops)
    return [loop for loop in found if loop is not None]


def quick_search(plant: Loop, room: Room) -> Loop | None:
    """The best of a few linear-quadratic gains, or None where none is stable."""
    return min(_starts(plant, room, False, _EFFORTS[::2]), key=room.share, default=None)


def search(plant: Loop, room: Room, prescribed: bool, contraction: float = 1.0) -> Loop | None:
    """The best loop found, or None where none is stable. With `prescribed`, only F is searched.

    With a `contraction`, the tube and a set that contracts by it must fit together.
    """
    if prescribed and not plant.F.size:
        return plant
    objective = _Objective(plant, _excited(room), prescribed, sorted({contraction, 1.0}))
    starts = sorted(_starts(plant, room, prescribed, _EFFORTS), key=objective.score)
    if not starts:
        return None
    return min([starts[0], *map(objective.descend, starts[:_STARTS])], key=objective.score)


def _excited(room: Room) -> Room:
    """With a trace of noise in every state, so that a mode that the noise misses is damped too."""
    n = len(room.noise)
    trace = 1e-4 * (float(np.abs(room.generators).max()) or 1.0)
    return replace(room, mismatch=np.hstack([room.mismatch, trace * np.eye(n)]))


def _starts(plant: Loop, room: Room, prescribed: bool, efforts: Array) -> list[Loop]:
    n, m = plant.B.shape
    tightness = room.weights.max(axis=0) ** 2
    gains: list[Array | None] = [plant.K]
    if not prescribed:
        state, inputs, rows = np.split(tightness[: n + len(room.actuated)], [n, n + m])
        for effort in efforts:
            mixed = room.mixed * np.sqrt(effort * rows)[:, None]
            gains.append(regulator(plant.A, plant.B, state, effort * inputs, mixed))
    cancelling = -np.linalg.lstsq(plant.B, plant.E)[0].astype(np.float64)
    feeds = [plant.F, cancelling] if plant.F.size else [plant.F]
    loops = [replace(plant, K=K, F=F) for K in gains if K is not None for F in feeds]
    return [loop for loop in loops if spectral_radius(loop.theta) < 1]


@dataclass(frozen=True)
class _Objective:
    plant: Loop
    room: Room
    prescribed: bool
    contractions: list[float]

    def score(self, loop: Loop) -> float:
        ratios = sum(self.room.ratios(self.room.reach(loop, c)) for c in self.contractions)
        return float(np.max(ratios) + _OTHERS * np.mean(ratios))

    def _pack(self, K: Array, F: Array) -> Array:
        return F.ravel() if self.prescribed else np.r_[K.ravel(), F.ravel()]

    def _unpack(self, point: Array) -> Loop:
        K, F = self.plant.K, self.plant.F
        gain = K if self.prescribed else point[: K.size].reshape(K.shape)
        return replace(self.plant, K=gain, F=point[len(point) - F.size :].reshape(F.shape))

    def descend(self, loop: Loop) -> Loop:
        """Quasi-Newton descent on ever sharper smoothings of the score."""
        point = self._pack(loop.K, loop.F)
        for order, kink in _ROUNDS:
            widths = kink * np.minimum(self.room.reach(self._unpack(point)), 1e6) / 16 + 1e-150
            options = {"maxiter": 60 + 10 * len(point), "gtol": 1e-5}
            point = minimize(
                self._smooth, point, (order, widths), "BFGS", jac=True, options=options
            ).x
        return self._unpack(point)

    def _smooth(self, point: Array, order: float, widths: Array) -> tuple[float, Array]:
        """The logarithm of the smoothed score, and its gradient."""
        loop, room = self._unpack(point), self.room
        if not np.isfinite(point).all() or spectral_radius(loop.theta) >= self.contractions[0]:
            return _UNSTABLE, np.zeros(len(point))
        n = len(loop.A)
        acted, by_input = slice(n, n + len(room.actuated)), room.actuated[:, n:]
        sums = [
            _Series(loop.theta / c, room.rows(loop), room.pushes(loop) / c, widths)
            for c in self.contractions
        ]
        feed = np.hypot(by_input @ loop.F * room.disturbance, widths[acted, None])
        reach = np.sum([series.reach for series in sums], axis=0) + room.unseen
        reach[acted] += len(sums) * feed.sum(axis=1)
        ratios = room.weights @ reach
        norm = ratios.max() * np.linalg.norm(ratios / ratios.max(), order)
        value = norm + _OTHERS * ratios.mean()
        pull = ((ratios / norm) ** (order - 1) + _OTHERS / len(ratios)) @ room.weights / value
        by_K = np.zeros(loop.K.shape)
        by_feed = len(sums) * pull[acted, None] * (by_input @ loop.F) * room.disturbance**2 / feed
        by_F = by_input.T @ by_feed
        for c, series in zip(self.contractions, sums, strict=True):
            by_theta, by_rows, by_pushes = series.gradient(pull)
            by_K += loop.B.T @ by_theta / c + by_input.T @ by_rows[acted]
            by_F += loop.B.T @ by_pushes[:, room.generators.shape[1] :] * room.disturbance / c
        return float(np.log(value)), self._pack(by_K, by_F)


class _Series:
    """A smoothed, truncated `Σₖ |rows Θᵏ pushes|`, summed by doubling, with its gradient."""

    def __init__(self, theta: Array, rows: Array, pushes: Array, widths: Array) -> None:
        self._powers = [theta]
        self._count, self._pushes = len(rows), pushes
        while True:
            rows = np.vstack([rows, rows @ self._powers[-1]])
            power = self._powers[-1] @ self._powers[-1]
            if np.abs(power).max() < 1e-5 or len(self._powers) == _DOUBLINGS:
                break
            self._powers.append(power)
        self._rows = rows
        self._terms = (rows @ pushes).reshape(-1, self._count, pushes.shape[1])
        self._sizes = np.sqrt(self._terms**2 + widths[:, None] ** 2)
        self.reach: Array = (self._sizes - widths[:, None]).sum(axis=(0, 2))

    def gradient(self, pull: Array) -> tuple[Array, Array, Array]:
        """The derivatives of `pull @ reach` by Θ, the rows and the pushes."""
        by_terms = (pull[:, None] * self._terms / self._sizes).reshape(len(self._rows), -1)
        by_rows = by_terms @ self._pushes.T
        by_power = np.zeros(self._powers[0].shape)
        for power in reversed(self._powers):
            half = len(by_rows) // 2
            by_power = (
                by_power @ power.T + power.T @ by_power + self._rows[:half].T @ by_rows[half:]
            )
            by_rows = by_rows[:half] + by_rows[half:] @ power.T
        return by_power, by_rows, self._rows.T @ by_terms
