"""How setpoints and the offset estimate steer θ. No limit rests on anything here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.cost import cost_to_go
from zonotube.offline.control.targets import target_gain
from zonotube.offline.design import Array, Box, Cost, Slabs, Tracking, entry_matrix
from zonotube.offline.learn.regression import residuals
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.polytopes.slabs import SlabProgram
from zonotube.offline.tolerances import MOVABLE

_PULL = 10.0
"""Missing the target costs this many times what steering to it does."""
_FREE = 1e-4
"""The relative weight of the directions that no setpoint decides."""
_FASTEST = 0.5
_NOISIER = 1.17
"""How much the estimate may add to the inputs' movement under noise ..."""
_QUIET = 0.005
"""... unless they move by less than this part of their scale in a step."""


def find_tracking(assessment: Assessment, held: Slabs, cost: Cost, offsets: Array) -> Tracking:
    """`offsets` is the weight Ψ of a plan's offsets."""
    loop, frame, steady = assessment.loop, assessment.frame, assessment.steady
    assert steady is not None
    spec = assessment.spec
    n, gain = len(loop.A), target_gain(loop, steady)
    tracked = [i for i, state in enumerate(spec.states) if state.setpoint is not None]
    moved = steady[tracked]
    weight, aim = _aim(moved, cost.state[tracked])
    steering = steady[:n].T @ cost.terminal @ steady[:n] + gain.T @ offsets @ gain
    weight *= (
        _PULL * np.linalg.norm(aim.T @ steering @ aim, 2) / np.linalg.norm(aim.T @ weight @ aim, 2)
    )

    entry, missed = _residual_maps(assessment)
    settling = np.linalg.inv(np.eye(n) - loop.theta)[tracked]
    by_residual = settling @ entry + missed[tracked]
    estimator = _Estimator(assessment, entry, -gain @ aim @ by_residual)
    polytope, scale = SlabProgram(held), frame.scale.x[tracked]
    centre = frame.reference.x[tracked]
    return Tracking(
        steady=steady,
        gain=gain,
        held=held,
        weight=weight,
        aim=aim,
        pace=estimator.pace(_covariance(assessment)),
        by_residual=by_residual,
        by_disturbance=settling @ (loop.E + loop.B @ loop.F),
        setpoints=Box(
            centre - scale * polytope.supports(-moved), centre + scale * polytope.supports(moved)
        ),
    )


def _aim(moved: Array, weights: Array) -> tuple[Array, Array]:
    """The norm on θ, and the θ whose states `moved @ θ` are nearest to given ones in `weights`."""
    _, sizes, right = np.linalg.svd(moved)
    decided, free = np.split(right, [int((sizes >= min(MOVABLE, sizes[0])).sum())])
    roots = np.sqrt(np.maximum(weights / weights.max(), 1e-6))[:, None]
    weighted = roots * moved @ decided.T
    aim = decided.T @ np.linalg.pinv(weighted) * roots.T
    values, axes = np.linalg.eigh(weighted.T @ weighted)
    values = np.maximum(values / values.max(), 1e-6)
    weight = decided.T @ axes * values @ axes.T @ decided
    weight += max(_FREE * values.min(), 1e-7) * free.T @ free
    return (weight + weight.T) / 2, aim


def _residual_maps(assessment: Assessment) -> tuple[Array, Array]:
    """How a residual enters z, and by how much a steady one leaves the estimate off the state."""
    spec, frame, estimate = assessment.spec, assessment.frame, assessment.estimate
    if estimate is None:
        entry = entry_matrix(spec.states, frame.lift.cells, frame.scale.x)
        return entry, np.zeros(entry.shape)
    observer = estimate.observer
    C = observer.C * frame.scale.x[: len(spec.states)] / observer.scale[:, None]
    entry = entry_matrix(spec.states, frame.lift.cells, frame.scale.x, observer.gain)
    return entry, observer.start @ (np.eye(len(C)) - C @ observer.gain)


def _covariance(assessment: Assessment) -> Array:
    """Of a step's residual, scaled: the log's own, or that of uniform noise."""
    learned, frame = assessment.learned, assessment.frame
    if assessment.estimate is not None:
        return np.diag(assessment.estimate.residual**2 / 9)
    spread = learned.noise.generators / np.sqrt(3)
    if (log := learned.transitions) is not None:
        errors = residuals(learned.model, log)
        spread = (errors - errors.mean(axis=0)).T / np.sqrt(len(errors))
    spread = spread / frame.scale.x[: len(spread), None]
    return np.asarray(spread @ spread.T)


@dataclass(frozen=True)
class _Estimator:
    """The loop over [z; ŵ] while no limit is near. `correction @ ŵ` adds to the input."""

    assessment: Assessment
    entry: Array
    correction: Array

    def pace(self, covariance: Array) -> float:
        """The fastest that suits the loop's speed, the noise, and every sampled model."""
        pace = min(_FASTEST, 1 - spectral_radius(self.assessment.loop.theta) ** 2)
        quiet = np.maximum(_NOISIER * self._movement(1e-3 * pace, covariance), _QUIET)
        errors = self._model_errors()
        for _ in range(80):
            # Twice the pace must be stable too: a margin for the models that were not drawn.
            stable = all(spectral_radius(self._loop(2 * pace, error)) < 1 for error in errors)
            if stable and (self._movement(pace, covariance) <= quiet).all():
                break
            pace *= 0.9
        return float(np.float32(pace))

    def _law(self) -> Array:
        return np.hstack([self.assessment.loop.K, self.correction])

    def _noise(self, pace: float) -> Array:
        return np.vstack([self.entry, pace * np.eye(self.entry.shape[1])])

    def _loop(self, pace: float, error: Array | None = None) -> Array:
        """With an `error`, the residual is that times [z; u]."""
        loop, (n, outputs) = self.assessment.loop, self.entry.shape
        kept = np.hstack([np.zeros((outputs, n)), (1 - pace) * np.eye(outputs)])
        matrix = np.vstack([np.hstack([loop.theta, loop.B @ self.correction]), kept])
        if error is None:
            return matrix
        signals = np.vstack([np.eye(n, n + outputs), self._law()])
        return np.asarray(matrix + self._noise(pace) @ error @ signals)

    def _movement(self, pace: float, covariance: Array) -> Array:
        """The standard deviation of each input's change in one step."""
        matrix, noise, law = self._loop(pace), self._noise(pace), self._law()
        pushed = noise @ covariance @ noise.T
        step = law @ (matrix - np.eye(len(matrix)))
        variance = step @ cost_to_go(matrix.T, pushed) @ step.T + law @ pushed @ law.T
        return np.asarray(np.sqrt(np.abs(np.diag(variance))))

    def _model_errors(self) -> list[Array]:
        """Sampled models less the nominal one, where the gain alone keeps them stable."""
        own = self.assessment.loop
        return [
            np.hstack([loop.A - own.A, loop.B - own.B])[: self.assessment.frame.lift.states]
            for loop in self.assessment.sampled_models()
            if spectral_radius(loop.theta) < 1
        ]
