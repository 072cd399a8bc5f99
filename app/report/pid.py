"""A PI or PID for each input, tuned by a search on the trials that it is then compared on.

With r and y the setpoint and the reading less their values at rest, and times in samples,

    u = u_rest + K (b r - y + Σ (r - y) / Ti - Td ẏ),

where ẏ is filtered with the time Td / N. The input is cut to its limits and its rate, and what is
cut off unwinds the sum with the time Tt.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from zonotube.offline.design import Array, IntArray
from zonotube.report.bench import LOAD, NOISE, STEP, Bench, Response, Trials
from zonotube.report.stability import FREQUENCIES

MOST_LOOPS = 2
ROBUST, QUIET = 1.6, 0.02
"""It may always have this peak sensitivity, and move by this part of its range in each sample."""
_FIRST, _LATER, _RUNS, _BEST, _ROUNDS = 600, 200, 100, 20, 20
_SCATTER = 0, 0.005, 0.02, 0.1
_NO_DERIVATIVE = 0.1
_TOLERANCE, _IDLE = 1e-9, 1e-4


class Tuning(NamedTuple):
    """Each is over the candidates and the loops: K, Ti, Td, N, b and Tt."""

    gain: Array
    integral: Array
    derivative: Array
    smoothing: Array
    weight: Array
    unwinding: Array

    @property
    def keep(self) -> Array:
        """The pole of the derivative's filter."""
        return self.derivative / (self.derivative + self.smoothing)


@dataclass(frozen=True)
class Loops:
    """Loop j holds the state `tracked[held[j]]`, which is `reading[j] @ y`.

    It moves input j. With `opposed`, one loop has a split range: it gives `u₀ - opposed u₁`, and
    one of the two stays at its lower limit.
    """

    bench: Bench
    held: IntArray
    reading: Array
    opposed: float = 0.0

    @cached_property
    def net(self) -> Array:
        """From the inputs to what the loops give."""
        return np.array([[1, -self.opposed]]) if self.opposed else np.eye(len(self.held))

    @cached_property
    def working(self) -> list[int]:
        """For each loop, the input that it moves at rest."""
        above = self.bench.rest.u - self.bench.design.limits.u.lower
        return [int(np.argmax(above * np.abs(self.net)))] if self.opposed else [*range(len(above))]

    @cached_property
    def push(self) -> Array:
        """The model's B for what the loops give, near the rest."""
        B = self.bench.design.model.B
        return np.asarray(B[:, self.working] / np.diagonal(self.net[:, self.working]))

    @cached_property
    def output(self) -> Array:
        return self.reading @ self.bench.sensors

    def plant(self, points: NDArray[Any]) -> NDArray[Any]:
        """The transfer matrix at each of these points of the complex plane."""
        A = self.bench.design.model.A
        shifted = points[:, None, None] * np.eye(len(A)) - A
        return np.asarray(self.output @ np.linalg.solve(shifted, self.push[None]))

    @cached_property
    def spectrum(self) -> NDArray[Any]:
        return self.plant(np.exp(1j * FREQUENCIES))

    def sensitivity(self, tuning: Tuning, every: int = 1) -> NDArray[Any]:
        """Over the candidates, the frequencies, and the inputs at which the loop is opened."""
        z = np.exp(1j * FREQUENCIES[::-every][::-1, None])
        K, Ti, Td, keep = (each[:, None] for each in (*tuning[:3], tuning.keep))
        law = K * (1 + z / (z - 1) / Ti + Td * (1 - keep) * (z - 1) / (z - keep))
        closed = np.eye(len(self.held)) + law[..., None] * self.spectrum[::-every][::-1]
        inverse = 1 / closed if len(self.held) == 1 else np.linalg.inv(closed)
        return np.asarray(np.diagonal(inverse, axis1=2, axis2=3))

    def is_stable(self, tuning: Tuning) -> NDArray[np.bool_]:
        """Of the loop over z, the sums and the filters."""
        model, size, m = self.bench.design.model, len(self.bench.rest.x), len(self.held)
        z, total, slow = np.split(np.eye(size + 2 * m), [size, size + m])
        K, Ti, Td, keep = (each[..., None] for each in (*tuning[:3], tuning.keep))
        y = self.output @ z
        u = -K * (y + (total + y) / Ti + Td * (1 - keep) * (y - slow))
        rows = model.A @ z + self.push @ u, 0 * u + total + y, keep * slow + (1 - keep) * y
        return np.asarray(np.abs(np.linalg.eigvals(np.hstack(rows))).max(axis=1) < 1)

    def run(self, tuning: Tuning, trials: Trials) -> Response:
        """Over the time, the candidates and the trials."""
        bench, design = self.bench, self.bench.design
        K, Ti, Td, _, b, Tt, keep = (each[:, None] for each in (*tuning, tuning.keep))
        start, limits = bench.start[self.held], design.limits.u
        goal = trials.setpoints[:, self.held] - start
        most = np.array([(each.max_rate or np.inf) * design.sample_time for each in design.inputs])
        total, slow, u = self.net @ bench.rest.u + K * b * goal, np.zeros(1), bench.rest.u
        summing, damping = K / Ti, K * Td * (1 - keep)

        def law(readings: Array) -> Array:
            nonlocal total, slow, u
            y = readings @ self.reading.T - start
            total = total + summing * (goal - y)
            asked = total - K * y - damping * (y - slow)
            lowest, highest = np.maximum(u - most, limits.lower), np.minimum(u + most, limits.upper)
            u = (
                limits.lower + (asked - self.net @ limits.lower) / self.net
                if self.opposed
                else asked
            )
            u = np.minimum(np.maximum(u, lowest), highest)
            total, slow = total + (u @ self.net.T - asked) / Tt, y + keep * (slow - y)
            return np.asarray(u)

        return bench.run(law, trials.pushes, trials.errors)


