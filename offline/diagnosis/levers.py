"""Ways to shrink the share. Each takes an assessed trial, and returns the best that it found.

A lever stops at the first trial whose share is at most `goal`, so that it changes little.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from zonotube.offline.control.assessment import LimitUse
from zonotube.offline.control.reference import find_frame
from zonotube.offline.design import Array, Signal
from zonotube.offline.diagnosis.trials import Settings, Trial, Trials
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.learn.nominal import Nominal
from zonotube.offline.round_numbers import down, near, step_below, step_for, up, written
from zonotube.offline.spec import Spec
from zonotube.offline.spec.source import toml_key

Lever = Callable[[Trials, Trial, float], Trial]

_AIM = 0.9
"""A lever aims at this part of its goal, because its step changes the gain and the model too."""
_ROOMY = 0.7
"""Another sample time costs no limit, so it is worth going on to one with room to spare."""
_ROUNDS = 6
_LONGER = (1.5, 2, 3, 6, 12, 30, 60)
_SHORTER = (2, 3)
_TRANSITIONS_PER_COEFFICIENT = 3
_MARGINS = (1.1, 1.05)
_MODEL_MATTERS = 0.25


def state_limits(trials: Trials, trial: Trial, goal: float) -> Trial:
    """Wider states. An input keeps within its range, which is usually the actuator's own."""
    return _limits(trials, trial, goal, wider_inputs=False)


def all_limits(trials: Trials, trial: Trial, goal: float) -> Trial:
    return _limits(trials, trial, goal, wider_inputs=True)


def sample_time(trials: Trials, trial: Trial, goal: float) -> Trial:
    """Only estimated noise follows the sample time; a stated bound holds for the stated one."""
    return _best(trials, trial, _ROOMY * goal, other_sample_times(trials, trial.spec))


def smaller_noise(trials: Trials, trial: Trial, goal: float) -> Trial:
    spec, assessment = trial.spec, trial.assessment
    assert assessment is not None
    if spec.noise.generators is None:
        margins = [margin for margin in _MARGINS if margin < spec.noise.margin]
        return _best(trials, trial, goal, ({"noise.margin": written(m)} for m in margins))
    factor = _factor(assessment.uses, goal, lambda use: use.noise + use.model)
    models = assessment.nominal.model_set
    least = 1.02 * models.excess if models else 0.0
    factors = sorted({max(factor * part, least) for part in (1.0, 0.7)}, reverse=True)
    scaled = (scaled_noise(spec.noise.generators, each) for each in factors if 0 < each < 0.98)
    return _best(trials, trial, goal, scaled)


def narrower_disturbances(trials: Trials, trial: Trial, goal: float) -> Trial:
    assert trial.assessment is not None
    uses = trial.assessment.uses
    factor = _factor(uses, goal, lambda use: use.disturbance)
    if not 0.1 < factor < 1:
        return trial
    settings: dict[str, str] = {}
    for signal in trial.spec.disturbances:
        low, high = bounds(signal)
        middle, half = (low + high) / 2, factor * (high - low) / 2
        step = step_below(half / 8)
        settings |= limit_settings(
            "disturbances", signal, up(middle - half, step), down(middle + half, step)
        )
    return _best(trials, trial, goal, [settings])


def setpoints(trials: Trials, trial: Trial, goal: float) -> Trial:
    assert trial.assessment is not None
    nominal, now = trial.assessment.nominal, trial.assessment.frame.reference.x
    return _best(trials, trial, goal, central_setpoints(trial.spec, nominal, now, (0.5, 1.0)))


def _best(trials: Trials, trial: Trial, goal: float, choices: Iterable[Settings]) -> Trial:
    best = trial
    for choice in choices:
        tried = trials.attempt({**trial.settings, **choice})
        if tried.share <= goal:
            return tried
        if tried.share < 0.95 * best.share:
            best = tried
    return best


def _factor(uses: Iterable[LimitUse], goal: float, part: Callable[[LimitUse], float]) -> float:
    """By what to scale one `part` of the tube so that every limit meets the goal."""
    return min(
        1 + (_AIM * goal * use.margin - use.reach) / max(part(use), 1e-9 * use.margin)
        for use in uses
    )


def bounds(signal: Signal) -> tuple[float, float]:
    return (
        -np.inf if signal.lower is None else signal.lower,
        np.inf if signal.upper is None else signal.upper,
    )


def limit_settings(group: str, signal: Signal, low: float, high: float) -> dict[str, str]:
    """The settings for those of the two limits that differ from the signal's own."""
    return {
        toml_key(group, signal.name, key): written(new)
        for key, new, old in zip(("min", "max"), (low, high), bounds(signal), strict=True)
        if new != old and np.isfinite(old)
    }


def scaled_noise(generators: Array, factor: float) -> Settings:
    """At least `factor` times the noise set, in round numbers."""
    diagonal = np.diag(generators)
    if np.array_equal(generators, np.diag(np.abs(diagonal))):
        return {"noise.bound": rounded_up(factor * diagonal)}
    scaled = up(factor, step_for(factor)) * generators
    rows = (",".join(f"{value:.10g}" for value in row) for row in scaled)
    return {"noise.generators": f"[[{'],['.join(rows)}]]"}


def rounded_up(values: Array) -> str:
    return f"[{','.join(written(value and up(value, step_for(value))) for value in values)}]"


