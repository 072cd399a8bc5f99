"""The stages up to the gain, which decide whether a tube can fit, and how each margin is used."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from zonotube.offline.control import gain
from zonotube.offline.control.gain import Room
from zonotube.offline.control.reference import Frame, find_frame, quantity
from zonotube.offline.control.rounding import Reserve, reserve
from zonotube.offline.design import Array, Box, Loop, Signal, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.nominal import Nominal, learn
from zonotube.offline.nonconvex.free_space import Shapes, find_shapes
from zonotube.offline.polytopes.invariant import minimal_reach, spectral_radius
from zonotube.offline.spec import Spec

Progress = Callable[[str], None]
LAYERED = ("scenario", "contractive")
"""The terminal sets that need room for X_st beside the tube."""
_CROWDED = 0.95


@dataclass(frozen=True)
class LimitUse:
    """How much of one signal's nearer margin the minimal tube takes, and why. In user units."""

    signal: Signal
    kind: Literal["state", "input"]
    side: Literal["min", "max"]
    reference: float
    margin: float
    noise: float
    model: float
    disturbance: float
    rounding: float

    @property
    def reach(self) -> float:
        return self.noise + self.model + self.disturbance + self.rounding

    @property
    def share(self) -> float:
        return self.reach / self.margin

    def describe(self) -> str:
        return (
            f"{self.signal.name}: the tube needs {quantity(self.reach, self.signal, 3)} "
            f"{'below' if self.side == 'min' else 'above'} the reference "
            f"{quantity(self.reference, self.signal)}, but its limit is "
            f"{quantity(self.margin, self.signal, 3)} away (share {self.share:.3g})."
        )


@dataclass(frozen=True)
class Assessment:
    """The model, the reference and the gain. `uses` has the states, then the inputs."""

    nominal: Nominal
    frame: Frame
    shapes: Shapes | None
    room: Room
    loop: Loop
    reserve: Reserve
    uses: tuple[LimitUse, ...]

    @property
    def share(self) -> float:
        """The share of the minimal tube: an estimate, a little below that of the design."""
        return self.worst.share

    @property
    def worst(self) -> LimitUse:
        return max(self.uses, key=lambda use: use.share)

    @property
    def pushes(self) -> Array:
        """The generators of Z_φ, scaled."""
        return np.hstack([self.room.pushes(self.loop), np.diag(self.reserve.slack)])


def assess(
    spec: Spec, transitions: Transitions | None = None, progress: Progress | None = None
) -> Assessment:
    """Learn the model, place the reference and search the gain. The tube need not fit."""
    report = progress or (lambda message: None)
    model = learn(spec, transitions, report)
    frame = find_frame(spec, model)
    shapes = find_shapes(spec, frame)
    room = _room(model, frame, shapes)
    report("searching the gain")
    loop = _loop(spec, model, frame, room)
    layered = spec.controller.terminal in LAYERED
    slack = reserve(spec.controller.precision, frame, model.model, loop, room, layered)
    uses = _uses(spec, frame, room, loop, slack)
    return Assessment(model, frame, shapes, room, loop, slack, uses)


def _margins(frame: Frame) -> Box:
    """The distance down and up to the limits of each state and input, scaled."""
    return Box(-np.r_[frame.x.lower, frame.u.lower], np.r_[frame.x.upper, frame.u.upper])


def _room(model: Nominal, frame: Frame, shapes: Shapes | None) -> Room:
    n, margins = len(frame.scale.x), _margins(frame)
    weights = np.diag(1 / np.minimum(margins.lower, margins.upper))
    directions = np.zeros((0, n))
    if shapes is not None:
        by_states, directions = shapes.demands()
        weights = np.block(
            [
                [weights, np.zeros((len(weights), len(directions)))],
                [by_states, np.zeros((len(by_states), len(frame.scale.u) + len(directions)))],
                [np.zeros((len(directions), len(weights))), np.eye(len(directions))],
            ]
        )
    scale = frame.scale.x[:, None]
    noise, mismatch = model.noise.generators / scale, model.basis * model.mismatch / scale
    return Room(directions, weights, noise, mismatch, frame.d)


def _loop(spec: Spec, model: Nominal, frame: Frame, room: Room) -> Loop:
    plant, given = frame.loop(model.model), spec.controller.gain
    if given is not None:
        plant = replace(plant, K=given * frame.scale.x / frame.scale.u[:, None])
        if (radius := spectral_radius(plant.theta)) >= 1:
            raise NotCertifiable(
                f"controller.gain does not stabilise the model: A + B K has a pole of size "
                f"{radius:.4g}. The law is u = u_ref + K (x - x_ref), so check its sign.",
                "gain",
            )
    loop = gain.search(plant, room, prescribed=given is not None)
    if loop is None:
        pole, state = _hardest_mode(plant)
        raise NotCertifiable(
            f"No gain stabilises the model: the inputs cannot move its pole of size {pole:.6g}, "
            f"which shows most in {spec.states[state].name}.",
            "gain",
        )
    contraction = spec.controller.contraction
    if spec.controller.terminal not in LAYERED or contraction is None:
        return loop

    def with_core(candidate: Loop) -> float:
        return float(room.ratios(room.reach(candidate) + room.reach(candidate, contraction)).max())

    if with_core(loop) > _CROWDED:
        faster = gain.search(plant, room, given is not None, contraction)
        if faster is not None and with_core(faster) < min(1.0, with_core(loop)):
            return faster
    return loop


def _hardest_mode(plant: Loop) -> tuple[float, int]:
    """Of the slowest poles, the size and the main state of the one that the inputs move least."""
    poles, left = np.linalg.eig(plant.A.T)
    slow = np.abs(poles) >= min(1 - 1e-6, np.abs(poles).max())
    mode = int(np.where(slow, np.abs(left.T @ plant.B).sum(axis=1), np.inf).argmin())
    return float(np.abs(poles[mode])), int(np.abs(left[:, mode]).argmax())


def _uses(spec: Spec, frame: Frame, room: Room, loop: Loop, slack: Reserve) -> tuple[LimitUse, ...]:
    n, margins = len(spec.states), _margins(frame)
    noise, error, disturbance = (
        minimal_reach(loop.theta, room.rows(loop), part).sum(axis=1)
        for part in (room.noise, room.mismatch, room.measured(loop))
    )
    disturbance, rounding = disturbance + room.fed(loop), slack.reach + slack.output
    scale = np.r_[frame.scale.x, frame.scale.u]
    reference = np.r_[frame.reference.x, frame.reference.u]
    return tuple(
        LimitUse(
            signal=signal,
            kind="state" if i < n else "input",
            side="min" if margins.lower[i] <= margins.upper[i] else "max",
            reference=float(reference[i]),
            margin=float(min(margins.lower[i], margins.upper[i]) * scale[i]),
            noise=float(noise[i] * scale[i]),
            model=float(error[i] * scale[i]),
            disturbance=float(disturbance[i] * scale[i]),
            rounding=float(rounding[i] * scale[i]),
        )
        for i, signal in enumerate((*spec.states, *spec.inputs))
    )


def check_fit(assessment: Assessment) -> None:
    """Refuse a design whose minimal tube already crosses a limit."""
    if assessment.share < 1:
        return
    message = f"The tube does not fit. {assessment.worst.describe()}"
    if (pole := spectral_radius(assessment.loop.theta)) > 0.995:
        message += (
            f" The closed loop keeps a pole at {pole:.6g}, so each step's noise piles up about "
            f"{1 / (1 - pole):.0f} times."
        )
    raise NotCertifiable(message, "tube")
