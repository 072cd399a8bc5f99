"""Rounding as a disturbance: the bounds of `Rounding`, and when the memory has met them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.control.gain import Room
from zonotube.offline.control.reference import Frame
from zonotube.offline.design import Array, Loop, Memory, Model, Precision, Rounding, step_margins
from zonotube.offline.learn.learned import Learned
from zonotube.offline.polytopes.invariant import minimal_reach
from zonotube.offline.tolerances import LEAST_SLACK, OUTWARD, START_GROWTH

_ROUNDOFF: dict[Precision, float] = {"double": 2.0**-53, "single": 2.0**-24}
_LEAST_START = 1e-7
_PADDING = 1e-6


@dataclass(frozen=True)
class Reserve:
    """What the design sets aside for rounding, scaled.

    `slack` joins Z_φ. `reach` is what it adds to each reach of the minimal tube, and `output` is
    what the tightening adds to each reach for the step's own errors.
    """

    rounding: Rounding
    epsilon: float
    gamma: float
    slack: Array
    reach: Array
    output: Array


def reserve(
    learned: Learned, growing: bool, precision: Precision, frame: Frame, loop: Loop, room: Room
) -> Reserve:
    """The slack for one precision. `loop` is over z, or over [z; θ] with tracking."""
    spec, model, gains = learned.spec, learned.model, np.abs(loop.K).sum(axis=1)
    n, m, entries = frame.lift.size, len(gains), len(loop.A) + len(spec.outputs)
    loop = Loop(loop.A[:n, :n], loop.B[:n], loop.E[:n], loop.K[:, :n], loop.F)
    epsilon = _ROUNDOFF[precision] * (1 + OUTWARD)
    operations = 1.01 * (entries + m + len(frame.d) + 4)
    gamma = operations * epsilon
    A, B, E, F = (np.abs(matrix) for matrix in (loop.A, loop.B, loop.E, loop.F))
    state, inputs, disturbance = np.split(_conversions(frame, epsilon), [n, n + m])
    if spec.outputs:
        # A tube that fits has `|L| residual <= 1`.
        state = state + gamma * (2 * A.sum(axis=1) + B.sum(axis=1) + E.sum(axis=1) + 4)
    amplification = minimal_reach(loop.theta, room.rows(loop), np.eye(n))
    starts = _start_slack(frame, loop, room, amplification)
    rounding = Rounding(
        precision=precision,
        state=_with_cells(frame, np.r_[state, inputs, disturbance], epsilon, starts),
        disturbance=disturbance,
        input=gamma * (3 * gains + 1 + F.sum(axis=1)) + inputs,
        plan=(not growing) * gamma * (2 * A.sum(axis=1) + B @ (1 + 4 * gains)),
    )
    residual = np.abs(frame.drift(model)) + 2 * operations * _ROUNDOFF["double"] * _magnitude(
        frame, model
    )
    errors = (
        rounding.state
        + A @ rounding.state
        + B @ rounding.input
        + (E + np.abs(loop.E + loop.B @ loop.F)) @ rounding.disturbance
        + rounding.plan
    )
    # The least slack has room for what a matrix exponential usually misses.
    slack = residual + errors + np.maximum(2 * frame.sampling - LEAST_SLACK / 2, 0.0)
    if not growing:
        # The tube is never twice as wide as the minimal one, nor wider than the limits.
        widest = room.reach(loop) + amplification @ (slack + 4 * gamma + LEAST_SLACK)
        slack = slack + 4 * gamma * np.minimum(2 * widest[:n], 1.0)
    slack = slack + LEAST_SLACK
    states = frame.lift.states
    margins = step_margins(
        rounding, loop.F, states, np.zeros(states) if spec.outputs else None, frame.rows
    )
    output = np.r_[margins, np.zeros(len(room.directions))]
    return Reserve(rounding, epsilon, gamma, slack, amplification @ slack, output)


def _conversions(frame: Frame, epsilon: float) -> Array:
    """The error of scaling each of [z; u; d]."""
    reference, scale = frame.reference, frame.scale
    centre = np.abs(np.r_[reference.x, reference.u, reference.d])
    return np.asarray(epsilon * (2 * centre / np.r_[scale.x, scale.u, scale.d] + 3))


def _magnitude(frame: Frame, model: Model) -> Array:
    """The size of the terms that cancel at the reference, scaled."""
    model, reference = frame.lift.model(model), frame.reference
    terms = np.abs(np.hstack([model.A, model.B, model.E])) @ np.abs(
        np.r_[reference.x, reference.u, reference.d]
    )
    return np.asarray((terms + np.abs(model.c) + np.abs(reference.x)) / frame.scale.x)


def _source_scales(frame: Frame) -> Array:
    """Each cell's source's unit in the cell's own."""
    lift, scale = frame.lift, frame.scale
    sources = np.r_[scale.x, scale.u, scale.d][list(lift.sources)]
    return np.asarray(sources / scale.x[lift.states :])


