"""The lever that fits the limits around the tube, as far as is physically possible."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from zonotube.offline.control.uses import LimitUse
from zonotube.offline.design import Signal
from zonotube.offline.diagnosis.levers import AIM
from zonotube.offline.diagnosis.possible import bounds
from zonotube.offline.diagnosis.settings import limit_settings, loosened
from zonotube.offline.diagnosis.trials import Settings, Trial, Trials
from zonotube.offline.round_numbers import down, step_below, step_for, up, written
from zonotube.offline.spec import Spec
from zonotube.offline.spec.source import toml_key

_ROUNDS = 6
_MODEL_MATTERS = 0.25


def all_limits(trials: Trials, start: Trial, goal: float, wider_inputs: bool = True) -> Trial:
    """Fit the limits around the tube until it fits them: the tube changes with them.

    Inputs become wider and faster only with `wider_inputs`, and as far as the log shows them going.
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
            rows = {k: v for k, v in tried.settings.items() if not k.endswith((".min", ".max"))}
            widened = trials.vary(start, {**rows, **_only_wider(start.spec, tried.spec)})
            return widened if widened.share <= goal else tried
        # Give up where this rate of progress cannot reach the goal in the rounds that are left.
        if tried.share * min(1.0, tried.share / best.share) ** (_ROUNDS - 1 - done) > goal:
            return min(best, tried, key=lambda trial: trial.share)
        best = tried
    return best


def state_limits(trials: Trials, trial: Trial, goal: float) -> Trial:
    return all_limits(trials, trial, goal, wider_inputs=False)


def _refits(
    trials: Trials, start: Trial, goal: float, wider_inputs: bool, narrow: bool
) -> Iterator[Trial]:
    logged, signals = _logged_ranges(start), start.spec.states + start.spec.inputs
    trial, stride = start, 1.0
    while trial.assessment is not None:
        settings = dict(_rows(trials, start, trial, goal, wider_inputs))
        for index, (use, signal) in enumerate(zip(trial.assessment.uses, signals, strict=True)):
            growth = use.share / (AIM * goal)
            room = use.margin * (growth**stride if growth > 1 else max(growth, 0.5))
            may_widen = wider_inputs or use.kind == "state"
            low, high = _refitted(use, signal, room, may_widen, logged[index] if narrow else None)
            settings |= limit_settings(
                f"{use.kind}s", signal, *trials.possible.clipped(signal, low, high)
            )
        trial, stride = trials.vary(start, settings), min(stride + 0.5, 2.0)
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


def _rows(trials: Trials, start: Trial, trial: Trial, goal: float, wider_inputs: bool) -> Settings:
    """Room in the constraints and the rates. One on an input is the actuator's own."""
    assert start.assessment is not None and trial.assessment is not None
    spec, amounts, settings = start.spec, {}, {}
    first, now = (
        [use for use in each.others if use.kind == "constraint"]
        for each in (start.assessment, trial.assessment)
    )
    for row, before, use in zip(spec.constraints, first, now, strict=True):
        lacking = use.reach / (AIM * goal) - before.margin
        spans = np.nan_to_num([high - low for low, high in map(bounds, spec.states)], posinf=1e30)
        if lacking > 0 and not row.inputs.any():
            amounts[row.text] = min(lacking, float(np.abs(row.states) @ spans) / 2)
    limited = [signal for signal in spec.inputs if signal.max_rate is not None and wider_inputs]
    rates = [use for use in trial.assessment.others if use.kind == "rate"]
    for signal, use in zip(limited, rates, strict=False):
        needed, logged = use.reach / (AIM * goal) / spec.sample_time, trials.possible.rates
        if signal.max_rate is not None and signal.max_rate < min(needed, logged[signal.name]):
            step = step_for(min(needed, logged[signal.name]))
            rate = max(signal.max_rate, min(up(needed, step), down(logged[signal.name], step)))
            settings[toml_key("inputs", signal.name, "max_rate")] = written(rate)
    return {**settings, **loosened(spec, amounts)}
