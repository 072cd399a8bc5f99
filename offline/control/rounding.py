"""Rounding as a disturbance: the bounds of `Rounding`, and the precision to reserve slack for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.gain import Room
from zonotube.offline.control.reference import Frame
from zonotube.offline.design import Array, Loop, Model, Precision, Rounding
from zonotube.offline.polytopes.invariant import minimal_reach
from zonotube.offline.tolerances import LEAST_SLACK, OUTWARD, SINGLE_GROWTH, SINGLE_SHARE

_ROUNDOFF: dict[Precision, float] = {"double": 2.0**-53, "single": 2.0**-24}


@dataclass(frozen=True)
class Reserve:
    """What the design sets aside for rounding, scaled.

    `slack` joins Z_φ. `reach` is what it adds to each reach of the minimal tube, and `output` is
    what the tightening adds to each state's and input's reach for the step's own errors.
    """

    rounding: Rounding
    gamma: float
    slack: Array
    reach: Array
    output: Array


def _reserve(precision: Precision, frame: Frame, model: Model, loop: Loop, room: Room) -> Reserve:
    (n, m), reference, scale = loop.B.shape, frame.reference, frame.scale
    epsilon = _ROUNDOFF[precision] * (1 + OUTWARD)
    operations = 1.01 * (n + m + len(frame.d) + 4)
    gamma = operations * epsilon
    A, B, E, K, F = (np.abs(matrix) for matrix in (loop.A, loop.B, loop.E, loop.K, loop.F))
    rounding = Rounding(
        precision=precision,
        state=epsilon * (2 * np.abs(reference.x) / scale.x + 3),
        disturbance=epsilon * (2 * np.abs(reference.d) / scale.d + 3),
        input=gamma * (3 * K.sum(axis=1) + 1 + F.sum(axis=1))
        + epsilon * (2 * np.abs(reference.u) / scale.u + 3),
        plan=gamma * (2 * A.sum(axis=1) + B @ (1 + 4 * K.sum(axis=1))),
    )
    terms = np.abs(np.hstack([model.A, model.B, model.E])) @ np.abs(
        np.r_[reference.x, reference.u, reference.d]
    )
    magnitude = (terms + np.abs(model.c) + np.abs(reference.x)) / scale.x
    residual = np.abs(frame.drift(model)) + 2 * operations * _ROUNDOFF["double"] * magnitude
    errors = (
        rounding.state
        + A @ rounding.state
        + B @ rounding.input
        + (E + np.abs(loop.E + loop.B @ loop.F)) @ rounding.disturbance
        + rounding.plan
    )
    # The tube is never twice as wide as the minimal one, nor wider than the limits.
    amplification = minimal_reach(loop.theta, room.rows(loop), np.eye(n))
    widest = room.reach(loop) + amplification @ (residual + errors + 4 * gamma + LEAST_SLACK)
    slack = residual + errors + 4 * gamma * np.minimum(2 * widest[:n], 1.0) + LEAST_SLACK
    output = np.r_[
        rounding.state, rounding.input + F @ rounding.disturbance, np.zeros(len(room.directions))
    ]
    return Reserve(rounding, gamma, slack, amplification @ slack, output)


def reserve(
    asked: Precision | None, frame: Frame, model: Model, loop: Loop, room: Room, layered: bool
) -> Reserve:
    """The slack for the precision asked; by default for single, where that costs little.

    With `layered`, the tube must fit twice.
    """
    single = _reserve(asked or "single", frame, model, loop, room)
    if asked is not None:
        return single
    reach, extra = room.reach(loop), single.reach + single.output
    cheap = (extra <= SINGLE_GROWTH * reach).all() or room.ratios(extra).max() <= SINGLE_SHARE
    if cheap and room.ratios(reach + extra).max() < (0.495 if layered else 0.99):
        return single
    return _reserve("double", frame, model, loop, room)
