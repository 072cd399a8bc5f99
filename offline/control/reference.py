"""The reference, and the scaled coordinates around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from zonotube.offline.control.gain import regulator
from zonotube.offline.design import Array, Box, Limits, Loop, Model, Signal, Vectors
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.nominal import Nominal
from zonotube.offline.polytopes.invariant import minimal_reach
from zonotube.offline.polytopes.slabs import extent
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import ON_SETPOINT, OUTWARD, RANK

_BARELY_MOVABLE = 0.05
_BARELY_OFF = 0.01
_WORKING_REACHES = 250.0
_WORKING_MARGINS = 50.0
_WORKING_UNITS = 100.0


@dataclass(frozen=True)
class Frame:
    """The reference and the limits. `x` and `u` are the limits scaled; `d` is their half-width."""

    limits: Limits
    reference: Vectors
    scale: Vectors
    x: Box
    u: Box
    d: Array
    notes: tuple[str, ...]

    def loop(self, model: Model, K: Array | None = None, F: Array | None = None) -> Loop:
        """`model` in scaled coordinates, closed by scaled gains."""
        n, m = model.B.shape
        gain = np.zeros((m, n)) if K is None else K
        return Loop.of(model, self.scale, gain, np.zeros((m, len(self.d))) if F is None else F)

    def drift(self, model: Model) -> Array:
        """How far `model` moves from the reference in one step, scaled."""
        x, u, d = self.reference.x, self.reference.u, self.reference.d
        return (model.A @ x + model.B @ u + model.E @ d + model.c - x) / self.scale.x


def stated_limits(signals: Sequence[Signal]) -> Box:
    """The limits as given, infinite where absent."""
    return Box(
        np.array([-np.inf if signal.lower is None else signal.lower for signal in signals]),
        np.array([np.inf if signal.upper is None else signal.upper for signal in signals]),
    )


def quantity(value: float, signal: Signal, digits: int = 4) -> str:
    """A value with its unit. One that is far larger than the signal's range gets more digits."""
    if signal.lower is not None and signal.upper is not None and signal.lower < signal.upper:
        digits += int(np.log10(np.clip(abs(value) / (signal.upper - signal.lower) / 2, 1, 1e9)))
    return f"{value:.{digits}g} {signal.unit}".rstrip()


def find_frame(spec: Spec, nominal: Nominal) -> Frame:
    """Centre the coordinates on the nominal steady state nearest to the setpoints."""
    signals, n = (*spec.states, *spec.inputs), len(spec.states)
    stated, d_limits = stated_limits(signals), stated_limits(spec.disturbances)
    d = (d_limits.lower + d_limits.upper) / 2
    steady = _steady_state(signals, nominal.model, d, stated)
    _check_inside(signals, n, steady, stated)
    limits = _working_range(stated, steady, nominal)
    scale = _power_of_two(extent(Box(limits.lower - steady, limits.upper - steady)))
    lower, upper = (limits.lower - steady) / scale, (limits.upper - steady) / scale
    d_half = extent(Box(d_limits.lower - d, d_limits.upper - d))
    return Frame(
        limits=Limits(
            Box(limits.lower[:n], limits.upper[:n]),
            Box(limits.lower[n:], limits.upper[n:]),
            d_limits,
        ),
        reference=Vectors(steady[:n], steady[n:], d),
        scale=Vectors(scale[:n], scale[n:], _power_of_two(d_half)),
        x=Box(lower[:n], upper[:n]),
        u=Box(lower[n:], upper[n:]),
        d=d_half / _power_of_two(d_half),
        notes=(*_setpoint_notes(signals, steady, stated), *_range_notes(signals, limits)),
    )


def _power_of_two(sizes: Array) -> Array:
    exponents = np.ceil(np.log2(np.where(sizes > 0, sizes, 1.0) * (1 + OUTWARD)))
    return np.ldexp(1.0, exponents.astype(np.int64))


def _spans(limits: Box) -> Array:
    """Half of each range, or one unit where a limit is absent."""
    half = (limits.upper - limits.lower) / 2
    return np.where(np.isfinite(half), half, 1.0)