def _with_cells(frame: Frame, errors: Array, epsilon: float, starts: Array) -> Array:
    """The `errors` of z among those of [z; u; d], with each cell's from its source's."""
    lift, errors = frame.lift, errors.copy()
    for i, (cell, ratio) in enumerate(zip(lift.cells, _source_scales(frame), strict=True)):
        source = errors[lift.sources[i]] * ratio
        own = 4 * source + 8 * epsilon if cell.change else source + 8 * epsilon / (1 - cell.keep)
        errors[lift.states + i] = own * (1 + _PADDING) + starts[i]
    return errors[: lift.size]


def _start_slack(frame: Frame, loop: Loop, room: Room, amplification: Array) -> Array:
    """For each lag, as much of its unknown start as barely widens the tube."""
    lift = frame.lift
    lags = [i for i, cell in enumerate(lift.cells) if cell.keep]
    starts = np.zeros(len(lift.cells))
    if not lags:
        return starts
    ratios = room.ratios(room.reach(loop))
    allowed = np.maximum(np.minimum(START_GROWTH * ratios.max(), (1 - ratios) / 8), 1e-4)
    for i in lags:
        row, unit = lift.states + i, np.eye(len(lift.cells))[i]
        errors = _with_cells(frame, np.zeros(lift.width), 0.0, unit)
        effect = room.ratios(amplification @ (errors + np.abs(loop.A) @ errors))
        # The cell's own tube must stay within the padding of its limits.
        padded = 1e-3 * (frame.x.upper[row] - frame.x.lower[row]) * (1 - lift.cells[i].keep)
        starts[i] = min(1 / (len(lags) * (effect / allowed).max() + 1e-9), padded)
    return np.asarray(np.maximum(starts, _LEAST_START * (starts > 0)))


def find_memory(frame: Frame, reserve: Reserve) -> Memory | None:
    """The cells, with the steps until each is within its `Rounding.state`."""
    lift = frame.lift
    if not lift.cells:
        return None
    memory = Memory(lift.cells, lift.modelled, _warm_up(frame, reserve, False), 0)
    return replace(memory, held_warm_up=_warm_up(frame, reserve, True))


def _warm_up(frame: Frame, reserve: Reserve, held: bool) -> int:
    lift, epsilon, bounds = frame.lift, reserve.epsilon, reserve.rounding.state
    n, modelled = lift.states, lift.modelled
    inputs = range(n, n + len(frame.scale.u))
    settled = _with_cells(frame, _conversions(frame, epsilon), epsilon, np.zeros(len(bounds)))
    settled *= 1 - _PADDING / 2
    errors = _conversions(frame, epsilon)
    errors[:n] = bounds[:n]
    for i, root in enumerate(lift.roots):
        known = i >= modelled or (held and root in inputs)
        errors[n + i] = settled[n + i] if known else frame.x.upper[n + i] - frame.x.lower[n + i]
    cells = slice(n, lift.size)
    keep = np.array([cell.keep for cell in lift.cells])
    taken = np.where([cell.change for cell in lift.cells], 4.0, 1 - keep) * _source_scales(frame)
    steps = 0
    while (errors[cells] > bounds[cells] * (1 - _PADDING / 10)).any():
        errors[cells] = keep * errors[cells] + taken * errors[list(lift.sources)] + 8 * epsilon
        steps += 1
    return steps
