"""The steady state that a design is centred on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from zonotube.offline.control.rows import stated_rows
from zonotube.offline.design import Array, Box, Model, Signal
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import ON_SETPOINT, RANK

_BARELY_MOVABLE = 0.05
_BARELY_OFF = 0.01
_LENIENT_MARGIN = 0.3
_UNLIMITED = 100.0
_CLEAR_OF_NOISE = 50.0
"""A fallback is centred this many times a step's noise from a lone limit."""


def half_ranges(limits: Box) -> Array:
    """Half of each range, or one unit where a limit is absent."""
    half = (limits.upper - limits.lower) / 2
    return np.where(np.isfinite(half), half, 1.0)


def steady_state(
    spec: Spec, model: Model, d: Array, limits: Box, noise: Array, lenient: bool
) -> Array:
    """The steady [x; u] nearest to the setpoints. What they leave free is kept off the limits.

    With `lenient`, one that is outside the limits or barely inside is moved in. A planner heads for
    the setpoints by itself, so its fallback gets the one with the most room. `noise` is each
    state's in one step.
    """
    signals = (*spec.states, *spec.inputs)
    n, spans = len(model.A), half_ranges(limits)
    middle = np.minimum(np.maximum(0.0, limits.lower + spans), limits.upper - spans)
    wanted = np.array([signal.setpoint is not None for signal in signals])
    target = middle.copy()
    target[wanted] = [signal.setpoint for signal in signals if signal.setpoint is not None]
    if spec.planner:
        target, spans = _centre(limits, target, np.pad(noise, (0, len(spans) - n)))
        wanted[:] = False
    _check_inside(signals, target, limits)
    balance = np.hstack([model.A - np.eye(n), model.B])
    rows = balance * spans / spans[:n, None]
    excess = (balance @ target + model.E @ d + model.c) / spans[:n]
    step = np.linalg.lstsq(rows, -excess, rcond=1e-12)[0]
    unbalanced = np.abs(rows @ step + excess)
    if unbalanced.max() > ON_SETPOINT * (1 + np.abs(excess).max()) and not lenient:
        name = signals[int(unbalanced.argmax())].name
        raise NotCertifiable(Finding("no_steady_state", name=name), "reference")
    free = null_space(rows, rcond=1e-12)
    room = _Room(spec, limits, target, spans)
    nearest = _nearest(step, free, wanted, room, RANK)
    if room.margin(nearest) <= 0:
        # A setpoint that the inputs can barely move, such as a speed of zero beside a position, is
        # missed a little by any learned model. Chasing that miss throws the other signals far off.
        relaxed = _nearest(step, free, wanted, room, _BARELY_MOVABLE)
        if np.abs(relaxed - nearest)[wanted].max(initial=0) < _BARELY_OFF:
            nearest = relaxed
    if spec.planner:
        nearest = nearest + _most_room(free, room, nearest)
    if lenient:
        nearest = _moved_inside(nearest, free, room)
    steady: Array = target + spans * np.where(np.abs(nearest) < 1e-13, 0.0, nearest)
    steady[np.abs(steady) < 1e-13 * spans] = 0.0
    if spec.planner and room.margin(nearest) <= 0:
        left = room.left(nearest)
        worst = int(np.minimum(-left.lower, left.upper)[: len(signals)].argmin())
        nowhere = Finding("no_steady_inside", signal=signals[worst], value=steady[worst])
        raise NotCertifiable(nowhere, "reference")
    _check_inside(signals, steady, limits, n)
    _check_constraints(spec, steady)
    return steady


def _centre(limits: Box, near: Array, noise: Array) -> tuple[Array, Array]:
    """The middle of each range, and half its width. Where a limit is absent, `near` stands in."""
    clear = np.maximum(1.0, _CLEAR_OF_NOISE * noise)
    is_closed = np.isfinite(limits.upper - limits.lower)
    inside = np.where(is_closed, half_ranges(limits), clear)
    centre = np.minimum(np.maximum(near, limits.lower + inside), limits.upper - inside)
    room = np.minimum(centre - limits.lower, limits.upper - centre)
    return centre, np.where(np.isfinite(room), room, _UNLIMITED * np.maximum(clear, np.abs(near)))


