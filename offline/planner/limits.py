"""What the planner keeps to, so that the filter seldom has to stop it. No limit rests on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.feasible import Feasible
from zonotube.offline.design import Array, Box, Design, Slabs
from zonotube.offline.planner.law import ClosedLoop
from zonotube.offline.planner.steady import Steady
from zonotube.offline.planner.weights import half_ranges, scaled_limits

_DEVIATIONS = 2.0
"""A soft limit lies this many of the noise's standard deviations inside the filter's ..."""
_LEAST_PART, _MOST_PART = 2e-3, 0.3
"""... and between these parts of the way to the reference."""
_UNHELD, _IN_PASSING = 0.05, 0.05
"""A state that a target moves by less than that part, such as a speed, stays this part further
inside. A soft limit gives way in a large step, and the filter would chatter against it."""
_INSIDE = 1e-4
"""A constraint on the inputs alone is kept by this much, as the filter allows for rounding."""
_GIVE = 0.03
"""A soft row gives way this much as easily as the plan can move it."""
_FAR = 4.0
"""The bound of a side that has none."""


@dataclass(frozen=True)
class Stage:
    """The rows of one stage over [z; w; d; u], as in `Planner`."""

    rows: Array
    limits: Box
    give: Array


@dataclass(frozen=True)
class Limits:
    """Without a `feasible` set there is no filter, and the limits are the user's own."""

    design: Design
    loop: ClosedLoop
    feasible: Feasible | None

    def stage(self, steady: Steady, horizon: int) -> Stage:
        """The inputs and their rows are hard, and whatever depends on a state is soft."""
        design, plant, law = self.design, self.loop.law.plant, self.loop.law
        size, box = len(plant.A), scaled_limits(design)
        hard, mixed = self._hard(steady=False), self._mixed(steady=False)
        binding = [*range(len(design.states))]
        binding += [i for i, cell in enumerate(design.cells, len(binding)) if cell.change]
        ends = Box(box.lower[binding], box.upper[binding])
        if self.feasible is not None:
            ends = self.feasible.extents(binding)
            moves = np.abs(steady.steady[binding, : len(design.inputs)]).max(axis=1)
            kept = np.where(moves < _UNHELD * half_ranges(design)[binding], 1 - _IN_PASSING, 1.0)
            ends = Box(kept * ends.lower, kept * ends.upper)
        states = self._inside(Slabs(np.eye(len(box.lower))[binding], ends.lower, ends.upper))
        present = np.vstack([hard.normals, mixed.normals])
        known = plant.loads.shape[1] + plant.E.shape[1]
        rows = np.vstack(
            [
                np.insert(present, [size] * known, 0.0, axis=1),
                np.hstack([plant.A, plant.loads, plant.E, plant.B])[binding],
            ]
        )
        by_input = rows[:, size + known :]
        by_state, moved = rows[:, :size] + by_input @ law.gain, law.plant.B
        responses = [by_input]
        for _ in range(horizon - 1):
            responses.append(by_state @ moved)
            moved = law.theta @ moved
        ease = np.einsum("kri,ij,krj->r", responses, np.linalg.inv(law.weight), responses)
        give = _GIVE * np.sqrt(np.maximum(ease, 1e-6 * ease.max()))
        give[: len(hard.lower)] = 0.0
        parts = hard, mixed, states
        lower, upper = np.hstack([[part.lower, part.upper] for part in parts])
        return Stage(rows, Box(lower, upper), give)

    def held(self, steady: Steady) -> tuple[Slabs, int]:
        """`Target.held` and `Target.hard`."""
        design, box, n = self.design, scaled_limits(self.design), len(self.design.states)
        states = self._inside(Slabs(np.eye(n, len(box.lower)), box.lower[:n], box.upper[:n]))
        hard, facets = self._hard(steady=True), self._facets(steady)
        parts = hard, states, self._mixed(steady=True), facets
        normals = np.vstack([part.normals for part in parts]) @ steady.steady
        # The fallback's plan leaves F d out of its input.
        fed = facets.normals[:, len(design.scale.x) :] @ design.loop.F
        normals[len(normals) - len(fed) :, normals.shape[1] - fed.shape[1] :] -= fed
        lower, upper = np.hstack([[part.lower, part.upper] for part in parts])
        m, kept = len(design.inputs), np.arange(len(lower)) < len(hard.lower)
        kept |= np.abs(normals[:, :m]).max(axis=1) > 1e-6
        return Slabs(normals[kept], lower[kept], upper[kept]), len(hard.lower)

    def _rows(self) -> Slabs:
        """The design's rows over [z; u]: the constraints, those between samples, and the rates."""
        if (rows := self.design.rows) is None:
            return Slabs(np.zeros((0, sum(self.design.loop.B.shape))), np.zeros(0), np.zeros(0))
        return Slabs(np.hstack([rows.states, rows.inputs]), rows.limits.lower, rows.limits.upper)

    def _hard(self, steady: bool) -> Slabs:
        """Over [z; u]: the inputs, the constraints on them alone, and unless `steady` the rates."""
        design, rows, box = self.design, self._rows(), scaled_limits(self.design)
        size, count = len(design.scale.x), design.rows.leading if design.rows else 0
        is_rate = np.arange(len(rows.lower)) >= count
        limited = np.minimum(-rows.lower, rows.upper) < 2
        kept = np.where(is_rate, limited & (not steady), ~rows.normals[:, :size].any(axis=1))
        inside = _INSIDE * ~is_rate
        return Slabs(
            np.vstack([np.eye(len(box.lower))[size:], rows.normals[kept]]),
            np.r_[box.lower[size:], (rows.lower + inside)[kept]],
            np.r_[box.upper[size:], (rows.upper - inside)[kept]],
        )

    def _mixed(self, steady: bool) -> Slabs:
        """The constraints that have a state, and unless `steady` the rows between samples."""
        rows, design, count = self._rows(), self.design, 0
        if design.rows is not None:
            count = len(design.rows.constraints) if steady else design.rows.leading
        kept = np.flatnonzero(rows.normals[:count, : len(design.scale.x)].any(axis=1))
        lower, upper = rows.lower[kept], rows.upper[kept]
        if self.feasible is not None and design.growing is not None:
            # The second stage has room for one step's error.
            stages, at = design.growing.stages, len(design.inputs) + kept
            lower, upper = stages.lower[1, at], stages.upper[1, at]
        return self._inside(Slabs(rows.normals[kept], lower, upper))

    def _facets(self, steady: Steady) -> Slabs:
        """The faces at which the filter stops a steady state, with no load and with one."""
        design, m = self.design, len(self.design.inputs)
        found: dict[bytes, tuple[Array, float]] = {}
        if self.feasible is not None:
            aims = np.eye(len(design.states), len(steady.steady))
            if m > 1:
                aims = np.vstack([aims, np.linalg.pinv(steady.steady[:, :m])])
            aims = aims[np.abs(aims @ steady.steady[:, :m]).max(axis=1) > 1e-6]
            for columns in (m, m + self.loop.law.plant.loads.shape[1]):
                _, *faces = self.feasible.holds(steady.steady[:, :columns], np.r_[aims, -aims])
                for normal, bound in zip(*faces, strict=True):
                    if (size := np.abs(normal).max()) > 1e-6:
                        key = (np.round(normal / size, 3) + 0.0).tobytes()
                        found.setdefault(key, (normal / size, bound / size))
        normals = np.reshape([normal for normal, _ in found.values()], (-1, len(steady.steady)))
        upper = np.array([bound for _, bound in found.values()])
        return self._inside(Slabs(normals, -_FAR * np.abs(normals).sum(axis=1), upper))

    def _inside(self, rows: Slabs) -> Slabs:
        if self.feasible is None:
            return rows
        noise = _DEVIATIONS * self.loop.deviation(rows.normals)
        lower, upper = (
            end - np.sign(end) * np.clip(noise, _LEAST_PART * abs(end), _MOST_PART * abs(end))
            for end in (rows.lower, rows.upper)
        )
        return Slabs(rows.normals, lower, upper)
