"""The steady state that a design is centred on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from zonotube.offline.control.rows import stated_rows
from zonotube.offline.design import Array, Box, Model, Signal
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import ON_SETPOINT, RANK

_BARELY_MOVABLE = 0.05
_BARELY_OFF = 0.01
_LENIENT_MARGIN = 0.3


def quantity(value: float, signal: Signal, digits: int = 4) -> str:
    """A value with its unit. One that is far larger than the signal's range gets more digits."""
    if signal.lower is not None and signal.upper is not None and signal.lower < signal.upper:
        digits += int(np.log10(np.clip(abs(value) / (signal.upper - signal.lower) / 2, 1, 1e9)))
    return f"{value:.{digits}g} {signal.unit}".rstrip()


def half_ranges(limits: Box) -> Array:
    """Half of each range, or one unit where a limit is absent."""
    half = (limits.upper - limits.lower) / 2
    return np.where(np.isfinite(half), half, 1.0)


def steady_state(spec: Spec, model: Model, d: Array, limits: Box, lenient: bool) -> Array:
    """The steady [x; u] nearest to the setpoints. What they leave free is kept off the limits.

    With `lenient`, one that is outside the limits or barely inside is moved in.
    """
    signals = (*spec.states, *spec.inputs)
    n, spans = len(model.A), half_ranges(limits)
    middle = np.minimum(np.maximum(0.0, limits.lower + spans), limits.upper - spans)
    wanted = np.array([signal.setpoint is not None for signal in signals])
    target = middle.copy()
    target[wanted] = [signal.setpoint for signal in signals if signal.setpoint is not None]
    _check_setpoints(signals, target, limits)
    balance = np.hstack([model.A - np.eye(n), model.B])
    rows = balance * spans / spans[:n, None]
    excess = (balance @ target + model.E @ d + model.c) / spans[:n]
    step = np.linalg.lstsq(rows, -excess, rcond=1e-12)[0]
    unbalanced = np.abs(rows @ step + excess)
    if unbalanced.max() > ON_SETPOINT * (1 + np.abs(excess).max()) and not lenient:
        raise NotCertifiable(
            f"The model has no steady state: {signals[int(unbalanced.argmax())].name} drifts "
            "whatever the inputs are.",
            "reference",
        )
    free = null_space(rows, rcond=1e-12)
    room = _Room(spec, limits, target, spans)
    nearest = _nearest(step, free, wanted, room, RANK)
    if room.margin(nearest) <= 0:
        # A setpoint that the inputs can barely move, such as a speed of zero beside a position, is
        # missed a little by any learned model. Chasing that miss throws the other signals far off.
        relaxed = _nearest(step, free, wanted, room, _BARELY_MOVABLE)
        if np.abs(relaxed - nearest)[wanted].max(initial=0) < _BARELY_OFF:
            nearest = relaxed
    if lenient:
        nearest = _moved_inside(nearest, free, room)
    steady: Array = target + spans * np.where(np.abs(nearest) < 1e-13, 0.0, nearest)
    steady[np.abs(steady) < 1e-13 * spans] = 0.0
    _check_inside(signals, n, steady, limits)
    _check_constraints(spec, steady)
    return steady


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


def _check_setpoints(signals: Sequence[Signal], target: Array, limits: Box) -> None:
    for signal, value, lower, upper in zip(
        signals, target, limits.lower, limits.upper, strict=True
    ):
        if not lower < value < upper:
            raise NotCertifiable(
                f"{signal.name}: the setpoint {quantity(value, signal)} is not strictly inside its "
                f"limits, {lower:.12g} to {upper:.12g}. The tube needs room on both sides of it.",
                "reference",
            )


def _check_inside(signals: Sequence[Signal], states: int, steady: Array, limits: Box) -> None:
    for index in [*range(states, len(signals)), *range(states)]:
        signal, value = signals[index], steady[index]
        lower, upper = limits.lower[index], limits.upper[index]
        if not lower < value < upper:
            kind = "state" if index < states else "input"
            raise NotCertifiable(
                f"{signal.name}: holding the setpoint needs this {kind} at "
                f"{quantity(value, signal)}, which is outside its limits, {lower:.12g} to "
                f"{upper:.12g}. Move the setpoint or widen the limits.",
                "reference",
            )


def _check_constraints(spec: Spec, steady: Array) -> None:
    rows, ends = stated_rows(spec)
    for i, value in enumerate(rows @ steady):
        if not ends.lower[i] < value < ends.upper[i]:
            raise NotCertifiable(
                f'Holding the setpoint leaves no room in "{spec.constraints[i].text}". '
                "Move the setpoint or loosen the constraint.",
                "reference",
            )
