"""Changes that answer the cause of a refusal directly. The tube may still need `levers`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from zonotube.offline.control.reference import find_frame
from zonotube.offline.design import Array, Noise, Signal
from zonotube.offline.diagnosis.findings import persisting
from zonotube.offline.diagnosis.possible import Possible, bounds
from zonotube.offline.diagnosis.settings import (
    central_setpoints,
    limit_settings,
    rounded_up,
    scaled_noise,
    setpoint_settings,
)
from zonotube.offline.diagnosis.trials import Settings, Trial, Trials
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.sufficiency import unseen_noise
from zonotube.offline.learn.learned import Learned, known
from zonotube.offline.learn.model_set import ModelSet, smallest_box
from zonotube.offline.learn.regression import regress
from zonotube.offline.round_numbers import down, step_for, up, written
from zonotube.offline.spec import NoiseSpec, Spec, stated_limits
from zonotube.offline.tolerances import LOG_RESOLUTION

MAXIMAL = {"controller.terminal": "maximal"}

_SPARE_NOISE = 1.05
_MORE_NOISE = (1.5, 2.5)
_SPARE_RANGES = (0.15, 1.0, 6.0)
_NEAR = 0.3
_FAR = 1e3

Alternatives = list[Settings]
"""Sizes of one change, the smallest first. The first that helps is used."""


def repairs(trials: Trials, trial: Trial, cause: str) -> list[Alternatives]:
    spec = trial.spec
    found: list[Alternatives] = []
    try:
        if cause == "contradiction":
            found = _noise_that_fits(trial)
        elif cause == "reference":
            found = _reference(trial, trials.possible)
        elif cause == "region":
            found = [list(_steps_aside(trial)), _less_noise(trial)]
    except NotCertifiable:
        return []
    if cause == "structure":
        found = _more_noise(spec)
    if cause == "terminal" and spec.growing:
        found.append([{"controller.tube": "rigid"}])
    if cause in ("tube", "terminal") and spec.controller.precision == "single":
        found.append([{"controller.precision": "double"}])
    if cause == "terminal" and spec.controller.terminal != "maximal":
        found.append([MAXIMAL])
    if cause == "terminal" and spec.controller.contraction is not None:
        found.append([{"controller.contraction": ""}])
    if cause in ("gain", "tube", "terminal") and spec.controller.gain is not None:
        recorded = {"data.closed_loop": ""} if spec.data and spec.data.closed_loop else {}
        found.append([{"controller.gain": "", **recorded}])
    return found


def _noise_that_fits(trial: Trial) -> list[Alternatives]:
    """A bound that is read off the log is an estimate too: it needs room, and white errors."""
    structure, generators = trial.learned, trial.spec.noise.generators
    estimate: Alternatives = [{"noise.margin": written(NoiseSpec.margin)}]
    if persisting(structure):
        return [estimate]
    regression, spare = regress(structure), max(_SPARE_NOISE, unseen_noise(structure))
    box = spare * smallest_box(regression)
    found: list[Alternatives] = []
    if generators is not None and (np.count_nonzero(generators, axis=0) <= 1).all():
        box = np.maximum(box, np.abs(generators).sum(axis=1))
    elif generators is not None and np.linalg.matrix_rank(generators) == len(generators):
        limits = stated_limits(trial.spec.states)
        noise = Noise(regression.center, generators, estimated=False)
        excess = ModelSet(regression, noise, LOG_RESOLUTION * (limits.upper - limits.lower)).excess
        found.append([scaled_noise(generators, spare * excess)])
    found.append([{"noise.bound": rounded_up(box)}])
    return [*found, estimate]


def _more_noise(spec: Spec) -> list[Alternatives]:
    """Room for what the model lacks."""
    if spec.noise.generators is not None:
        return [[scaled_noise(spec.noise.generators, factor) for factor in _MORE_NOISE]]
    margins = (up(factor * spec.noise.margin, 0.1) for factor in _MORE_NOISE)
    return [[{"noise.margin": written(margin)} for margin in margins]]


def _rough_model(trial: Trial) -> Learned:
    """The known model, or the least-squares one: enough to tell where steady states lie."""
    if trial.spec.model is not None:
        return known(trial.learned, trial.spec.model)
    regression = regress(trial.learned)
    return known(trial.learned, regression.model(np.zeros_like(regression.fit)))


def _steady_state(spec: Spec, model: Learned) -> Array:
    """The states and inputs that hold the setpoints, whatever their limits are."""

    def unlimited(signal: Signal) -> Signal:
        low, high = bounds(signal)
        if not np.isfinite(high - low):
            return replace(signal, lower=None, upper=None)
        return replace(signal, lower=low - _FAR * (high - low), upper=high + _FAR * (high - low))

    states, inputs = tuple(map(unlimited, spec.states)), tuple(map(unlimited, spec.inputs))
    direct = replace(spec.controller, planner=False)
    free = replace(spec, states=states, inputs=inputs, constraints=(), controller=direct)
    reference = find_frame(free, replace(model, working=None)).reference
    return np.concatenate([reference.x[: len(states)], reference.u])


def _reference(trial: Trial, possible: Possible) -> list[Alternatives]:
    """Move the setpoints inside, or the limits around the steady state."""
    spec, model = trial.spec, _rough_model(trial)
    steady = _steady_state(spec, model)
    now = steady[: len(spec.states)]
    moves = list(central_setpoints(model, now, (0.25, 0.5, 0.75, 0.9, 1.0)))
    wider = [_limits_around(spec, steady, part, possible) for part in _SPARE_RANGES]
    return [moves, [settings for settings in wider if settings]]


def _limits_around(spec: Spec, steady: Array, part: float, possible: Possible) -> Settings:
    """Where the steady state is beyond or near a limit, leave `part` of the range to spare."""
    wider: dict[str, str] = {}
    for signal, value in zip(spec.states + spec.inputs, steady, strict=True):
        low, high = bounds(signal)
        ends = [value] if signal.setpoint is None else [value, signal.setpoint]
        beyond = max(low - min(ends), max(ends) - high)
        spare = part * (high - low if np.isfinite(high - low) else max(beyond, 1.0))
        step = step_for(spare, 1)
        low = down(min(ends) - spare, step) if min(ends) - _NEAR * spare < low else low
        high = up(max(ends) + spare, step) if max(ends) + _NEAR * spare > high else high
        group = "states" if signal in spec.states else "inputs"
        wider |= limit_settings(group, signal, *possible.clipped(signal, low, high))
    return wider


def _steps_aside(trial: Trial) -> Iterator[Settings]:
    """Setpoints moved along one state, by ever larger parts of its range."""
    spec = trial.spec
    now = np.array([state.setpoint or 0.0 for state in spec.states])
    for part, (index, state), sign in product((0.1, 0.2, 0.35), enumerate(spec.states), (1, -1)):
        low, high = bounds(state)
        moved = now.copy()
        moved[index] += sign * part * (high - low)
        if state.setpoint is not None and low < moved[index] < high:
            yield setpoint_settings(spec, moved)


def _less_noise(trial: Trial) -> Alternatives:
    generators = trial.spec.noise.generators
    if generators is None or persisting(trial.learned):
        return []
    return [scaled_noise(generators, factor) for factor in (0.5, 0.2)]
