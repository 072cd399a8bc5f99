"""The planner for a design whose proof is done. Nothing here can change what is proven.

`plant` is what it steers and `weights` what it minimises. `steady` says where to, and `limits` what
it keeps to. `tuning` chooses among the linear loops of `law`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from zonotube.offline.control.feasible import Feasible
from zonotube.offline.design import Array, Box, Design, Loop, Signal, Slabs, Vectors
from zonotube.offline.design.planner import Estimator, Planner, Target
from zonotube.offline.errors import Finding
from zonotube.offline.planner.limits import Limits
from zonotube.offline.planner.plant import find_plant
from zonotube.offline.planner.steady import find_steady
from zonotube.offline.planner.tuning import MOVEMENT, SENSITIVITY, Tuned, Tuner
from zonotube.offline.planner.weights import Weights, half_ranges, scaled_limits
from zonotube.offline.polytopes.lp import LinearProgram
from zonotube.offline.spec import ResponseTime, Spec

_SETTLED = 0.95
_LEAST_HORIZON, _MOST_MOVES = 10, 40
"""A chosen horizon covers a small step until it has settled, within these bounds, and it
reaches beyond any dead time."""
_JUMP = 4.0
"""An innovation of this many times the error set is taken for a glitch."""
_AS_ASKED = 1.1
_WORTH_SAYING = 2.0
"""A speed that the user chose gets a note once it strains the loop this much."""
_OFTEN_SATURATED = 5.0
"""A note says so once a step of a tenth of the range takes an input to its limit."""
_ON_SETPOINT = 1e-3


def with_planner(design: Design, spec: Spec, models: Sequence[Loop]) -> Design:
    """`models` are others that the log allows."""
    plant, weights = find_plant(design, models), Weights.of(design, spec.weighted)
    steady, half = find_steady(design, plant, weights), half_ranges(design)
    tuner = Tuner(plant, steady, weights, half)
    asked = spec.response_time
    if asked is None:
        tuned = tuner.weighted()
    else:
        tuned = tuner.fastest() if asked == "auto" else tuner.timed(asked / design.sample_time)
    law = tuned.loop.law
    most = max(_LEAST_HORIZON, _MOST_MOVES // len(design.inputs))
    settling = int(np.clip(np.ceil(tuner.steps_to(_SETTLED, law)), _LEAST_HORIZON, most))
    horizon = spec.controller.horizon or max(settling, len(design.cells) + _LEAST_HORIZON // 2)

    limits = Limits(design, tuned.loop, _feasible(design))
    stage = limits.stage(steady, horizon)
    rest = steady.rest(tuned.weights)
    target = Target(steady.steady, steady.aim, steady.weight, *limits.held(steady), rest)
    planner = Planner(
        estimator=Estimator(plant.loads, tuned.loop.correction, _jump(design)),
        target=target,
        gain=law.gain,
        weight=law.weight,
        rows=stage.rows,
        limits=stage.limits,
        give=stage.give,
        response_time=tuned.steps * design.sample_time,
        home=_home(design, target),
    )
    tracking = design.tracking and replace(design.tracking, setpoints=_setpoints(design, target))
    steered = replace(design, planner=planner, horizon=horizon, tracking=tracking)
    if not spec.weighted:
        steered = replace(
            steered,
            states=_weighted(design.states, tuned.weights.state / design.scale.x**2),
            inputs=_weighted(design.inputs, tuned.weights.input / design.scale.u**2),
        )
    return steered.noting(
        *_speed(steered, asked, tuner, tuned), *_resting(steered), *_missed(steered)
    )


def _feasible(design: Design) -> Feasible | None:
    if design.growing is None or not design.certified:
        return None
    omega, limits = design.terminal.polytope, scaled_limits(design)
    return Feasible.of(design.plan_loop, design.rows, design.growing, omega, limits)


def _jump(design: Design) -> Array:
    """A best effort's error set is for a part of the errors."""
    count = len(design.measured)
    residual = design.uncertainty.residual
    sizes = np.maximum(-residual.lower, residual.upper)[:count]
    if design.observer is not None:
        sizes = sizes / (design.best_effort or 1.0)
    return np.asarray(np.maximum(_JUMP * sizes, 0.05))