def paired(bench: Bench, steps: int) -> Loops | None:
    """Each input with the state that it moves most, among those with a setpoint and a sensor."""
    design, m = bench.design, len(bench.design.inputs)
    wanted = np.eye(len(bench.rest.x))[list(design.tracked)]
    reading = wanted @ np.linalg.pinv(bench.sensors)
    seen = np.flatnonzero(np.abs(reading @ bench.sensors - wanted).max(axis=1) < _TOLERANCE)
    if m > MOST_LOOPS or not len(seen):
        return None
    shifted = (1 + 1 / steps) * np.eye(len(bench.rest.x)) - design.model.A
    effects = wanted[seen] @ np.linalg.lstsq(shifted, design.model.B)[0]
    if m > len(seen):
        idle = (bench.rest.u - design.limits.u.lower < _IDLE * design.scale.u).any()
        split = idle and effects[0, 0] * effects[0, 1] < 0
        return Loops(bench, seen, reading[seen], -effects[0, 1] / effects[0, 0]) if split else None
    effects = np.abs(effects) / design.scale.x[list(design.tracked)][seen, None]
    held = seen[linear_sum_assignment(np.log(effects.T + 1e-300), maximize=True)[1]]
    return Loops(bench, held, reading[held])


def movement(response: Response) -> Array:
    """The RMS change of each input in a sample, under noise."""
    return np.asarray(np.sqrt(np.mean(np.diff(response.u[..., NOISE, :], axis=0) ** 2, axis=0)))


def summed_errors(bench: Bench, trials: Trials, response: Response) -> Array:
    """Over the trials and the states that have a setpoint: the absolute errors' sum."""
    errors = response.x[..., list(bench.design.tracked)] - trials.setpoints
    return np.asarray(np.abs(errors).sum(axis=0))


