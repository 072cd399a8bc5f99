"""The reference, and the scaled coordinates around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.gain import regulator
from zonotube.offline.control.lift import Lift, find_lift
from zonotube.offline.control.rows import find_rows, power_of_two
from zonotube.offline.control.steady import half_ranges, steady_state
from zonotube.offline.design import Array, Between, Box, Limits, Loop, Model, Rows, Signal, Vectors
from zonotube.offline.errors import Finding
from zonotube.offline.learn.learned import Learned
from zonotube.offline.polytopes.invariant import minimal_reach
from zonotube.offline.polytopes.slabs import extent
from zonotube.offline.spec import Spec, stated_limits
from zonotube.offline.tolerances import ON_SETPOINT

_WORKING_REACHES = 250.0
_WORKING_MARGINS = 50.0
_WORKING_UNITS = 100.0


@dataclass(frozen=True)
class Frame:
    """The reference and the limits, with z for the state.

    `x` and `u` are the limits scaled, and `d` is their half-width. `sampling` is what the sampled
    model misses of a continuous one.
    """

    limits: Limits
    reference: Vectors
    scale: Vectors
    x: Box
    u: Box
    d: Array
    lift: Lift
    rows: Rows | None
    notes: tuple[Finding, ...]
    between: Between | None = None
    sampling: Array | float = 0.0

    @property
    def watchable(self) -> list[int]:
        """Where the states and the constraints are in [z; u; rows]."""
        first, count = (
            self.lift.size + len(self.scale.u),
            len(self.rows.constraints) if self.rows else 0,
        )
        return [*range(self.lift.states), *range(first, first + count)]

    @property
    def bounds(self) -> Box:
        """The scaled limits of [z; u; rows] at the samples."""
        boxes = [self.x, self.u] if self.rows is None else [self.x, self.u, self.rows.limits]
        lower, upper = zip(*((box.lower, box.upper) for box in boxes), strict=True)
        narrowed = np.zeros(sum(map(len, lower)))
        if self.between is not None and self.between.kept:
            narrowed[self.watchable] = self.between.margins
        return Box(np.concatenate(lower) + narrowed, np.concatenate(upper) - narrowed)

    def loop(self, model: Model, K: Array | None = None, F: Array | None = None) -> Loop:
        """`model` over z in scaled coordinates, closed by scaled gains."""
        model = self.lift.model(model)
        n, m = model.B.shape
        gain = np.zeros((m, n)) if K is None else K
        return Loop.of(model, self.scale, gain, np.zeros((m, len(self.d))) if F is None else F)

    def drift(self, model: Model) -> Array:
        """How far `model` moves z from the reference in one step, scaled."""
        model = self.lift.model(model)
        x, u, d = self.reference.x, self.reference.u, self.reference.d
        return (model.A @ x + model.B @ u + model.E @ d + model.c - x) / self.scale.x


def find_frame(spec: Spec, learned: Learned, lenient: bool = False) -> Frame:
    """Centre the coordinates on the nominal steady state nearest to the setpoints.

    With `lenient`, one outside the limits is moved inside, where it may be no steady state.
    """
    lift, signals, n = find_lift(learned), (*spec.states, *spec.inputs), len(spec.states)
    stated, d_limits = stated_limits(signals), stated_limits(spec.disturbances)
    if learned.working is not None:
        stated.lower[:n], stated.upper[:n] = learned.working.lower, learned.working.upper
    d = (d_limits.lower + d_limits.upper) / 2
    noise = np.abs(learned.noise.generators).sum(axis=1)
    steady = steady_state(spec, lift.rested(learned.model), d, stated, noise, lenient)
    limits = _working_range(stated, steady, lift, learned)
    lift = lift.within(
        Box(np.r_[limits.lower, d_limits.lower], np.r_[limits.upper, d_limits.upper])
    )

    centre = np.insert(steady, n, lift.at_rest(np.r_[steady, d]))
    least = np.insert(limits.lower, n, [cell.lower for cell in lift.cells])
    most = np.insert(limits.upper, n, [cell.upper for cell in lift.cells])
    sizes = power_of_two(extent(Box(least - centre, most - centre)))
    lower, upper = (least - centre) / sizes, (most - centre) / sizes
    d_half = extent(Box(d_limits.lower - d, d_limits.upper - d))
    z, u = slice(lift.size), slice(lift.size, None)
    reference = Vectors(centre[z], centre[u], d)
    scale = Vectors(sizes[z], sizes[u], power_of_two(d_half))
    missed = [] if spec.planner else _setpoint_notes(signals, steady, stated)
    return Frame(
        limits=Limits(Box(least[z], most[z]), Box(least[u], most[u]), d_limits),
        reference=reference,
        scale=scale,
        x=Box(lower[z], upper[z]),
        u=Box(lower[u], upper[u]),
        d=d_half / scale.d,
        lift=lift,
        rows=find_rows(spec, lift, reference, scale),
        notes=(*missed, *_range_notes(signals, limits)),
    )


def _working_range(stated: Box, steady: Array, lift: Lift, learned: Learned) -> Box:
    """The limits, with a distant one in place of each absent one.

    Rounding errors grow with the size of the numbers, so no proof holds without some bound.
    """
    distances = np.array([steady - stated.lower, stated.upper - steady])
    if np.isfinite(distances).all():
        return stated
    model, n = lift.model(learned.model), lift.states
    A, B = model.A, model.B
    gain = regulator(A, B, np.ones(len(A)), np.ones(B.shape[1]))
    reach = np.zeros(len(steady))
    if gain is not None:
        directions = np.vstack([np.eye(n, len(A)), gain])
        noise = np.eye(len(A), n) @ learned.noise.generators
        reach = minimal_reach(A + B @ gain, directions, noise).sum(axis=1)
    other_side = np.where(np.isfinite(distances), distances, 0.0).max(axis=0)
    far = np.maximum(_WORKING_REACHES * reach, _WORKING_MARGINS * other_side)
    far = np.maximum(far, np.maximum(_WORKING_UNITS, 2 * np.abs(steady)))
    return Box(
        np.where(np.isfinite(stated.lower), stated.lower, np.floor(steady - far)),
        np.where(np.isfinite(stated.upper), stated.upper, np.ceil(steady + far)),
    )


def _setpoint_notes(signals: Sequence[Signal], steady: Array, limits: Box) -> list[Finding]:
    return [
        Finding("off_setpoint", signal=signal, value=value)
        for signal, value, span in zip(signals, steady, half_ranges(limits), strict=True)
        if signal.setpoint is not None and abs(value - signal.setpoint) > ON_SETPOINT * span
    ]


def _range_notes(signals: Sequence[Signal], limits: Box) -> list[Finding]:
    return [
        Finding("absent_limit", signal=signal, lower=lower, upper=upper)
        for signal, lower, upper in zip(signals, limits.lower, limits.upper, strict=True)
        if signal.lower is None or signal.upper is None
    ]