def other_sample_times(trials: Trials, spec: Spec) -> Iterator[Settings]:
    """The sample times that the log allows and that leave enough of it, the longer ones first."""
    if spec.data is None or spec.data.time is None or spec.noise.generators is not None:
        return
    least = _TRANSITIONS_PER_COEFFICIENT * (len(spec.signals) + spec.offset)
    now = spec.sample_time
    for seconds in [now * times for times in _LONGER] + [now / times for times in _SHORTER]:
        seconds = near(seconds, step_for(seconds, 4))
        try:
            transitions = trials.transitions(replace(spec, sample_time=seconds))
        except DataError:
            continue
        if transitions and len(transitions.x) >= least:
            # A simulated plant's matrices hold for the old sample time only.
            yield {"sample_time": written(seconds), **({"plant": ""} if spec.plant.model else {})}


def central_setpoints(
    spec: Spec, nominal: Nominal, now: Array, parts: Iterable[float]
) -> Iterator[Settings]:
    """Setpoints moved by `parts` of the way to the steady state furthest from the limits."""
    free = tuple(replace(state, setpoint=None) for state in spec.states)
    try:
        centre = find_frame(replace(spec, states=free), nominal).reference.x
    except NotCertifiable:
        return
    for part in parts:
        if settings := setpoint_settings(spec, now + part * (centre - now)):
            yield settings


def setpoint_settings(spec: Spec, values: Array) -> dict[str, str]:
    """The settings that move the setpoints that the spec has to about `values`."""
    settings = {}
    for state, value in zip(spec.states, values, strict=True):
        if state.setpoint is not None:
            low, high = bounds(state)
            size = min(high - low, 10 * abs(value - state.setpoint))
            moved = near(value, step_for(size)) if size > 1e-9 * max(1, abs(value)) else None
            if moved is not None and abs(moved - state.setpoint) >= step_for(size) / 2:
                settings[toml_key("states", state.name, "setpoint")] = written(moved)
    return settings


def _limits(trials: Trials, start: Trial, goal: float, wider_inputs: bool) -> Trial:
    """Fit the limits around the tube until it fits them: the tube changes with them.

    The model's error grows with the box that it is bounded over. Where it matters, the limits
    that are far from the tube are therefore drawn in, but only if widening alone fails.
    """
    assert start.assessment is not None
    worst = start.assessment.worst
    narrow = worst.model > _MODEL_MATTERS * worst.reach
    best = start
    for done, tried in enumerate(
        islice(_refits(trials, start, goal, wider_inputs, narrow), _ROUNDS)
    ):
        if tried.share <= goal:
            widened = trials.attempt({**start.settings, **_only_wider(start.spec, tried.spec)})
            return widened if widened.share <= goal else tried
        # Give up where this rate of progress cannot reach the goal in the rounds that are left.
        if tried.share * min(1.0, tried.share / best.share) ** (_ROUNDS - 1 - done) > goal:
            return min(best, tried, key=lambda trial: trial.share)
        best = tried
    return best


def _refits(
    trials: Trials, start: Trial, goal: float, wider_inputs: bool, narrow: bool
) -> Iterator[Trial]:
    logged, signals = _logged_ranges(start), start.spec.states + start.spec.inputs
    trial, stride = start, 1.0
    while trial.assessment is not None:
        settings = dict(start.settings)
        for index, (use, signal) in enumerate(zip(trial.assessment.uses, signals, strict=True)):
            growth = use.share / (_AIM * goal)
            room = use.margin * (growth**stride if growth > 1 else max(growth, 0.5))
            may_widen = wider_inputs or use.kind == "state"
            low, high = _refitted(use, signal, room, may_widen, logged[index] if narrow else None)
            settings |= limit_settings(f"{use.kind}s", signal, low, high)
        trial, stride = trials.attempt(settings), min(stride + 0.5, 2.0)
        yield trial


def _logged_ranges(trial: Trial) -> list[tuple[float, float]]:
    """The range of each state in the log, and an empty range for each input."""
    states = np.zeros((0, 0)) if trial.transitions is None else trial.transitions.x.T
    return [(np.min(x), np.max(x)) for x in states] + [(np.inf, -np.inf)] * len(trial.spec.inputs)


def _refitted(
    use: LimitUse, signal: Signal, room: float, may_widen: bool, keep: tuple[float, float] | None
) -> tuple[float, float]:
    """Limits at `room` from the reference. They are narrowed only with, and not past, `keep`."""
    old_low, old_high = bounds(signal)
    step = step_below(room / 8)
    low, high = use.reference - room, use.reference + room
    if keep is None:
        keep = (old_low, old_high)
    elif use.kind == "input":
        ends = [use.reference - use.margin, use.reference + use.margin]
        ends += [] if signal.safe is None else [signal.safe]
        keep = (min(ends), max(ends))
    inner_low, inner_high = min(low, keep[0]), max(high, keep[1])
    new_low = down(low, step) if low < old_low and may_widen else old_low
    new_high = up(high, step) if high > old_high and may_widen else old_high
    return (
        max(old_low, down(inner_low, step)) if inner_low > old_low else new_low,
        min(old_high, up(inner_high, step)) if inner_high < old_high else new_high,
    )


def _only_wider(old: Spec, new: Spec) -> Settings:
    settings: dict[str, str] = {}
    for group in ("states", "inputs"):
        for before, after in zip(getattr(old, group), getattr(new, group), strict=True):
            (low, high), (new_low, new_high) = bounds(before), bounds(after)
            settings |= limit_settings(group, before, min(low, new_low), max(high, new_high))
    return settings
