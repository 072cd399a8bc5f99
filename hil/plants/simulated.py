"""The simulated plant."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.plants.adversary import Adversary
from zonotube.offline.design import Array, Box, Design, Model
from zonotube.offline.errors import SpecError

NoiseKind = Literal["none", "random", "worst"]
NOISE_KINDS: tuple[NoiseKind, ...] = get_args(NoiseKind)

_BATCH = 256
_DISTURBANCE_JUMPS = 0.1
"""The chance that a random disturbance takes a new value on one step."""


class Dynamics:
    """`x⁺ = A x + B u + E d + c + w` in user units, with w uniform over its generators.

    `x` and `d` are what a controller measures now; `step` applies its input for one sample.
    """

    def __init__(
        self, model: Model, generators: Array, d_range: Box, x0: Array, rng: np.random.Generator
    ) -> None:
        self.model = model
        self.generators = generators
        self.x: Array = x0
        self.d: Array = (d_range.lower + d_range.upper) / 2
        self._d_range = d_range
        self._rng = rng
        self._matrix = np.hstack([model.A, model.B, model.E])
        self._offsets = self._disturbances = np.zeros((0, 0))
        self._next = 0

    def step(self, u: ArrayLike) -> Array:
        """Apply u for one sample, and return the new state."""
        applied = np.asarray(u, dtype=np.float64)
        if self._next == len(self._offsets):
            factors, self._disturbances = self._draw(applied)
            self._offsets = factors @ self.generators.T + self.model.c
            self._next = 0
        z = np.concatenate((self.x, applied, self.d))
        x: Array = self._matrix @ z + self._offsets[self._next]
        self.x = x
        self.d = self._disturbances[self._next]
        self._next += 1
        return x

    def _draw(self, u: Array) -> tuple[Array, Array]:
        """For each of the next steps, the noise's factors and the disturbance after it."""
        rng, box = self._rng, self._d_range
        levels = np.vstack([self.d, rng.uniform(box.lower, box.upper, (_BATCH, len(self.d)))])
        held = np.cumsum(rng.random(_BATCH) < _DISTURBANCE_JUMPS)
        return rng.uniform(-1, 1, (_BATCH, self.generators.shape[1])), levels[held]


class LinearPlant(Dynamics):
    """A design's plant: the spec's `[plant]`, or else a model of the model set chosen by `seed`.

    It starts at `x0`, or the spec's, or the reference. `noise` is `none`, `random` or `worst`.
    With `steps`, the length of the run, the last worst-case push peaks before the run ends.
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
        model, generators, self.source = _true_plant(design, rng)
        super().__init__(model, generators, design.limits.d, _start(design, x0), rng)
        self._quiet = noise == "none"
        self._adversary = Adversary(design, generators, rng) if noise == "worst" else None
        self._steps_left = steps or 0

    def _draw(self, u: Array) -> tuple[Array, Array]:
        if self._adversary is None or not np.isfinite(self.x).all():
            if self._quiet:
                return np.zeros((_BATCH, self.generators.shape[1])), np.tile(self.d, (_BATCH, 1))
            return super()._draw(u)
        longest = self._steps_left if self._steps_left > 0 else np.iinfo(np.int32).max
        factors, signs = self._adversary.push(self.x, u, longest)
        self._steps_left -= len(factors)
        return factors, np.where(signs > 0, self._d_range.upper, self._d_range.lower)


def _true_plant(design: Design, rng: np.random.Generator) -> tuple[Model, Array, str]:
    """The model with the noise's centre in its `c`, the noise generators, and their source."""
    model, generators = design.plant.model, design.plant.noise_generators
    source = "the spec's [plant]"
    if model is None:
        models = design.scenarios.models or (design.model,)
        model = models[int(rng.integers(len(models)))]
        source = "a model drawn from the model set" if design.transitions else "the spec's model"
    elif generators is None:
        model = Model(model.A, model.B, model.E, model.c + design.noise.center)
    return model, design.noise.generators if generators is None else generators, source


def _start(design: Design, x0: ArrayLike | None) -> Array:
    if x0 is None:
        x0 = design.reference.x if design.plant.x0 is None else design.plant.x0
    start = np.array(x0, dtype=np.float64, ndmin=1)
    if start.shape != design.reference.x.shape or not np.isfinite(start).all():
        names = ", ".join(signal.name for signal in design.states)
        raise SpecError(f"x0 needs one finite number for each state: {names}.")
    return start
