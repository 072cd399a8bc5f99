"""The stages up to the gain, which decide whether a tube can fit, and how each margin is used."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zonotube.offline.control import gain
from zonotube.offline.control.between import with_between_samples
from zonotube.offline.control.cost import fallback_loops, find_cost, weighted_loop
from zonotube.offline.control.gain import Room
from zonotube.offline.control.observer import Estimate, find_estimate
from zonotube.offline.control.reference import Frame, find_frame
from zonotube.offline.control.rounding import Reserve, reserve
from zonotube.offline.control.targets import steady_states, steered
from zonotube.offline.control.uses import LimitUse, find_uses
from zonotube.offline.design import Array, Box, Cost, Loop, Precision, entry_matrix
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.learn.learned import Learned
from zonotube.offline.nonconvex.shapes import Shapes, find_shapes
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import ROOMY_SHARE, SINGLE_GROWTH, SINGLE_SHARE

LAYERED = ("scenario", "contractive")
"""The terminal sets that need room for X_st beside the tube."""
_CROWDED = 0.95
_SAMPLED_MODELS = 24


@dataclass(frozen=True)
class Assessment:
    """The model, the reference and the gain.

    `learned` is over the user's states, and the rest over z. `uses` has the states and then the
    inputs, and `others` every further limit. With tracking, `steady` spans the steady [z; u].
    `part` is a best effort's. `rivals` have the other gains that a planner's fallback may take.
    """

    learned: Learned
    frame: Frame
    shapes: Shapes | None
    room: Room
    loop: Loop
    reserve: Reserve
    estimate: Estimate | None
    steady: Array | None
    growing: bool
    uses: tuple[LimitUse, ...]
    others: tuple[LimitUse, ...]
    notes: tuple[Finding, ...]
    part: float | None
    rivals: tuple[Assessment, ...] = ()

    @cached_property
    def cost(self) -> Cost:
        return find_cost(self.spec, self.frame, self.loop)

    @property
    def spec(self) -> Spec:
        return self.learned.spec

    @property
    def share(self) -> float:
        """The share of the minimal tube: an estimate, a little below that of the design."""
        return self.worst.share

    @property
    def worst(self) -> LimitUse:
        return max(self.uses + self.others, key=lambda use: use.share)

    @property
    def pushes(self) -> Array:
        """The generators of Z_φ, scaled."""
        return np.hstack([self.room.pushes(self.loop), np.diag(self.reserve.slack)])

    def sampled_models(self) -> list[Loop]:
        """Some that the log allows, each under the gain. A known model has none."""
        if (models := self.learned.model_set) is None:
            return []
        drawn = models.sample(np.random.default_rng(self.spec.scenarios.seed), _SAMPLED_MODELS)
        return [self.frame.loop(model, self.loop.K) for model in drawn]

    def share_of(self, reach: Array) -> float:
        """The share of a tube with this reach along [z; u; rows], beside an observer's error."""
        count = len(reach)
        taken = reach + self.room.unseen[:count]
        return float((taken * np.diag(self.room.weights)[:count]).max())

    def tightened(self, reach: Array) -> Box:
        """The limits of [z; u; rows], less a tube with this reach and the step's own margins."""
        count, bounds = len(reach), self.frame.bounds
        taken = reach + (self.reserve.output + self.room.unseen)[:count]
        return Box(bounds.lower + taken, bounds.upper - taken)


def quick_share(learned: Learned) -> float:
    """A rough estimate of the least share, from above. Infinite if there is no tube."""
    try:
        setting = _Setting.of(learned, None)
        room = setting.room(setting.estimate(None))
    except NotCertifiable:
        return np.inf
    loop = gain.quick_search(setting.frame.loop(learned.model), room)
    return np.inf if loop is None else room.share(loop)


def assess(learned: Learned, part: float | None = None) -> Assessment:
    """With a `part`, the tube is for that much of every uncertainty: a best effort."""
    setting = _Setting.of(learned, part)
    bare = setting.room(setting.estimate(None))
    loops, notes = _loops(setting, bare if part is None else setting.real_room())
    first, *rivals = (_assessed(setting, bare, loop, notes, part) for loop in loops)
    return replace(first, rivals=tuple(rivals))


