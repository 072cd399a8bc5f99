"""Worst-case noise: vertices of the noise set and of the disturbance range, aimed at a limit."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from zonotube.hil.checks.limits import keep_out_edge, keep_outs, region_map
from zonotube.offline.design import Array, Design

_FADED = 0.002
"""A push is long enough when the closed loop keeps only this much of its first step."""

_LONGEST_PUSH = 50_000
_SHORT_PUSH = 3


class Adversary:
    """Plans pushes: runs of vertices whose effects through `A + B K` all add up on the last step.

    A state that is on its way gets short pushes toward the edge that is nearest, measured in tubes.
    A settled one gets pushes as long as the closed loop's memory: every other one toward the
    nearest edge, and the rest toward each edge in turn.
    """

    def __init__(self, design: Design, generators: Array, rng: np.random.Generator) -> None:
        self._design = design
        self._rng = rng
        self._region = region_map(design)
        model, gain, feedforward = design.model, design.gain, design.feedforward
        powers = _powers(design)
        self._noise_effect = powers @ generators
        self._disturbance_effect = powers @ (model.E + model.B @ feedforward)
        identity = np.eye(len(design.states))
        self._normals = np.vstack([identity, -identity, gain, -gain])
        self._direct = np.vstack([np.zeros_like(model.E)] * 2 + [feedforward, -feedforward])
        self._settled_normals, nearest = self._edges(design.reference.x, design.reference.u)
        others = rng.permutation(len(self._settled_normals)).tolist()
        self._settled_aims = cycle([edge for other in others for edge in (nearest, other)])

    def push(self, x: Array, u: Array, longest: int) -> tuple[Array, Array]:
        """The signs of the noise generators for each next step, and of the disturbance after it."""
        design, rng = self._design, self._rng
        error = x - design.reference.x
        if ((error >= design.tube.lower) & (error <= design.tube.upper)).all():
            normals, edge = self._settled_normals, next(self._settled_aims)
            length = len(self._noise_effect)
        else:
            normals, edge = self._edges(x, u)
            length = int(rng.integers(1, _SHORT_PUSH + 1))
        length = min(length, longest)
        noise = normals[edge] @ self._noise_effect[:length]
        disturbance = normals[edge] @ self._disturbance_effect[:length]
        # A disturbance acts a step later than the noise drawn with it, or at once through F.
        direct = self._direct[edge] if edge < len(self._direct) else np.zeros(0)
        disturbance = np.vstack([direct if direct.any() else disturbance[0], disturbance[:-1]])
        return np.copysign(1.0, noise[::-1]), np.copysign(1.0, disturbance[::-1])

    def _edges(self, x: Array, u: Array) -> tuple[Array, int]:
        """The outward normal of every edge as seen from (x, u), and which one is nearest."""
        limits = self._design.limits
        normals = [self._normals]
        gaps = [limits.x.upper - x, x - limits.x.lower, limits.u.upper - u, u - limits.u.lower]
        for keep_out in keep_outs(self._design):
            normal, gap = keep_out_edge(keep_out, x)
            normals.append(normal[None])
            gaps.append(np.array([gap]))
        if self._region:
            faces, face_gaps = self._region.edges(x)
            normals.append(faces)
            gaps.append(face_gaps)
        stacked = np.vstack(normals)
        reach = np.abs(stacked) @ self._design.tube.upper
        distance = np.full(len(reach), np.inf)
        np.divide(np.concatenate(gaps), reach, out=distance, where=reach > 0)
        return stacked, int(distance.argmin())


def _powers(design: Design) -> Array:
    """Θ⁰, Θ¹, ... in user units, until they fade."""
    theta, scale = design.loop.theta, design.scale.x
    powers = np.eye(len(theta))[None]
    while len(powers) < _SHORT_PUSH or (
        np.abs(powers[-1]).max() > _FADED and len(powers) < _LONGEST_PUSH
    ):
        powers = np.concatenate([powers, powers @ (powers[-1] @ theta)])
    alive = int(np.flatnonzero(np.abs(powers).max(axis=(1, 2)) > _FADED)[-1]) + 1
    in_user_units: Array = powers[: max(alive, _SHORT_PUSH)] * scale[:, None] / scale
    return in_user_units