class _Room:
    """The limits and the linear constraints on a step from `target`, in units of `spans`."""

    def __init__(self, spec: Spec, limits: Box, target: Array, spans: Array) -> None:
        rows, ends = stated_rows(spec)
        sizes = np.abs(rows) @ spans
        self.rows = np.vstack([np.eye(len(spans)), rows * spans / sizes[:, None]])
        centre, sizes = np.r_[target, rows @ target], np.r_[spans, sizes]
        self.lower = (np.r_[limits.lower, ends.lower] - centre) / sizes
        self.upper = (np.r_[limits.upper, ends.upper] - centre) / sizes

    def left(self, step: Array) -> Box:
        return Box(self.lower - self.rows @ step, self.upper - self.rows @ step)

    def margin(self, step: Array) -> float:
        left = self.left(step)
        return float(np.minimum(-left.lower, left.upper).min())


def _moved_inside(step: Array, free: Array, room: _Room) -> Array:
    """The nearest step with some margin: a steady one, unless none is inside the limits."""
    if room.margin(step) >= _LENIENT_MARGIN / 3:
        return step
    centre = step + _most_room(free, room, step)
    if room.margin(centre) < _LENIENT_MARGIN / 3:
        box = slice(len(step))
        return np.clip(step, room.lower[box] + _LENIENT_MARGIN, room.upper[box] - _LENIENT_MARGIN)
    enough = min(_LENIENT_MARGIN, 0.9 * room.margin(centre))
    path = np.linspace(step, centre, 101)
    return np.asarray(next(point for point in path if room.margin(point) >= enough))


def _nearest(
    step: Array, free: Array, wanted: NDArray[np.bool_], room: _Room, least: float
) -> Array:
    """`step` moved within `free` so that its wanted entries vanish, where `least` gain allows."""
    if wanted.any():
        left, widths, right = np.linalg.svd(free[wanted])
        rank = int((widths > least).sum())
        step = step - free @ right[:rank].T @ (left[:, :rank].T @ step[wanted] / widths[:rank])
        free = free @ right[rank:].T
    step = step - free @ (free.T @ step)
    return step + _most_room(free, room, step)


def _most_room(free: Array, room: _Room, step: Array) -> Array:
    """A move within `free` that takes the tightest limits further off, where one is near."""
    moves, left = room.rows @ free, room.left(step)
    rows = np.vstack([moves, -moves])
    ends = np.r_[left.upper, -left.lower]
    movable = np.isfinite(ends) & (np.abs(rows).sum(axis=1) > RANK)
    if not movable.any() or ends[movable].min() > 0.5:
        return np.zeros(len(free))
    import cvxpy as cp  # slow to import, and seldom needed

    move, margin = cp.Variable(free.shape[1]), cp.Variable()
    constraints = [rows[movable] @ move + margin <= ends[movable], margin <= 1]
    cp.Problem(cp.Maximize(margin - 1e-3 * cp.sum_squares(move)), constraints).solve(cp.CLARABEL)
    return np.zeros(len(free)) if move.value is None else np.asarray(free @ move.value)


def _check_inside(
    signals: Sequence[Signal], values: Array, limits: Box, states: int | None = None
) -> None:
    """Of the setpoints, or with the number of `states` of a steady state, its inputs first."""
    for i in np.roll(range(len(signals)), -(states or 0)):
        if not limits.lower[i] < values[i] < limits.upper[i]:
            place = {"value": values[i], "lower": limits.lower[i], "upper": limits.upper[i]}
            kind = None if states is None else "state" if i < states else "input"
            outside = Finding("outside_limits", signal=signals[i], held=kind, **place)
            raise NotCertifiable(outside, "reference")


def _check_constraints(spec: Spec, steady: Array) -> None:
    rows, ends = stated_rows(spec)
    for i, value in enumerate(rows @ steady):
        if not ends.lower[i] < value < ends.upper[i]:
            text = spec.constraints[i].text
            raise NotCertifiable(Finding("constraint_no_room", text=text), "reference")