def _assessed(
    setting: _Setting, bare: Room, loop: Loop, notes: tuple[Finding, ...], part: float | None
) -> Assessment:
    spec, learned, frame = setting.learned.spec, setting.learned, setting.frame
    steady, steady_notes = steady_states(spec, loop)
    plan_loop = loop if steady is None else steered(loop, steady)

    def rounded(precision: Precision) -> Assessment:
        slack = reserve(learned, setting.growing, precision, frame, plan_loop, bare)
        estimate = setting.estimate(slack)
        room = setting.room(estimate)
        uses, signals = find_uses(spec, frame, room, loop, slack), len(spec.states + spec.inputs)
        return Assessment(
            learned=learned,
            frame=frame,
            shapes=setting.shapes,
            room=room,
            loop=loop,
            reserve=slack,
            estimate=estimate,
            steady=steady,
            growing=setting.growing,
            uses=uses[:signals],
            others=uses[signals:],
            notes=(*frame.notes, *notes, *steady_notes),
            part=part,
        )

    if spec.controller.precision is not None:
        return rounded(spec.controller.precision)
    if setting.shapes is not None and setting.shapes.needs_double:
        return rounded("double")
    single, double = rounded("single"), rounded("double")
    return single if _cheap(single, double, spec.controller.terminal in LAYERED) else double


def _cheap(single: Assessment, double: Assessment, layered: bool) -> bool:
    """Whether slack for single precision costs little. With `layered`, the tube must fit twice."""
    room = single.room
    coarse, fine = (
        each.room.reach(each.loop) + each.reserve.reach + each.reserve.output
        for each in (single, double)
    )
    binding = room.weights.any(axis=0)
    cheap = (coarse <= (1 + SINGLE_GROWTH) * fine)[binding].all()
    added = coarse - fine
    if single.spec.planner and single.share <= ROOMY_SHARE:
        # A filter gives a wish the whole range of each input, whatever the tube takes.
        size, m = single.loop.B.shape
        added[size : size + m] = 0.0
    cheap = cheap or room.ratios(added).max() <= SINGLE_SHARE
    return bool(cheap and room.ratios(coarse).max() < (0.495 if layered else 0.99))


@dataclass(frozen=True)
class _Setting:
    """What does not depend on the gain. `part` scales every uncertainty."""

    learned: Learned
    frame: Frame
    shapes: Shapes | None
    part: float
    growing: bool

    @classmethod
    def of(cls, learned: Learned, part: float | None) -> _Setting:
        spec, frame = learned.spec, find_frame(learned.spec, learned, lenient=part is not None)
        growing = spec.growing
        if part is not None:
            # The offset estimate sees what keeps such a reference from being a steady state.
            drift = (frame.drift(learned.model) * frame.scale.x)[: len(spec.states)]
            learned = replace(learned, model=replace(learned.model, c=learned.model.c - drift))
            # A rigid tube for a part of the noise is narrow, so its gain would seldom act.
            growing = spec.controller.tube != "rigid" and not spec.needs_rigid_tube
        elif spec.continuous is not None:
            frame = with_between_samples(frame, spec, spec.continuous, learned.model, learned.noise)
        return cls(learned, frame, find_shapes(spec, frame), part or 1.0, growing)

    def _scaled(self, generators: Array) -> Array:
        return np.asarray(self.part * generators / self.frame.scale.x[: len(generators), None])

    def estimate(self, slack: Reserve | None) -> Estimate | None:
        if not self.learned.spec.outputs:
            return None
        plant, noise = self.frame.loop(self.learned.model), self.learned.noise.generators
        return find_estimate(
            self.learned.spec, self.frame, plant, self._scaled(noise), slack, self.part
        )

    def room(self, estimate: Estimate | None) -> Room:
        frame, learned, lift = self.frame, self.learned, self.frame.lift
        m, rows = len(frame.scale.u), frame.rows
        mixed = np.zeros((0, lift.size + m))
        if rows is not None:
            mixed = np.hstack([rows.states, rows.inputs])
        weights, directions = self._weights()
        entry = entry_matrix(self.learned.spec.states, lift.cells, frame.scale.x)
        noise = entry @ self._scaled(learned.noise.generators)
        error = np.zeros(lift.size + m)
        if estimate is not None:
            observer = estimate.observer
            noise = entry @ observer.gain * estimate.residual
            error[: lift.states] = observer.error
        return Room(
            mixed=mixed,
            directions=directions,
            weights=weights,
            noise=noise,
            mismatch=entry @ self._scaled(learned.basis * learned.mismatch),
            disturbance=self.part * frame.d,
            unseen=np.r_[error, np.abs(mixed) @ error, np.zeros(len(directions))],
        )

    def real_room(self) -> Room:
        """What a best effort's gain meets: all of the uncertainty, and inputs that may saturate."""
        whole, inputs = replace(self, part=1.0), self.frame.u
        half = (inputs.upper - inputs.lower) / 2
        whole = replace(whole, frame=replace(self.frame, u=Box(-half, half)))
        return whole.room(whole.estimate(None))

    def _weights(self) -> tuple[Array, Array]:
        """`Room.weights` and `Room.directions`."""
        bounds, lift = self.frame.bounds, self.frame.lift
        tightness = 1 / np.minimum(-bounds.lower, bounds.upper)
        tightness[: lift.size] *= lift.binding
        count = len(tightness)
        if self.shapes is None:
            return np.diag(tightness), np.zeros((0, lift.size))
        by_states, directions = self.shapes.demands()
        width = count + len(directions)
        weights = np.vstack(
            [
                np.eye(count, width) * tightness[:, None],
                np.pad(by_states, ((0, 0), (0, width - by_states.shape[1]))),
                np.eye(width)[count:],
            ]
        )
        return weights, np.pad(directions, ((0, 0), (0, lift.size - directions.shape[1])))


