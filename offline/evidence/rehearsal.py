"""Runs of a design's controller against the richer model, driven by the log's own residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Design, Transitions
from zonotube.offline.evidence.controller import Controller
from zonotube.offline.evidence.richer import Richer
from zonotube.offline.polytopes.invariant import spectral_radius

_HOLD = 400
_LEAST_STEPS, _MOST_STEPS = 60, 240
_TOWARD_LIMIT = (0.9, 0.5)
"""A run starts at rest, these parts of the way from the reference to a limit."""
_MOST_DIRECTIONS = 3
_LOST = 50.0
"""A run ends this many scales from the reference."""


@dataclass(frozen=True)
class Run:
    """For each step: the states, whether it had a plan, and the last residual over the error set.

    A `settled` run began at the reference. A `quiet` one had no noise.
    """

    x: Array
    certified: NDArray[np.bool_]
    errors: Array
    settled: bool = False
    quiet: bool = False


class Rehearsal:
    """`model` takes `parts` steps of `log` in one sample. Each run goes on through the log."""

    def __init__(self, design: Design, model: Richer, log: Transitions, parts: int) -> None:
        self._design, self._model, self._parts = design, model, parts
        self._controller = Controller(design)
        self._disturbances = np.clip(
            log.d[model.rows], design.limits.d.lower, design.limits.d.upper
        )
        self._row = 0

    def runs(self) -> Iterator[Run]:
        """At the reference; from rest toward each limit, to it or to the far setpoint; quietly."""
        design, n = self._design, len(self._design.states)
        yield self._run(np.r_[design.reference.x[:n], design.reference.u], _HOLD, settled=True)
        slowest = min(spectral_radius(design.loop.theta), 0.999)
        steps = int(np.clip(2 * design.horizon + 10 / (1 - slowest), _LEAST_STEPS, _MOST_STEPS))
        start = None
        for part in _TOWARD_LIMIT:
            for start, opposite in self._rests(part):
                far = design.tracking is not None and part == _TOWARD_LIMIT[0]
                yield self._run(start, steps, opposite[list(design.tracked)] if far else None)
        if start is not None:
            yield self._run(start, _MOST_STEPS, quiet=True)

    def _rests(self, part: float) -> Iterator[tuple[Array, Array]]:
        """Steady [x; u] of the richer model, each with the one on the other side."""
        design, model, n = self._design, self._model, len(self._design.states)
        limits, m = design.limits, len(design.inputs)
        lower = np.r_[limits.x.lower[:n], limits.u.lower]
        upper = np.r_[limits.x.upper[:n], limits.u.upper]
        span, centre = upper - lower, np.r_[design.reference.x[:n], design.reference.u]
        drivers = model.drivers.sum(axis=0)
        balance = np.hstack([model.states.sum(axis=0) - np.eye(n), drivers[:, :m]])
        drift = balance @ centre + drivers[:, m:] @ design.reference.d + model.constant
        balance = balance * span / span[:n, None]
        centre = centre - span * np.linalg.lstsq(balance, drift / span[:n])[0]
        centre = np.clip(centre, lower, upper)
        free = np.linalg.svd(balance)[2][n:]
        # The directions that move the states most come first.
        for direction in (np.linalg.svd(free[:, :n])[0].T @ free * span)[:_MOST_DIRECTIONS]:
            ends = []
            for way in (direction, -direction):
                room = np.where(way > 0, upper - centre, centre - lower)
                ends.append(centre + part * way * (room / np.maximum(np.abs(way), 1e-300)).min())
            yield from zip(ends, reversed(ends), strict=True)

    def _run(
        self,
        start: Array,
        steps: int,
        setpoints: Array | None = None,
        settled: bool = False,
        quiet: bool = False,
    ) -> Run:
        design, model, n = self._design, self._model, len(self._design.states)
        by_states, by_drivers = np.hstack(list(model.states)), np.hstack(list(model.drivers))
        x, d = start[:n], design.reference.d
        states = np.tile(x, len(model.states))
        drivers = np.tile(np.r_[start[n:], d], len(model.drivers))
        self._controller.rest(x, start[n:], d, setpoints)
        path, certified, errors = [], [], []
        for _ in range(steps):
            d = d if quiet else self._disturbances[self._row]
            step = self._controller.step(x, d)
            path.append(x)
            certified.append(step.certified)
            errors.append(step.error)
            for _ in range(self._parts):
                drivers = np.concatenate([step.u, d, drivers])[: len(drivers)]
                x = by_states @ states + by_drivers @ drivers + model.constant
                x = x if quiet else x + model.residuals[self._row]
                states = np.concatenate([x, states])[: len(states)]
                self._row = (self._row + 1) % len(model.residuals)
            if not (np.abs(path[-1] - design.reference.x[:n]) < _LOST * design.scale.x[:n]).all():
                break
        return Run(np.array(path), np.array(certified), np.array(errors), settled, quiet)
