"""The simulated plant."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.plants.adversary import Adversary
from zonotube.hil.plants.system import Belief, Start, System
from zonotube.offline.design import Array, Box, Design, Model, Plant
from zonotube.offline.errors import SpecError

NoiseKind = Literal["none", "random", "worst"]
NOISE_KINDS: tuple[NoiseKind, ...] = get_args(NoiseKind)

_BATCH = 256
_DISTURBANCE_JUMPS = 0.1
"""The chance that a random disturbance takes a new value on one step."""


class Dynamics:
    """A `System` in motion, with uniform noise. `step` applies an input for one sample.

    `y` and `d` are what a controller measures now, and `x` has the true values of the spec's
    states. `load` is added to the plant's own `state` on each step.
    """

    def __init__(
        self, system: System, d_range: Box, start: Start, rng: np.random.Generator
    ) -> None:
        model = system.model
        self.system = system
        self.model = model
        self.generators = system.generators
        self.start = start
        self.d: Array = (d_range.lower + d_range.upper) / 2
        self.load: Array = np.zeros(system.size)
        self._d_range = d_range
        self._rng = rng
        self._matrix = np.hstack([model.A, model.B, model.E])
        self._noisy = np.diag(system.sensor_noise)[system.sensor_noise > 0]
        self._rounded = np.flatnonzero(system.sensor_step)
        self._exact = np.array_equal(system.readings, np.eye(system.size)) and not (
            self._noisy.size or self._rounded.size
        )
        self._offsets = self._errors = self._disturbances = np.zeros((0, 0))
        self._next = 0
        self._reach(start.state, np.zeros(len(system.readings)))

    @property
    def now(self) -> dict[str, Any]:
        """The plant's part of a `Step`."""
        return {"x": self.x, "y": self.y, "d": self.d}

    @np.errstate(over="ignore", invalid="ignore")
    def step(self, u: ArrayLike) -> Array:
        """Apply u for one sample, and return the new `x`."""
        applied = np.asarray(u, dtype=np.float64)
        if self._next == len(self._offsets):
            factors, self._disturbances = self._draw(applied)
            process, sensors = np.hsplit(factors, [self.generators.shape[1]])
            self._offsets = process @ self.generators.T + (0 if self.system.flow else self.model.c)
            self._errors = sensors @ self._noisy
            self._next = 0
        if flow := self.system.flow:
            state = flow.step(self.state, applied, self.d)
        else:
            state = self._matrix @ np.concatenate((self.state, applied, self.d))
        self._reach(state + self._offsets[self._next] + self.load, self._errors[self._next])
        self.d = self._disturbances[self._next]
        self._next += 1
        return self.x

    def _reach(self, state: Array, error: Array) -> None:
        self.state = self.x = self.y = state
        if not self._exact:
            self.x, self.y = self.system.states @ state, self.system.readings @ state + error
            if self.system.flow:
                # The product would turn a state that has escaped into one that is unknown.
                self.x = state[: len(self.x)]
            step = self.system.sensor_step[self._rounded]
            self.y[self._rounded] = np.round(self.y[self._rounded] / step) * step

    @property
    def _sources(self) -> int:
        return int(self.generators.shape[1]) + len(self._noisy)

    def _draw(self, u: Array) -> tuple[Array, Array]:
        """For each of the next steps, the factors of all noise, and the disturbance after it."""
        rng, box = self._rng, self._d_range
        levels = np.vstack([self.d, rng.uniform(box.lower, box.upper, (_BATCH, len(self.d)))])
        held = np.cumsum(rng.random(_BATCH) < _DISTURBANCE_JUMPS)
        return rng.uniform(-1, 1, (_BATCH, self._sources)), levels[held]