def _steady_state(signals: Sequence[Signal], model: Model, d: Array, limits: Box) -> Array:
    """The steady [x; u] nearest to the setpoints. What they leave free is kept off the limits."""
    n, spans = len(model.A), _spans(limits)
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
    if unbalanced.max() > ON_SETPOINT * (1 + np.abs(excess).max()):
        raise NotCertifiable(
            f"The model has no steady state: {signals[int(unbalanced.argmax())].name} drifts "
            "whatever the inputs are.",
            "reference",
        )
    free = null_space(rows, rcond=1e-12)
    room = Box((limits.lower - target) / spans, (limits.upper - target) / spans)
    nearest = _nearest(step, free, wanted, room, RANK)
    if ((nearest <= room.lower) | (nearest >= room.upper)).any():
        # A setpoint that the inputs can barely move, such as a speed of zero beside a position, is
        # missed a little by any learned model. Chasing that miss throws the other signals far off.
        relaxed = _nearest(step, free, wanted, room, _BARELY_MOVABLE)
        if np.abs(relaxed - nearest)[wanted].max(initial=0) < _BARELY_OFF:
            nearest = relaxed
    return target + spans * np.where(np.abs(nearest) < 1e-13, 0.0, nearest)


def _nearest(step: Array, free: Array, wanted: NDArray[np.bool_], room: Box, least: float) -> Array:
    """`step` moved within `free` so that its wanted entries vanish, where `least` gain allows."""
    if wanted.any():
        left, widths, right = np.linalg.svd(free[wanted])
        rank = int((widths > least).sum())
        step = step - free @ right[:rank].T @ (left[:, :rank].T @ step[wanted] / widths[:rank])
        free = free @ right[rank:].T
    step = step - free @ (free.T @ step)
    return step + _most_room(free, Box(room.lower - step, room.upper - step))


def _most_room(free: Array, room: Box) -> Array:
    """A move within `free` that takes the tightest limits further off, where one is near."""
    rows = np.vstack([free, -free])
    ends = np.r_[room.upper, -room.lower]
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


def _working_range(stated: Box, steady: Array, nominal: Nominal) -> Box:
    """The limits, with a distant one in place of each absent one.

    Rounding errors grow with the size of the numbers, so no proof holds without some bound.
    """
    distances = np.array([steady - stated.lower, stated.upper - steady])
    if np.isfinite(distances).all():
        return stated
    A, B = nominal.model.A, nominal.model.B
    gain = regulator(A, B, np.ones(len(A)), np.ones(B.shape[1]))
    reach = np.zeros(len(steady))
    if gain is not None:
        directions = np.vstack([np.eye(len(A)), gain])
        reach = minimal_reach(A + B @ gain, directions, nominal.noise.generators).sum(axis=1)
    other_side = np.where(np.isfinite(distances), distances, 0.0).max(axis=0)
    far = np.maximum(_WORKING_REACHES * reach, _WORKING_MARGINS * other_side)
    far = np.maximum(far, np.maximum(_WORKING_UNITS, 2 * np.abs(steady)))
    return Box(
        np.where(np.isfinite(stated.lower), stated.lower, np.floor(steady - far)),
        np.where(np.isfinite(stated.upper), stated.upper, np.ceil(steady + far)),
    )


def _setpoint_notes(signals: Sequence[Signal], steady: Array, limits: Box) -> list[str]:
    return [
        f"{signal.name}: no steady state lies on every setpoint. The nearest has "
        f"{quantity(value, signal, 6)}, not {quantity(signal.setpoint, signal, 6)}."
        for signal, value, span in zip(signals, steady, _spans(limits), strict=True)
        if signal.setpoint is not None and abs(value - signal.setpoint) > ON_SETPOINT * span
    ]


def _range_notes(signals: Sequence[Signal], limits: Box) -> list[str]:
    return [
        f"{signal.name}: a working range of {lower:g} to {quantity(upper, signal, 6)} stands in "
        "for its absent limit. State a limit to change it."
        for signal, lower, upper in zip(signals, limits.lower, limits.upper, strict=True)
        if signal.lower is None or signal.upper is None
    ]
