"""The planner's linear law, away from every limit: its gain, its speed, and what that costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from zonotube.offline.design import Array
from zonotube.offline.planner.plant import Plant
from zonotube.offline.planner.riccati import riccati
from zonotube.offline.polytopes.invariant import spectral_radius

RISEN = 1 - np.exp(-1)
_LONGEST_STEP = 2**16
_FREQUENCIES = np.exp(1j * np.geomspace(1e-4, np.pi, 120))


@dataclass(frozen=True)
class Law:
    """`u = gain @ z` minimises a cost, and an offset c from it adds `cᵀ weight c` to that."""

    plant: Plant
    gain: Array
    weight: Array

    @classmethod
    def of(cls, plant: Plant, cost: Array) -> Law | None:
        """`cost` is the stage's quadratic form over [z; u]. None where no law is stable."""
        A, B, n = plant.A, plant.B, len(plant.A)
        Q, R, cross = cost[:n, :n], cost[n:, n:], cost[n:, :n]
        try:
            cancelled = np.linalg.solve(R, cross)
            P = riccati(A - B @ cancelled, B, Q - cross.T @ cancelled, R)
            weight = R + B.T @ P @ B
            gain = -np.linalg.solve(weight, B.T @ P @ A + cross).astype(np.float64)
            law = cls(plant, gain, (weight + weight.T) / 2)
            np.linalg.cholesky(law.weight)
        except np.linalg.LinAlgError:
            return None
        return law if spectral_radius(law.theta) < 1 else None

    @cached_property
    def theta(self) -> Array:
        return self.plant.A + self.plant.B @ self.gain

    def steps_to(self, part: float, moves: Array, watched: Array) -> float:
        """The samples until each column of `moves`, a change of the steady z, has made `part` of
        the way along its row of `watched`."""
        left, power = moves[None], self.theta
        while True:
            shares = np.einsum("jz,kzj->kj", watched, left) / np.diag(watched @ moves)
            if (shares < 1 - part).any(axis=0).all() or len(left) >= _LONGEST_STEP:
                break
            left, power = np.concatenate([left, power @ left]), power @ power
        shares[-1] = np.minimum(shares[-1], np.nextafter(1 - part, 0))
        after, which = (shares < 1 - part).argmax(axis=0), np.arange(shares.shape[1])
        high, low = shares[after - 1, which], shares[after, which]
        return float(np.max(after - (1 - part - low) / (high - low)))


@dataclass(frozen=True)
class ClosedLoop:
    """A law with its estimator. `by_load` is how the steady [z; u] moves with the loads."""

    law: Law
    correction: Array
    by_load: Array

    @cached_property
    def _controller(self) -> tuple[Array, Array, Array, Array]:
        """From the measurement to the input, with the prediction of [z; w] for its state."""
        (A, B, C), gain, n = self.law.plant.with_loads, self.law.gain, len(self.law.theta)
        whole = np.hstack([gain, self.by_load[n:] - gain @ self.by_load[:n]])
        kept, moved = np.eye(len(A)) - self.correction @ C, A + B @ whole
        return moved @ kept, moved @ self.correction, whole @ kept, whole @ self.correction

    def _around(self, model: Array) -> Array:
        """The loop over [z; the prediction], for a plant's [A B]."""
        (A, B, C, D), sensors = self._controller, self.law.plant.C
        states, inputs = np.split(model, [len(model)], axis=1)
        return np.block([[states + inputs @ D @ sensors, inputs @ C], [B @ sensors, A]])

    @cached_property
    def _noise(self) -> tuple[Array, Array, Array]:
        """Over [z; the prediction; the innovation]: the loop, its covariance, and [z; u]."""
        plant, (_, B, C, D) = self.law.plant, self._controller
        pushed = np.vstack([plant.A @ plant.quiet_gain + plant.B @ D, B])
        loop = np.hstack([self._around(np.hstack([plant.A, plant.B])), pushed])
        loop = np.pad(loop, ((0, pushed.shape[1]), (0, 0)))
        noise = block_diag(np.zeros((len(pushed),) * 2), plant.innovation)
        read = np.linalg.pinv(plant.C)
        z = np.hstack([np.eye(len(plant.A), len(pushed)), read])
        covariance = riccati(loop.T, np.zeros((len(loop), 1)), noise, np.eye(1))
        return loop, covariance, np.vstack([z, np.hstack([D @ plant.C, C, D])])

    def deviation(self, rows: Array) -> Array:
        """The standard deviation that the noise gives each row over [z; u]."""
        _, covariance, signals = self._noise
        variance: Array = np.sum(rows @ signals @ covariance * (rows @ signals), axis=1)
        return np.sqrt(np.abs(variance))

    @property
    def movement(self) -> Array:
        """The standard deviation of each input's change in one step."""
        loop, covariance, signals = self._noise
        u = signals[len(self.law.theta) :]
        variance = 2 * u @ (covariance - loop @ covariance) @ u.T
        return np.sqrt(np.abs(np.diag(variance)))

    @property
    def sensitivity(self) -> float:
        """The peak of an input's sensitivity: its loop stays 1 / that from instability."""
        plant, (A, B, C, D) = self.law.plant, self._controller
        at = _FREQUENCIES[:, None, None]
        forward = plant.C @ np.linalg.solve(at * np.eye(len(plant.A)) - plant.A, plant.B[None])
        back = C @ np.linalg.solve(at * np.eye(len(A)) - A, B[None]) + D
        closed = np.linalg.inv(np.eye(len(D)) - back @ forward)
        return float(np.abs(np.diagonal(closed, axis1=1, axis2=2)).max())

    def withstands(self, factor: float) -> float:
        """The part of the other models that it keeps stable, at `factor` times their error."""
        plant = self.law.plant
        own = np.hstack([plant.A, plant.B])
        loops = (self._around(own + factor * (other - own)) for other in plant.others)
        return float(np.mean([spectral_radius(loop) < 1 for loop in loops] or [True]))
