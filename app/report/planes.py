"""The design's sets where they cross a plane through the reference, as outlines in user units."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from contourpy import LineType, contour_generator
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, binary_erosion, gaussian_filter

from zonotube.offline.design import Array, Design, KeepOut, Layer, Slabs, Terminal
from zonotube.offline.layer_sets import layer_contains
from zonotube.offline.polytopes.lp import LinearProgram
from zonotube.offline.sets import Polytope, polygon

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

Mask = NDArray[np.bool_]
Outline = list[Array]
"""Closed curves, each with the set on its left: a hole's curve runs clockwise."""

_MOST_PLANES = 3
_DIRECTIONS = 120
_SECONDS_TO_REFINE = 0.25


@dataclass(frozen=True)
class Plane:
    """Two states, with the others at the reference. A plant with one state has a line.

    A memory and a steady state are at the reference too. Inside, a point is its two scaled
    coordinates. A line gets an idle second one in [-1, 1].
    """

    design: Design
    states: tuple[int, ...]

    @cached_property
    def embedding(self) -> Array:
        """From the plane's coordinates to the scaled state."""
        matrix = np.zeros((len(self.design.states), 2))
        matrix[self.states, range(len(self.states))] = 1
        return matrix

    @cached_property
    def window(self) -> Array:
        """The corners of the limits. An absent one is the region's extent, or the working range."""
        design, corners = self.design, np.array([[-1.0, -1.0], [1.0, 1.0]])
        region = design.nonconvex.region if design.nonconvex else None
        for axis, i in enumerate(self.states):
            ends = np.array([design.limits.x.lower[i], design.limits.x.upper[i]])
            if region is not None:
                extent = region.c[i] + np.abs(region.G[i]).sum() * np.array([-1, 1])
                ends = np.where(self.stated[:, axis], ends, extent.clip(*ends))
            corners[:, axis] = (ends - design.reference.x[i]) / design.scale.x[i]
        return corners

    @cached_property
    def stated(self) -> Mask:
        """Which entries of `window` are limits that the user gave."""
        given = np.ones((2, 2), bool)
        for axis, i in enumerate(self.states):
            signal = self.design.states[i]
            given[:, axis] = signal.lower is not None, signal.upper is not None
        return given

    def to_user(self, points: Array) -> Array:
        result, listed = points.copy(), list(self.states)
        result[:, : len(listed)] = self._full_states(points)[:, listed]
        return result

    def _full_states(self, points: Array) -> Array:
        n, design = len(self.embedding), self.design
        return design.reference.x[:n] + points @ self.embedding.T * design.scale.x[:n]

    def _corners(self, slabs: Slabs) -> Array:
        normals = slabs.normals[:, : len(self.embedding)] @ self.embedding
        cut = Polytope.slabs(normals, slabs.lower, slabs.upper)
        return polygon(cut & Polytope.box(*self.window))

    def polytope(self, slabs: Slabs) -> Outline:
        return [self.to_user(self._corners(slabs))]

    def layer(self, layer: Layer | Terminal) -> Outline:
        if not layer.levels:
            return self.polytope(layer.polytope)
        hull = self._corners(layer.polytope)
        return self._traced(lambda x: layer_contains(self.design, layer, x), hull, 48, 3)

    def free_space(self) -> Outline:
        """The states that the user allows."""
        n = len(self.design.states)
        everywhere = Slabs(np.eye(n), -np.ones(n), np.ones(n))
        shapes = self.design.nonconvex
        return self.layer(Layer(everywhere, (0,) if shapes and shapes.region else ()))

    def keep_out(self, keep_out: KeepOut) -> Outline:
        """Nothing, if the plane misses the keep-out."""
        design, box = self.design, keep_out.shape == "box"
        # Along a state that it does not list, a keep-out has no end.
        center, radii = design.reference.x.copy(), 1e3 * design.scale.x
        center[list(keep_out.states)], radii[list(keep_out.states)] = (
            keep_out.center,
            keep_out.radii,
        )
        away = np.delete((center - design.reference.x) / radii, self.states)
        distance = np.abs(away).max(initial=0) if box else np.linalg.norm(away)
        if distance >= 1:
            return []
        angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
        curve = np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(1 - distance**2)
        if box or len(self.states) == 1:
            curve = np.array([[-1.0, -1.0], [1, -1], [1, 1], [-1, 1]])
        listed = list(self.states)
        curve[:, : len(listed)] = center[listed] + curve[:, : len(listed)] * radii[listed]
        return [curve]

    def feasible(self, controller: Controller | None) -> Outline:
        """The states that have a certified plan. Inner.

        A convex design's are found by LP. Only the controller can tell a nonconvex design's.
        """
        design, hull = self.design, self._convex_feasible()
        if design.nonconvex is None:
            return [self.to_user(hull)]
        if controller is None or not is_traceable(design):
            return []

        def certified(x: Array) -> bool:
            controller.reset(held_input=design.reference.u if design.memory else None)
            step = controller.step(x, design.reference.d if design.disturbances else None)
            return step.status.certified

        return self._traced(lambda states: np.array([*map(certified, states)], bool), hull, 16, 4)

    def _convex_feasible(self) -> Array:
        """Extreme points of the states with a plan that need not avoid anything."""
        program, point = _plans(self.design, self.embedding)
        program.add(point, *self.window)
        angles = (np.arange(_DIRECTIONS) + 0.5) * 2 * np.pi / _DIRECTIONS
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) / np.ptp(self.window, axis=0)
        return np.array([program.maximize(each @ point).point[:2] for each in directions])

    def _traced(
        self, contains: Callable[[Array], Mask], hull: Array, cells: int, halvings: int
    ) -> Outline:
        """The outline of a set inside `hull`, from a test on rows of states in user units.

        A grid of `cells` a side is halved repeatedly, and tested again only near the outline.
        Where the test is slow, the outline stays coarser.
        """
        lower, upper = hull.min(axis=0), hull.max(axis=0)
        inside, doubtful = np.zeros((cells, cells), bool), np.ones((cells, cells), bool)
        deadline = time.thread_time() + _SECONDS_TO_REFINE
        for halving in range(halvings + 1):
            if halving > 1 and time.thread_time() > deadline:
                break
            if halving:
                inside = inside.repeat(2, axis=0).repeat(2, axis=1)
                doubtful = binary_dilation(inside) & ~binary_erosion(inside, border_value=1)
            pitch = (upper - lower) / len(inside)
            points = lower + (np.argwhere(doubtful) + 0.5) * pitch
            if len(points):
                inside[doubtful] = contains(self._full_states(points))
        heights = np.pad(gaussian_filter(inside.astype(float), 1.3, mode="nearest"), 1)
        curves = contour_generator(z=heights.T, line_type=LineType.Separate).lines(0.5)
        return [self.to_user(lower + (np.asarray(curve) - 0.5) * pitch) for curve in curves]