def _loops(setting: _Setting, room: Room) -> tuple[list[Loop], tuple[Finding, ...]]:
    """The gains to choose from, with a note if they are not those that the weights ask for."""
    spec, frame = setting.learned.spec, setting.frame
    plant, given = frame.loop(setting.learned.model), spec.controller.gain
    if given is not None:
        given = np.pad(given, ((0, 0), (0, frame.lift.size - given.shape[1])))
        plant = replace(plant, K=given * frame.scale.x / frame.scale.u[:, None])
        if (radius := spectral_radius(plant.theta)) >= 1:
            raise NotCertifiable(Finding("unstable_gain", pole=radius), "gain")
    if spec.planner and given is None and (roomy := fallback_loops(plant, room)):
        return roomy, ()
    if setting.growing and given is None and not spec.planner:
        loop, notes = weighted_loop(spec, frame, plant, room)
    else:
        loop, notes = gain.search(plant, room, prescribed=given is not None), ()
    if loop is None:
        pole, state = _hardest_mode(plant, len(spec.states))
        raise NotCertifiable(Finding("no_gain", pole=pole, name=spec.states[state].name), "gain")
    contraction = spec.controller.contraction
    if spec.controller.terminal not in LAYERED or contraction is None:
        return [loop], notes

    def with_core(candidate: Loop) -> float:
        return float(room.ratios(room.reach(candidate) + room.reach(candidate, contraction)).max())

    if with_core(loop) > _CROWDED:
        faster = gain.search(plant, room, given is not None, contraction)
        if faster is not None and with_core(faster) < min(1.0, with_core(loop)):
            return [faster], notes
    return [loop], notes


def _hardest_mode(plant: Loop, states: int) -> tuple[float, int]:
    """Of the slowest poles, the size and the main state of the one that the inputs move least."""
    poles, left = np.linalg.eig(plant.A.T)
    slow = np.abs(poles) >= min(1 - 1e-6, np.abs(poles).max())
    mode = int(np.where(slow, np.abs(left.T @ plant.B).sum(axis=1), np.inf).argmin())
    return float(np.abs(poles[mode])), int(np.abs(left[:states, mode]).argmax())


def check_fit(assessment: Assessment) -> None:
    """Refuse a design whose minimal tube already crosses a limit."""
    if assessment.share >= 1:
        pole, worst = spectral_radius(assessment.loop.theta), assessment.worst.finding
        refusal = Finding("no_fit", worst=worst, pole=pole)
        if (between := assessment.frame.between) is not None and between.kept:
            refusal = Finding("no_fit_between", refusal=refusal)
        raise NotCertifiable(refusal, "tube")
