"""The plant as the planner sees it: scaled, with its sensors, its loads and its usual noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from zonotube.offline.design import Array, Design, Loop
from zonotube.offline.planner.riccati import riccati
from zonotube.offline.tolerances import RANK

_SENSOR_PARTS = (1e-4, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
"""The ratios of a sensor's variance to that of the plant's own noise that a log is tried with."""
_MOST_ROWS = 2000
_TRACE = 1e-8
"""No variance is less than this part of the largest, so that a filter forgets every error."""
_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Plant:
    """`z⁺ = A z + B u + E d + loads @ w`, and `y = C z`.

    `process` and `sensor` are covariances. The Kalman filter for them has innovations of covariance
    `innovation`. `others` are models that the log allows too, each as its [A B].
    """

    A: Array
    B: Array
    E: Array
    C: Array
    loads: Array
    process: Array
    sensor: Array
    innovation: Array
    others: tuple[Array, ...] = ()

    @cached_property
    def quiet_gain(self) -> Array:
        """That filter's gain."""
        return _kalman(self.A, self.C, self.process, self.sensor)[0]

    @cached_property
    def with_loads(self) -> tuple[Array, Array, Array]:
        """A, B and C over [z; w]."""
        count = self.loads.shape[1]
        A = block_diag(self.A, np.eye(count))
        A[: len(self.A), len(self.A) :] = self.loads
        return A, np.pad(self.B, ((0, count), (0, 0))), np.pad(self.C, ((0, 0), (0, count)))

    def correction(self, pace: float) -> Array:
        """The gain of a filter for [z; w], which learns about `pace` of a load in each step."""
        A, _, C = self.with_loads
        forgetting = np.eye(len(self.A)) - self.A + self.A @ self.quiet_gain @ self.C
        shown = np.linalg.pinv(self.C @ np.linalg.solve(forgetting, self.loads))
        drift = shown @ _kalman(self.A, self.C, self.process, self.sensor)[1] @ shown.T
        noise = block_diag(self.process, pace**2 / (1 - pace) * drift)
        return _kalman(A, C, noise, self.sensor)[0]


def find_plant(design: Design, models: Sequence[Loop]) -> Plant:
    loop, n = design.loop, len(design.states)
    states = np.eye(n, len(loop.A))
    pushes = design.noise.generators / design.scale.x[:n, None]
    process = pushes @ pushes.T / 3
    if (observer := design.observer) is None:
        residuals = _residuals(design)
        if residuals is not None:
            process = _covariance(residuals)
        process = _positive(process)
        C, loads = states, design.entry
        trials = _SENSOR_PARTS if residuals is not None else _SENSOR_PARTS[:1]
        sensors = [part * np.diag(np.diag(process)) for part in trials]
    else:
        residuals = None
        C = observer.C * design.scale.x[:n] / observer.scale[:, None] @ states
        noise = np.array([output.noise for output in observer.outputs]) / observer.scale
        both = _positive(block_diag(process, np.diag(noise**2 / 3)))
        process, sensors = both[:n, :n], [both[n:, n:]]
        loads = _visible_loads(loop, C, pushes)
    entry = design.entry if observer is None else states.T
    plant = Plant(
        *(loop.A, loop.B, loop.E, C, loads, entry @ process @ entry.T, sensors[0], sensors[0]),
        others=tuple(np.hstack([other.A, other.B]) for other in models),
    )
    plants = [replace(plant, sensor=sensor) for sensor in sensors]
    if residuals is None:
        return replace(plant, innovation=_kalman(plant.A, C, plant.process, plant.sensor)[1])
    tried = [(each, _innovations(each, residuals @ entry.T)) for each in plants]
    plant, seen = min(tried, key=lambda pair: np.linalg.slogdet(_covariance(pair[1]))[1])
    # What changes slowly is a load or the model's error, and no noise.
    return replace(plant, innovation=_covariance(np.diff(seen, axis=0)) / 2)


def _covariance(values: Array) -> Array:
    return _positive(values.T @ values / max(len(values), 1))


def _positive(covariance: Array) -> Array:
    least = _TRACE * np.diag(covariance).max() + _LEAST_VARIANCE
    return np.asarray(covariance + least * np.eye(len(covariance)))


def _residuals(design: Design) -> Array | None:
    """The model's errors over the log's last rows, scaled."""
    log, model, n = design.transitions, design.model, len(design.states)
    if log is None:
        return None
    z = log.x if log.cells is None else np.hstack([log.x, log.cells])
    errors = log.x_next - z @ model.A[:n, : z.shape[1]].T - log.u @ model.B[:n].T
    errors = (errors - log.d @ model.E[:n].T)[-_MOST_ROWS:] / design.scale.x[:n]
    return np.asarray(errors - errors.mean(axis=0))


def _innovations(plant: Plant, pushes: Array) -> Array:
    """Of its filter, while the model errs by each of `pushes` in turn."""
    error, seen = np.zeros(len(plant.A)), []
    carried = plant.A - plant.A @ plant.quiet_gain @ plant.C
    for push in pushes:
        error = carried @ error + push
        seen.append(plant.C @ error)
    return np.array(seen)


def _kalman(A: Array, C: Array, process: Array, sensor: Array) -> tuple[Array, Array]:
    """The gain on the innovation, and the innovation's covariance."""
    prior = riccati(A.T, C.T, process, sensor)
    innovation = C @ prior @ C.T + sensor
    gain = np.linalg.solve(innovation, C @ prior).T.astype(np.float64)
    return gain, innovation


def _visible_loads(loop: Loop, C: Array, pushes: Array) -> Array:
    """As many loads as the outputs can tell apart: like an input if they can, or like the noise."""
    size, n = len(loop.A), len(pushes)
    lasting = np.linalg.solve(np.eye(size - n) - loop.A[n:, n:], loop.B[n:])
    candidates = np.hstack([loop.B[:n] + loop.A[:n, n:] @ lasting, pushes, np.eye(n)])
    system = np.vstack([np.eye(size) - loop.A, C])
    system[:size] /= np.abs(system[:size]).max() or 1.0
    for column in candidates.T[candidates.any(axis=0)]:
        wider = np.column_stack(
            [system, np.pad(column / np.abs(column).max(), (0, len(system) - n))]
        )
        if np.linalg.matrix_rank(wider, RANK) == wider.shape[1]:
            system = wider
    return system[:size, size:]
