"""An observer for a known model, with outer bounds on its error and on its innovation.

With N = (I - L C) A, the error moves as `e⁺ = N e + (I - L C) w - L v`, plus rounding. Nothing
bounds the first error, so it is recovered from a window of innovations: see `Observer`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, orth, solve_discrete_are

from zonotube.offline.control.reference import Frame
from zonotube.offline.control.rounding import Reserve
from zonotube.offline.control.rows import power_of_two
from zonotube.offline.design import Array, Loop, Observer
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.invariant import minimal_reach, spectral_radius
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import LEAST_SLACK, MAX_WINDOW, RANK

_START = 0.02
"""What the window leaves of the first error is at most this part of each bound."""
_QUICK_WINDOW = 300
_DISTRUST = (0.0, *np.logspace(-3, 3, 7))


@dataclass(frozen=True)
class Estimate:
    """`residual` is the box around the innovation, scaled. Outer."""

    observer: Observer
    residual: Array


def find_estimate(
    spec: Spec, frame: Frame, plant: Loop, noise: Array, reserve: Reserve | None, part: float
) -> Estimate:
    """The Kalman observer for the scaled `noise`, made faster if it would take long to start.

    `part` scales the sensors' noise. Without a `reserve`, rounding is left out.
    """
    assert spec.C is not None
    n = frame.lift.states
    scale = power_of_two(np.abs(spec.C) @ frame.scale.x[:n])
    A, C = plant.A[:n, :n], spec.C * frame.scale.x[:n] / scale[:, None]
    _check_observable(spec, A, C)
    reference = spec.C @ frame.reference.x[:n]
    sensor = part * np.array([output.noise for output in spec.outputs]) / scale
    sensor += 1e-15 * n * np.abs(spec.C) @ np.abs(frame.reference.x[:n]) / scale
    slack = remembered = np.full(n, LEAST_SLACK)
    if reserve is not None:
        sensor += reserve.epsilon * (2 * np.abs(reference) / scale + 3)
        sensor += reserve.gamma * (2 * np.abs(C).sum(axis=1) + 2)
        slack = reserve.slack[:n]
        remembered = slack + np.abs(plant.A[:n, n:]) @ reserve.rounding.state[n:]
    errors = _Errors(A, C, np.hstack([noise, np.diag(remembered)]), sensor + 1e-12, slack)

    found = []
    for distrust in _DISTRUST:
        gain = errors.kalman(distrust)
        if gain is not None and (bounds := errors.bounds(gain)) is not None:
            error, residual, window, recovery = bounds
            start = np.linalg.pinv(C).astype(np.float64)
            observer = Observer(
                spec.outputs, spec.C, reference, scale, gain, start, error, window, recovery
            )
            found.append(Estimate(observer, residual))
            if window <= _QUICK_WINDOW:
                break
    if not found:
        raise NotCertifiable(Finding("no_observer", window=MAX_WINDOW), "observer")
    # A faster start is worth a slightly larger error, and no more.
    largest = 1.25 * found[0].observer.error
    return [estimate for estimate in found if (estimate.observer.error <= largest).all()][-1]


def _check_observable(spec: Spec, A: Array, C: Array) -> None:
    # A - I has the same unobservable states, and stays well scaled under fast sampling.
    step = A - np.eye(len(A))
    step /= np.abs(step).max() or 1.0
    seen = orth(C.T, RANK)
    for _ in range(len(A) - 1):
        seen = orth(np.hstack([seen, step.T @ seen]), RANK)
    hidden = np.linalg.norm(null_space(seen.T), axis=1) if seen.size else np.ones(len(A))
    names = [state.name for state, size in zip(spec.states, hidden, strict=True) if size > 1e-6]
    if names:
        raise NotCertifiable(Finding("unobservable", names=names, one=len(names) == 1), "observer")


@dataclass(frozen=True)
class _Errors:
    """`process` generates what the prediction misses, and `slack` bounds the update's rounding."""

    A: Array
    C: Array
    process: Array
    sensor: Array
    slack: Array

    def kalman(self, distrust: float) -> Array | None:
        """The gain, with `distrust` times the sensors' noise added to that of every state."""
        A, C = self.A, self.C
        extra = self.slack**2 + (distrust * self.sensor.max()) ** 2
        Q, R = self.process @ self.process.T + np.diag(extra), np.diag(self.sensor**2)
        size = max(Q.max(), R.max())
        try:
            P = solve_discrete_are(A.T, C.T, Q / size, R / size)
            gain: Array = np.linalg.solve(C @ P @ C.T + R / size, C @ P).T
        except (np.linalg.LinAlgError, ValueError):
            return None
        return gain if spectral_radius(A - gain @ C @ A) < 1 else None

    def bounds(self, gain: Array) -> tuple[Array, Array, int, Array] | None:
        """The error, the innovation, the window and the recovery. None if no window will do."""
        A, C, n = self.A, self.C, len(self.A)
        kept = np.eye(n) - gain @ C
        pushes = np.hstack([kept @ self.process, gain * self.sensor, np.diag(self.slack)])
        watched = np.vstack([np.eye(n), C @ A])
        reach = minimal_reach(kept @ A, watched, pushes).sum(axis=1)
        reach[n:] += np.abs(C @ self.process).sum(axis=1) + self.sensor
        error, residual = np.split((1 + _START) * reach, [n])

        # The innovations show A e₀ through these blocks, each within twice the residual.
        blocks = [C]
        while len(blocks) < 3 * n:
            blocks.append(blocks[-1] @ A @ kept)
        best = None
        for count in (n, 2 * n, 3 * n):
            shown, sizes = np.vstack(blocks[:count]), np.tile(residual, count)
            recovery = np.linalg.pinv(shown / sizes[:, None]) / sizes
            if np.abs(np.eye(n) - recovery @ shown).sum(axis=1).max() > 1e-3:
                continue
            first, left, window = 2.1 * (np.abs(recovery) @ sizes).max(), kept, 1
            while (
                window < count
                or (first * np.abs(watched @ left).sum(axis=1) > reach * _START / 2).any()
            ):
                left, window = kept @ A @ left, window + 1
                if window > MAX_WINDOW:
                    break
            else:
                if best is None or window < best[2]:
                    best = error, residual, window, recovery
        return best
