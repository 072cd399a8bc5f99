"""How fast the planner is: as asked, or as fast as the noise and the model's error allow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq

from zonotube.offline.design import Array
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.planner.law import RISEN, ClosedLoop, Law
from zonotube.offline.planner.plant import Plant
from zonotube.offline.planner.steady import Steady
from zonotube.offline.planner.weights import Weights

MOVEMENT = 0.02
"""The part of its range by which noise may move an input in a step, as a standard deviation."""
SENSITIVITY = 1.8
"""The peak sensitivity that a loop may have. That is a gain margin of 2.25, and 32° of phase."""
_MODEL_ERROR, _STABLE = 2.0, 0.95
"""At this multiple of their error, the loop must be stable for this part of the sampled models."""
_KICK = 30.0

_EFFORTS = (-20.0, 16.0)
"""The range of the logarithm of the factor on the inputs' weights."""
_DAMPING, _BRAKING = 0.5, 1.25
"""The damping for a response that is faster than the plant's own, and for one that is slower."""
_LOAD_TIME = 0.7
"""A load is learned in about this many response times ..."""
_SLOWER_LOADS = (1.0, 2.0, 4.0, 8.0)
"""... or this many times as long, where the speed is the user's own."""
_QUICKER_LOADS = 2 ** np.arange(-3, 0, 0.5)
"""... or only this part as long, where that strains nothing."""
_NEARLY = 1.2
_NEAR_END = 1.5
_SLOWER = np.r_[0.0125, 0.025, 0.05, 0.1 * 1.2 ** np.arange(65)]
"""The samples beyond the fastest response that are tried."""


@dataclass(frozen=True)
class Tuned:
    """`steps` is the response time in samples. Each of the `strains` should be at most 1."""

    weights: Weights
    loop: ClosedLoop
    steps: float
    strains: dict[str, float]
    held_by: str = "samples"
    """The strain that rules out a faster loop."""

    @property
    def strain(self) -> float:
        return max(self.strains.values())


@dataclass(frozen=True)
class Tuner:
    """`half` has the half range of each of [z; u]."""

    plant: Plant
    steady: Steady
    weights: Weights
    half: Array

    def weighted(self) -> Tuned:
        """The LQR law of the weights as they are."""
        return self._with_loads(self.weights)

    def timed(self, steps: float) -> Tuned:
        """With that response time, or the nearest that can be had."""
        return self._with_loads(self._weights_for(steps))

    def fastest(self) -> Tuned:
        """The fastest without strain, or else the fastest with about the least."""
        tried: list[Tuned] = []
        for tuned in self._candidates():
            tried.append(tuned)
            if tuned.strain <= 1:
                break
        least = min(tuned.strain for tuned in tried)
        allowed = 1.0 if least <= 1 else _NEARLY * least
        place, best = next(pair for pair in enumerate(tried) if pair[1].strain <= allowed)
        quicker = (self._tuned(best.weights, slower) for slower in _QUICKER_LOADS)
        best = next((tuned for tuned in quicker if tuned.strain <= allowed), best)
        if not place:
            return best
        strains = tried[place - 1].strains
        return replace(best, held_by=max(strains, key=strains.__getitem__))

    def steps_to(self, part: float, law: Law) -> float:
        """For the slowest of the setpoints, or without one for the slowest of the states."""
        size, followed = len(law.theta), list(self.steady.followed)
        if not followed:
            return law.steps_to(part, np.eye(size), np.eye(size))
        return law.steps_to(part, self.steady.moves[:size], np.eye(size)[followed])

    def kicks(self, law: Law) -> Array:
        """How far each input jumps for a step of each setpoint, both in half ranges."""
        moves, size = self.steady.moves * self.half[list(self.steady.followed)], len(law.theta)
        return np.asarray(np.abs(moves[size:] - law.gain @ moves[:size]) / self.half[size:, None])

    def end_near(self, steps: float) -> str | None:
        """Whether the cost of the inputs can make a response little faster, or little slower."""
        if steps < _NEAR_END * self.least_steps:
            return "fastest"
        return "slowest" if _NEAR_END * steps > self._gentlest_steps else None

    @cached_property
    def _gentlest_steps(self) -> float:
        return self._steps(self.weights.with_effort(np.exp(self._efforts[1]), 0.0))

    @cached_property
    def least_steps(self) -> float:
        """What the dead time and the sample time leave, with inputs that cost nothing."""
        return self._steps(self.weights.with_effort(np.exp(self._efforts[0]), 0.0))

    @cached_property
    def _efforts(self) -> tuple[float, float]:
        """The part of their range in which a law can be computed, around balanced weights."""
        size, weights = len(self.plant.A), self.weights
        costs = np.r_[weights.state, weights.input] * self.half**2
        grid = np.log(costs[:size].max() / costs[size:].max()) + np.linspace(*_EFFORTS, 13)

        def works(effort: float) -> bool:
            form = weights.with_effort(np.exp(effort), 0.0).form(self.plant)
            return Law.of(self.plant, form) is not None

        return next(filter(works, grid), grid[0]), next(filter(works, grid[::-1]), grid[0])

    def _law(self, weights: Weights) -> Law:
        law = Law.of(self.plant, weights.form(self.plant))
        if law is None:
            raise NotCertifiable(Finding("no_planner"), "gain")
        return law

    def _steps(self, weights: Weights) -> float:
        return self.steps_to(RISEN, self._law(weights))

    def _weights_for(self, steps: float) -> Weights:
        low, high = self._efforts
        beyond = max(steps - self.least_steps, 0.0)
        gentlest = self.weights.with_effort(np.exp(high), _DAMPING * beyond)
        damping = _DAMPING * beyond if self._steps(gentlest) >= steps else _BRAKING * steps

        @cache
        def excess(effort: float) -> float:
            return float(
                np.log(self._steps(self.weights.with_effort(np.exp(effort), damping)) / steps)
            )

        if excess(low) * excess(high) < 0:
            effort = brentq(excess, low, high, xtol=0.01)
        else:
            effort = min(low, high, key=lambda end: abs(excess(end)))
        return self.weights.with_effort(np.exp(effort), damping)

    def _candidates(self) -> Iterator[Tuned]:
        """From the fastest to about the pace of a plant that is left alone."""
        for beyond in _SLOWER:
            yield self._tuned(self._weights_for(self.least_steps + beyond), 1.0)
            if self.least_steps + 1.2 * beyond > self._gentlest_steps:
                return

    def _with_loads(self, weights: Weights) -> Tuned:
        """With the fastest estimate of the loads that adds little strain."""
        choices = [self._tuned(weights, slower) for slower in _SLOWER_LOADS]
        allowed = max(1.0, _NEARLY * choices[-1].strain)
        return next(tuned for tuned in choices if tuned.strain <= allowed)

    def _tuned(self, weights: Weights, slower: float) -> Tuned:
        law, size = self._law(weights), len(self.plant.A)
        steps = self.steps_to(RISEN, law)
        pace = -np.expm1(-1 / (slower * _LOAD_TIME * max(steps, 1.0)))
        loop = ClosedLoop(law, self.plant.correction(pace), self.steady.by_load)
        strains = {
            "noise": float((loop.movement / (2 * self.half[size:])).max() / MOVEMENT),
            "margin": loop.sensitivity / SENSITIVITY,
            "models": _STABLE / max(loop.withstands(_MODEL_ERROR), 0.01),
            "input": float(self.kicks(law).max(initial=0.0) / _KICK),
        }
        return Tuned(weights, loop, steps, strains)