@dataclass(frozen=True)
class Search:
    """For the least product of the step's and the load's summed errors, with a `peak` sensitivity
    and a `movement` of at most these, and no further beyond the limits than the scaled `leeway`.

    A candidate is six numbers from 0 to 1 for each loop.
    """

    loops: Loops
    trials: Trials
    peak: float
    movement: Array
    leeway: float = 0.0

    @cached_property
    def _ranges(self) -> tuple[Array, Array, Array]:
        """The sign of each gain, and the ends of the logarithms of K, Ti, Td, N and Tt."""
        steps, loops = len(self.trials.pushes), self.loops
        sizes = np.abs(np.diagonal(loops.spectrum[steps * FREQUENCIES > 1], axis1=1, axis2=2))
        # A sum can only be stable if its sign is that of the plant's numerator near z = 1.
        A, near = loops.bench.design.model.A, 1 + 0.1 / steps
        sign = np.linalg.slogdet(near * np.eye(len(A)) - A)[0]
        signs = sign * np.sign(np.diagonal(loops.plant(np.array([near]))[0]))
        least, most = 0.03 / (sizes.max(axis=0) + 1e-100), 3 / (np.median(sizes, axis=0) + 1e-100)
        ends = (least, 0.5, _NO_DERIVATIVE / 4, 1, 1), (10 * most, 5 * steps, steps / 5, 20, steps)
        low, high = (np.log(np.broadcast_arrays(*end)) for end in ends)
        return signs, low, high

    def tuning(self, points: Array) -> Tuning:
        signs, low, high = self._ranges
        K, Ti, Td, N, Tt = np.exp(low + points[:, :5] * (high - low)).swapaxes(0, 1)
        return Tuning(signs * K, Ti, np.where(Td < _NO_DERIVATIVE, 0, Td), N, points[:, 5], Tt)

    def scores(self, points: Array) -> Array:
        """By how much each misses what is asked of it, and its errors. Less is better."""
        loops, bench, scores = self.loops, self.loops.bench, np.full((len(points), 2), np.inf)
        peaks = np.abs(loops.sensitivity(self.tuning(points), every=3)).max(axis=(1, 2))
        # Only the most robust are worth a run.
        kept = np.flatnonzero(loops.is_stable(self.tuning(points)))
        kept = kept[np.argsort(np.maximum(peaks[kept], self.peak), kind="stable")[:_RUNS]]
        if len(kept):
            response = loops.run(self.tuning(points[kept]), self.trials)
            with np.errstate(all="ignore"):
                errors = summed_errors(bench, self.trials, response)[:, [STEP, LOAD]]
                errors = (errors / bench.design.scale.x[list(bench.design.tracked)]).sum(axis=2)
                used = np.column_stack(
                    [peaks[kept] / self.peak, movement(response) / self.movement]
                )
                missed = np.log(np.maximum(used, 1)).sum(axis=1)
                missed += np.maximum(bench.leaves_limits(response).max(axis=1) - self.leeway, 0)
                scores[kept] = np.column_stack([missed, np.log(errors + _TOLERANCE).sum(axis=1)])
        return np.where(np.isfinite(scores).all(axis=1, keepdims=True), scores, np.inf)

    def best(self) -> Tuning | None:
        """Random candidates, and then rounds of differential evolution among the best of them."""
        random, m = np.random.default_rng(0), len(self.loops.held)
        points, scores = np.zeros((0, 6, m)), np.zeros((0, 2))
        fresh = random.random((_FIRST * m, 6, m))
        for _ in range(_ROUNDS * m):
            points, scores = np.vstack([points, fresh]), np.vstack([scores, self.scores(fresh)])
            order = np.lexsort(scores.T[::-1])[:_BEST]
            points, scores = points[order], scores[order]
            base, first, second = points[random.integers(len(points), size=(3, _LATER))]
            moves = random.random((_LATER, 1, 1)) * (points[0] - base) + 0.6 * (first - second)
            moves += random.normal(size=base.shape) * random.choice(_SCATTER, (_LATER, 1, 1))
            one_loop = np.eye(m)[random.integers(m, size=(_LATER, 1))]
            fresh = (base + moves * one_loop).clip(0, 1)
        return self.tuning(points[:1]) if np.isfinite(scores[0, 0]) else None