class LinearPlant(Dynamics):
    """A design's plant: the spec's `[plant]`, which alone may be nonlinear, or else a model of the
    model set chosen by `seed`.

    It starts at `x0`, or the spec's, or at rest at its setpoints. `noise` is `none`, `random`
    or `worst`. With `steps`, the length of the run, the last worst-case push peaks before its end.
    """

    def __init__(
        self,
        design: Design,
        noise: NoiseKind = "random",
        seed: int = 0,
        x0: ArrayLike | None = None,
        steps: int | None = None,
    ) -> None:
        if noise not in NOISE_KINDS:
            raise SpecError(f"noise is {noise!r}; it must be one of {', '.join(NOISE_KINDS)}.")
        rng = np.random.default_rng(seed)
        model, self.source = design.model, "the spec's [plant]"
        if design.plant.model is None and not design.plant.rates:
            models = design.scenarios.models or (design.model,)
            model = models[int(rng.integers(len(models)))]
            drawn = "a model drawn from the model set"
            self.source = drawn if design.transitions else "the spec's model"
        system = design_system(design, design.plant, model)
        super().__init__(system, design.limits.d, design_start(design, system, x0), rng)
        self._quiet = noise == "none"
        self._adversary = None
        if noise == "worst":
            self._adversary = Adversary(design, _as_aimed_at(design, system, self.start), rng)
        self._steps_left = steps or 0

    def _draw(self, u: Array) -> tuple[Array, Array]:
        if self._adversary is None or not np.isfinite(self.x).all():
            if self._quiet:
                return np.zeros((_BATCH, self._sources)), np.tile(self.d, (_BATCH, 1))
            return super()._draw(u)
        longest = self._steps_left if self._steps_left > 0 else np.iinfo(np.int32).max
        factors, signs = self._adversary.push(self.x, u, longest)
        self._steps_left -= len(factors)
        return factors, np.where(signs > 0, self._d_range.upper, self._d_range.lower)


def design_system(design: Design, plant: Plant, model: Model) -> System:
    """`plant`, with `model` and the design's noise and sensors for what it leaves out."""
    cells = design.cells[: design.memory.modelled] if design.memory else ()
    belief = Belief(design, model, cells, design.noise.generators, design.noise.center)
    if design.observer:
        belief = replace(belief, outputs=design.observer.outputs, C=design.observer.C)
    if design.noise.estimated and _has_own_states(plant):
        # The estimate is mostly of what such a plant's hidden states and sensors do by themselves.
        belief = replace(belief, generators=None, center=None)
    return belief.system(plant)


def design_start(design: Design, system: System, x0: ArrayLike | None) -> Start:
    """Where both fit, `plant.x0` is in the plant's own states, and any other in the spec's."""
    n = len(design.states)
    if x0 is None:
        x0 = design.home.x[:n] if design.plant.x0 is None else design.plant.x0
    start = np.array(x0, dtype=np.float64, ndmin=1)
    if start.shape not in ((n,), (system.size,)) or not np.isfinite(start).all():
        names = ", ".join(signal.name for signal in design.states)
        own = f", or for each of the plant's own {system.size}" * (system.size != n)
        raise SpecError(f"x0 needs one finite number for each state: {names}{own}.")
    if system.size == n and (design.plant.x0 is None or (start != design.plant.x0).any()):
        start = np.linalg.pinv(system.states) @ start
    middle = (design.limits.d.lower + design.limits.d.upper) / 2
    stated = design.plant.x0
    guess = stated if system.flow and stated is not None and len(stated) == system.size else None
    return system.start(start, middle, design.limits.u, design.safe_input, guess)


def _has_own_states(plant: Plant) -> bool:
    return plant.model is not None and plant.C is not None


def _as_aimed_at(design: Design, system: System, start: Start) -> System:
    """The system by which noise is aimed: the nominal one, unless the plant has its own states."""
    if system.flow or _has_own_states(design.plant):
        return system.about(start.state, start.input, design.reference.d)
    generators = system.generators[: len(design.states)]
    plant = replace(design.plant, model=None, noise_generators=generators)
    return design_system(design, plant, design.model)
