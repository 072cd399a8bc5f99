"""Worst-case noise: vertices of the noise set and of the disturbance range, aimed at a limit."""

from __future__ import annotations

from itertools import cycle
from typing import NamedTuple

import numpy as np

from zonotube.hil.checks.limits import keep_out_edge, keep_outs, linear_limits, region_map
from zonotube.hil.plants.system import System
from zonotube.offline.design import Array, Design, Model, Planner

_FADED = 0.002
"""A push is long enough when the closed loop keeps only this much of its first step."""

_LONGEST_PUSH = 50_000
_SHORT_PUSH = 3
_LONG_PUSHES = 0.25
"""The part of all pushes that are long, where the plant cannot know the controller's target."""


class Adversary:
    """Plans pushes: runs of vertices whose effects through the loop all add up on the last step.

    The loop is the system under the design's linear law, with its memory and its observer. An edge
    is a limit on [x; u; the change of u], or the side of a keep-out or of the region. With a
    planner, each push is for its law or for the fallback's, which takes over near a limit.

    A state that is on its way gets short pushes toward the edge that is nearest, measured in tubes.
    A settled one gets pushes as long as the closed loop's memory: every other one toward the
    nearest edge, and the rest toward each edge in turn.
    """

    def __init__(self, design: Design, system: System, rng: np.random.Generator) -> None:
        self._design = design
        self._rng = rng
        self._region = region_map(design)
        laws = [_tube_law(design)] if design.certified or not design.planner else []
        laws += [_planner_law(design, design.planner)] if design.planner else []
        self._effects = [_effects(design, system, law) for law in laws]
        n, m = len(design.states), len(design.inputs)
        self._limits = linear_limits(design)
        self._in_tubes = np.vstack([np.eye(n, len(design.scale.x)), design.gain, 2 * design.gain])
        self._still = np.zeros(m)
        self._reference = design.home.x[:n]
        self._settled_normals, nearest = self._edges(self._reference, design.home.u)
        others = rng.permutation(len(self._settled_normals)).tolist()
        self._settled_aims = cycle([edge for other in others for edge in (nearest, other)])

    def push(self, x: Array, u: Array, longest: int) -> tuple[Array, Array]:
        """The signs of the noise's sources for each next step, and of the disturbance after it."""
        design, rng, n = self._design, self._rng, len(x)
        law = int(rng.integers(len(self._effects))) if design.planner else 0
        on_noise, on_disturbance, at_once = self._effects[law]
        error, length = x - self._reference, len(on_noise)
        if ((error >= design.tube.lower[:n]) & (error <= design.tube.upper[:n])).all():
            normals, edge = self._settled_normals, next(self._settled_aims)
        else:
            normals, edge = self._edges(x, u)
            if not (design.tracking or design.planner) or rng.random() > _LONG_PUSHES:
                length = int(rng.integers(1, _SHORT_PUSH + 1))
            elif rng.random() < 0.5:
                # The offset estimate takes up a push that never turns.
                edge = int(rng.integers(len(normals)))
        length = min(length, longest)
        noise = normals[edge] @ on_noise[:length]
        disturbance = normals[edge] @ on_disturbance[:length]
        # A disturbance acts a step later than the noise drawn with it, or at once through F.
        direct = normals[edge] @ at_once
        disturbance = np.vstack([direct if direct.any() else disturbance[0], disturbance[:-1]])
        return np.copysign(1.0, noise[::-1]), np.copysign(1.0, disturbance[::-1])

    def _edges(self, x: Array, u: Array) -> tuple[Array, int]:
        """The outward normal of every edge as seen from (x, u), and which one is nearest."""
        normals, offsets = self._limits
        curved, gaps = [np.zeros((0, len(x)))], [offsets - normals @ np.r_[x, u, self._still]]
        for keep_out in keep_outs(self._design):
            normal, gap = keep_out_edge(keep_out, x)
            curved.append(normal[None])
            gaps.append(np.array([gap]))
        if self._region:
            faces, face_gaps = self._region.edges(x)
            curved.append(faces)
            gaps.append(face_gaps)
        stacked = np.vstack([normals, np.pad(np.vstack(curved), ((0, 0), (0, 2 * len(u))))])
        reach = np.abs(stacked @ self._in_tubes) @ self._design.tube.upper
        distance = np.full(len(reach), np.inf)
        np.divide(np.concatenate(gaps), reach, out=distance, where=reach > 0)
        if self._design.planner:
            # A filter cuts each input to its limits exactly, so no noise can take one beyond them.
            distance[~stacked[:, : len(x)].any(axis=1)] = np.inf
        return stacked, int(distance.argmin())


