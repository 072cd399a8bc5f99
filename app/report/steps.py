"""A quiet run in which the setpoints step and then a load does, and its figures of merit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.checks.tally import warm_up
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.simulation import Run, close_loop
from zonotube.offline.design import Array, Design, Signal, Tracking
from zonotube.offline.polytopes.invariant import spectral_radius

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

_PART = 0.5
"""The setpoints go this part of the way to what can be held, and the load is this part of W."""
_SHORTEST, _LONGEST = 40, 2560
_AT_REST = 0.003
"""A phase has settled once its last two quarters differ by less than this part of the step."""
_NO_STEP = 1e-6


@dataclass(frozen=True)
class Merit:
    """How one state follows, in user units.

    `rise_time` is from 10 % to 90 % of the step, in seconds, and None if it does not get there.
    `dip` is the furthest that the load moves it. An offset is the mean over a phase's last tenth.
    """

    signal: Signal
    start: float
    setpoint: float
    rise_time: float | None
    overshoot: float
    offset: float
    dip: float
    load_offset: float

    def rounded(self, offset: float) -> float:
        """To the digits that matter beside the step and the load."""
        size = max(abs(self.setpoint - self.start), self.dip, 1e-12)
        return round(offset, 4 - math.floor(math.log10(size)))


@dataclass(frozen=True)
class StepTest:
    """The setpoints change at the step `stepped`, and the load is there from `loaded` on."""

    run: Run
    plant: str
    stepped: int
    loaded: int
    merits: list[Merit]
    load: Array


class _LoadedPlant(LinearPlant):
    """Quiet, and from one step on pushed by a constant `load` on the spec's states."""

    def __init__(self, design: Design, load: Array, first: int) -> None:
        super().__init__(design, "none", x0=design.reference.x[: len(design.states)])
        self._coming, self._wait = self.system.entry @ load, first

    def step(self, u: ArrayLike) -> Array:
        if not self._wait:
            self.load = self._coming
        self._wait -= 1
        return super().step(u)


def step_test(design: Design, tracking: Tracking, controller: Controller) -> StepTest | None:
    """Each phase is made long enough to settle, up to a limit. None if the run diverges."""
    tracked = list(design.tracked)
    start, load = design.reference.x[tracked], _load(design)
    goal = start + _step(design, tracking)
    slowest = min(1 - spectral_radius(design.loop.theta), tracking.pace or 1)
    phase = int(np.clip(10 * math.ceil(0.4 / max(slowest, 1e-6)), _SHORTEST, _LONGEST))

    def attempt(load: Array) -> StepTest | None:
        stepped = warm_up(design) + phase // 2
        loaded = stepped + phase
        plant = _LoadedPlant(design, load, loaded)
        setpoints = np.where(np.arange(loaded + phase)[:, None] < stepped, start, goal)
        run = close_loop(design, controller, plant, len(setpoints), setpoints)
        if run.steps < len(setpoints):
            return None
        merits = [
            merit(design.states[i], run.x[stepped:, i], before, after, design.sample_time)
            for i, before, after in zip(tracked, start, goal, strict=True)
        ]
        return StepTest(run, plant.source, stepped, loaded, merits, load)

    test = attempt(load)
    while test is not None and 2 * phase <= _LONGEST and not _has_settled(test, goal - start):
        phase *= 2
        test = attempt(load)
    # A plant that differs from the model has used up some of the noise bound on one side.
    if test is not None and _alarms(test) and (other := attempt(-load)):
        return min(test, other, key=_alarms)
    return test


def merit(signal: Signal, values: Array, start: float, setpoint: float, period: float) -> Merit:
    """`values` start with the setpoint's step, and the load comes halfway through them."""
    following, loaded = np.split(values - setpoint, [len(values) // 2])
    step, rise_time, overshoot = setpoint - start, None, 0.0
    if step:
        progress = np.maximum.accumulate(1 + following / step)
        overshoot = max(float(progress[-1]) - 1, 0.0)
        if progress[-1] >= 0.9:
            rise_time = period * (_crossing(progress, 0.9) - _crossing(progress, 0.1))
    offset, load_offset = (
        float(phase[-max(1, len(phase) // 10) :].mean()) for phase in (following, loaded)
    )
    dip = float(np.abs(loaded - offset).max())
    return Merit(signal, start, setpoint, rise_time, overshoot, offset, dip, load_offset)


def _crossing(rising: Array, level: float) -> float:
    after = int(np.argmax(rising >= level))
    return after and after - float((rising[after] - level) / (rising[after] - rising[after - 1]))


def _step(design: Design, tracking: Tracking) -> Array:
    """To a steady state that can be held: toward a state's only limit, or else its further one."""
    tracked, held = list(design.tracked), tracking.held
    start, scale = design.reference.x[tracked], design.scale.x[tracked]
    up, down = tracking.setpoints.upper - start, tracking.setpoints.lower - start
    states = [design.states[i] for i in tracked]
    lopsided = [(state.lower is None) != (state.upper is None) for state in states]
    rises = np.where(lopsided, [x.lower is None for x in states], up >= -down * (1 - _NO_STEP))
    steady = tracking.aim @ (np.where(rises, up, down) / scale)
    along = held.normals @ steady
    used = np.maximum(along / np.maximum(held.upper, 1e-30), along / np.minimum(held.lower, -1e-30))
    step = tracking.steady[tracked] @ steady * _PART / max(used.max(initial=0), 1)
    return np.asarray(np.where(np.abs(step) > _NO_STEP, step, 0) * scale)


def _load(design: Design) -> Array:
    """A point of the noise set: the way in which it pushes the states with a setpoint down most."""
    n, generators = len(design.states), design.noise.generators
    settling = np.linalg.inv(np.eye(len(design.loop.A)) - design.loop.theta)[list(design.tracked)]
    effects = settling[:, :n].sum(axis=0) @ (generators / design.scale.x[:n, None])
    return np.asarray(-_PART * (design.best_effort or 1) * generators @ np.sign(effects))


def _has_settled(test: StepTest, step: Array) -> bool:
    values = test.run.x[test.stepped + 1 :, list(test.run.design.tracked)]
    quarters = np.array([each.mean(axis=0) for each in np.array_split(values, 8)])
    moving = np.abs(quarters[[3, 7]] - quarters[[2, 6]]).max(axis=0)
    return bool((moving <= _AT_REST * np.abs(step))[step != 0].all())


def _alarms(test: StepTest) -> int:
    return sum("model" in alarms for alarms in test.run.alarms)