def _weighted(signals: Sequence[Signal], weights: Array) -> tuple[Signal, ...]:
    pairs = zip(signals, weights, strict=False)
    return tuple(replace(signal, weight=float(weight)) for signal, weight in pairs)


def _unloaded(target: Target) -> Slabs:
    """The τ that can be held with no load, and each disturbance at its reference."""
    return replace(target.held, normals=target.held.normals[:, : len(target.weight)])


def _setpoints(design: Design, target: Target) -> Box:
    """The range of each that the model can hold, in user units."""
    held, tracked = _unloaded(target), list(design.tracked)
    program = LinearProgram(len(target.weight))
    program.add(held.normals, held.lower, held.upper)
    rows = target.steady[tracked, : len(target.weight)]
    ends = np.array([[row @ program.maximize(way * row).point for row in rows] for way in (-1, 1)])
    return Box(*(design.reference.x[tracked] + design.scale.x[tracked] * end for end in ends))


def _home(design: Design, target: Target) -> Vectors:
    tracked, reference, scale = list(design.tracked), design.reference, design.scale
    asked = np.array([design.states[i].setpoint for i in tracked], dtype=np.float64)
    asked = np.clip((asked - reference.x[tracked]) / scale.x[tracked], -2, 2)
    wanted = target.aim[:, : len(tracked)] @ asked + target.aim[:, -1]
    held, unroot = _unloaded(target), np.linalg.inv(np.linalg.cholesky(target.weight).T)
    rows = np.vstack([held.normals, -held.normals])
    room, rows = np.r_[held.upper, -held.lower] - rows @ wanted, rows @ unroot
    inside = {"type": "ineq", "fun": lambda v: room - rows @ v, "jac": lambda v: -rows}
    start, options = -np.linalg.solve(unroot, wanted), {"ftol": 1e-16}
    best = minimize(
        lambda v: (v @ v, 2 * v), start, jac=True, constraints=inside, options=options
    ).x
    steady, box = target.steady[:, : len(best)] @ (wanted + unroot @ best), scaled_limits(design)
    z, u = np.split(np.clip(steady, box.lower, box.upper), [len(scale.x)])
    u = np.clip(reference.u + scale.u * u, design.limits.u.lower, design.limits.u.upper)
    return Vectors(reference.x + scale.x * z, u, reference.d)


def _speed(
    design: Design, asked: ResponseTime | None, tuner: Tuner, tuned: Tuned
) -> Iterator[Finding]:
    """What the speed is, and what stops it or suffers from it."""
    seconds = tuned.steps * design.sample_time
    if asked == "auto":
        yield Finding("response_time", seconds=seconds, held_by=tuned.held_by)
        return
    if asked is None:
        yield Finding("weighted_response", seconds=seconds, end=tuner.end_near(tuned.steps))
    elif not 1 / _AS_ASKED < seconds / asked < _AS_ASKED:
        yield Finding("response_missed", asked=asked, seconds=seconds, faster=asked < seconds)
    if (kicks := tuner.kicks(tuned.loop.law)).size and kicks.max() > _OFTEN_SATURATED:
        j, column = np.unravel_index(kicks.argmax(), kicks.shape)
        i = tuner.steady.followed[column]
        step = float(tuner.half[i] * design.scale.x[i] / kicks.max())
        yield Finding("saturates", signal=design.inputs[j], state=design.states[i], step=step)
    if tuned.strains["noise"] > _WORTH_SAYING:
        yield Finding("restless", part=tuned.strains["noise"] * MOVEMENT)
    if tuned.strains["margin"] > _AS_ASKED**3 or tuned.strains["models"] > 1:
        yield Finding("thin_margin", peak=tuned.strains["margin"] * SENSITIVITY)


def _resting(design: Design) -> Iterator[Finding]:
    """The response time counts on every input, and one at a limit helps in one direction only."""
    names = [
        signal.name
        for signal in design.inputs
        if signal.setpoint is not None and signal.setpoint in (signal.lower, signal.upper)
    ]
    if names and len(design.inputs) > len(design.tracked):
        yield Finding("resting", names=names)


def _missed(design: Design) -> Iterator[Finding]:
    for i in design.tracked:
        state, held = design.states[i], float(design.home.x[i])
        if abs(held - (state.setpoint or 0.0)) > _ON_SETPOINT * design.scale.x[i]:
            yield Finding("out_of_reach", state=state, held=held)