class _Law(NamedTuple):
    """A linear controller in user units, whose state q follows `model` and gives u = K q + F d.

    Each reading moves q by `taken` times what it has beyond `sensed @ q`. Its loop has faded
    after `length` steps.
    """

    model: Model
    taken: Array
    sensed: Array
    K: Array
    F: Array
    length: int


def _sensors(design: Design) -> tuple[Array, Array]:
    """The readings of z, and their scale."""
    n, observer = len(design.states), design.observer
    sensed = np.eye(n, len(design.scale.x))
    return (observer.C @ sensed, observer.scale) if observer else (sensed, design.scale.x[:n])


def _tube_law(design: Design) -> _Law:
    (sensed, scale), n, own = _sensors(design), len(design.states), design.scale.x
    taken = own[:, None] * design.entry / scale
    length = _fading(design.loop.theta)
    if design.observer:
        error = (np.eye(len(own)) - taken @ sensed) @ design.model.A * own / own[:, None]
        length = max(length, _fading(error[:n, :n]))
    return _Law(design.model, taken, sensed, design.gain, design.feedforward, length)


def _planner_law(design: Design, planner: Planner) -> _Law:
    """Away from every limit. Its state is the scaled [z; w]."""
    loop, scale, target = design.loop, design.scale, planner.target
    size, loads = planner.estimator.loads.shape
    A = np.block([[loop.A, planner.estimator.loads], [np.eye(loads, size + loads, size)]])
    B, E = (np.pad(each, ((0, loads), (0, 0))) for each in (loop.B / scale.u, loop.E / scale.d))
    sensed, readings = _sensors(design)
    sensed = np.pad(sensed * scale.x, ((0, 0), (0, loads)))
    taken = planner.estimator.correction / readings
    known = loads + len(scale.d)
    steady = target.steady @ np.vstack([target.aim[:, -1 - known : -1], np.eye(known)])
    by_load, F = np.hsplit(steady[size:] - planner.gain @ steady[:size], [loads])
    K = np.hstack([planner.gain, by_load])
    error = (np.eye(len(A)) - taken @ sensed) @ A
    length = max(_fading(loop.A + loop.B @ planner.gain), _fading(error))
    in_units = scale.u[:, None]
    model = Model(A, B, E, np.zeros(len(A)))
    return _Law(model, taken, sensed, in_units * K, in_units * F / scale.d, length)


def _effects(design: Design, system: System, law: _Law) -> tuple[Array, Array, Array]:
    """How [x; u; the change of u] answers to each noise and each disturbance, step after step,
    and how it answers to a disturbance at once."""
    (model, taken, sensed, K, F, length), plant = law, system.model
    n, m, size = len(design.states), len(design.inputs), len(model.A)
    kept, read = np.eye(size) - taken @ sensed, taken @ system.readings

    # The loop's state is [the plant's; the controller's].
    moved = np.hstack([plant.A, plant.B @ K])
    predicted = np.hstack([np.zeros((size, system.size)), model.A + model.B @ K])
    loop = np.vstack([moved, kept @ predicted + read @ moved])
    entering = np.vstack([np.eye(system.size), read])
    inner = np.eye(len(loop))[:, system.size :]
    errors = (taken * system.sensor_noise)[:, system.sensor_noise > 0]
    noise = np.hstack([entering @ system.generators, inner @ errors])
    pushed = entering @ (plant.E + plant.B @ F) + inner @ kept @ (model.E + model.B @ F)

    seen = np.vstack([np.pad(system.states, ((0, 0), (0, size))), K @ inner.T])[None]
    # Only signs are used, so it does no harm if a plant that the law cannot hold overflows.
    with np.errstate(over="ignore", invalid="ignore"):
        while len(seen) < length:
            seen, loop = np.concatenate([seen, seen @ loop]), loop @ loop
        seen = np.concatenate([seen, np.diff(seen[:, n:], axis=0, prepend=0)], axis=1)[:length]
        on_noise, on_disturbance = (
            np.nan_to_num(seen @ each, posinf=0, neginf=0) for each in (noise, pushed)
        )
    on_disturbance[0, n + m :] -= F
    return on_noise, on_disturbance, np.vstack([np.zeros((n, F.shape[1])), F, F])


def _fading(theta: Array) -> int:
    """The number of steps until a scaled loop has faded."""
    powers = np.eye(len(theta))[None]
    while len(powers) < _SHORT_PUSH or (
        np.abs(powers[-1]).max() > _FADED and len(powers) < _LONGEST_PUSH
    ):
        powers = np.concatenate([powers, powers @ (powers[-1] @ theta)])
    alive = int(np.flatnonzero(np.abs(powers).max(axis=(1, 2)) > _FADED)[-1]) + 1
    return max(alive, _SHORT_PUSH)