def is_traceable(design: Design) -> bool:
    """Whether the first step after a rest is certified wherever it has a plan."""
    return design.memory is None or not design.memory.held_warm_up


def _plans(design: Design, embedding: Array) -> tuple[LinearProgram, Array]:
    """The valid plans from a point of a plane, and the map to that point.

    The variables are the point, a rigid plan's first state or a growing one's θ, and the offsets.
    """
    loop, growing, rows, (size, m) = (
        design.plan_loop,
        design.growing,
        design.rows,
        design.loop.B.shape,
    )
    free = size if growing is None else len(loop.A) - size
    variables = np.eye(2 + free + m * design.fallback_horizon)
    point, state, *offsets = np.split(variables, [2, *range(2 + free, len(variables), m)])
    program, terminal = LinearProgram(len(variables)), design.terminal.polytope
    z = np.pad(embedding, ((0, size - len(embedding)), (0, 0))) @ point
    if growing is None:
        program.add(design.tube.normals @ (z - state), -design.tube.bounds, design.tube.bounds)
        boxes = design.tightened.u, *([] if rows is None else [rows.tightened]), design.tightened.x
        ends = np.hstack([[box.lower, box.upper] for box in boxes])
        (lower, upper), margins = (
            np.repeat(ends[:, None], design.fallback_horizon, axis=1),
            np.zeros(1),
        )
    else:
        state, margins = np.vstack([z, state]), growing.margins
        lower, upper = growing.stages.lower, growing.stages.upper
    for offset, low, high in zip(offsets, lower, upper, strict=True):
        u = loop.K @ state + offset
        others = [] if rows is None else [rows.states @ state[:size] + rows.inputs @ u]
        state = loop.theta @ state + loop.B @ offset
        program.add(np.vstack([u, *others, state[:size]]), low, high)
    program.add(terminal.normals @ state, terminal.lower + margins, terminal.upper - margins)
    return program, point


def planes(design: Design) -> list[Plane]:
    """A few planes: those of the keep-outs, then pairs of the states with the least room."""
    n = len(design.states)
    if n <= 2:
        return [Plane(design, tuple(range(n)))]
    keep_outs = design.nonconvex.keep_outs if design.nonconvex else ()
    pairs = [tuple(sorted(each.states[:2])) for each in keep_outs if len(each.states) > 1]
    pairs = list(dict.fromkeys(pairs))
    room = (
        np.minimum(-design.tightened.x.lower, design.tightened.x.upper)[:n] / design.tube.bounds[:n]
    )
    shown = {state for pair in pairs for state in pair}
    tightest = [state for state in np.argsort(room).tolist() if state not in shown]
    others = sorted(tightest[: 2 * max(_MOST_PLANES - len(pairs), 0)])
    if len(others) % 2:
        others.append(int(others[-1] == 0))
    pairs += [tuple(sorted(others[i : i + 2])) for i in range(0, len(others), 2)]
    return [Plane(design, pair) for pair in pairs[:_MOST_PLANES]]
