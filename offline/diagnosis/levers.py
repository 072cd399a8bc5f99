"""Ways to shrink the share. Each takes an assessed trial, and returns the best that it found.

A lever stops at the first trial whose share is at most `goal`, so that it changes little.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.uses import LimitUse
from zonotube.offline.diagnosis.changes import edition_gains
from zonotube.offline.diagnosis.findings import persisting
from zonotube.offline.diagnosis.possible import bounds
from zonotube.offline.diagnosis.settings import (
    central_setpoints,
    limit_settings,
    other_sample_times,
    scaled_noise,
)
from zonotube.offline.diagnosis.trials import Settings, Trial, Trials
from zonotube.offline.evidence.sufficiency import unseen_noise
from zonotube.offline.learn.model_set import ModelSet
from zonotube.offline.round_numbers import down, step_below, step_for, up, written
from zonotube.offline.spec import EDITION
from zonotube.offline.spec.source import toml_key
from zonotube.offline.tolerances import ROOMY_SHARE

Lever = Callable[[Trials, Trial, float], Trial]

AIM = 0.9
"""A lever aims at this part of its goal, because its step changes the gain and the model too."""
NEWEST = {"edition": str(EDITION)}
_MARGINS = (1.1, 1.05)
_BETTER_SENSORS = (0.5, 0.2)


def sample_time(trials: Trials, trial: Trial, goal: float) -> Trial:
    """It costs no limit, so it is worth going on to one with room to spare."""
    return _best(trials, trial, ROOMY_SHARE * goal, other_sample_times(trials, trial.spec))


def edition(trials: Trials, trial: Trial, goal: float) -> Trial:
    return _best(trials, trial, goal, [NEWEST] if edition_gains(trial.spec) else [])


def smaller_noise(trials: Trials, trial: Trial, goal: float) -> Trial:
    """A log is trusted more only as far as its length allows, and never if its errors persist."""
    spec, structure, assessment = trial.spec, trial.learned, trial.assessment
    assert assessment is not None
    if persisting(structure):
        return trial
    least = 0.0 if trial.transitions is None else unseen_noise(structure)
    if spec.noise.generators is None:
        margins = [margin for margin in _MARGINS if least <= margin < spec.noise.margin]
        return _best(trials, trial, goal, ({"noise.margin": written(m)} for m in margins))
    factor = _factor(assessment, goal, lambda use: use.noise + use.model)
    if isinstance(models := assessment.learned.model_set, ModelSet):
        least *= models.excess
    factors = sorted({max(factor * part, least) for part in (1.0, 0.7)}, reverse=True)
    scaled = (
        {**scaled_noise(spec.noise.generators, each), **_sensors(trial, each)}
        for each in factors
        if 0 < each < 0.98
    )
    return _best(trials, trial, goal, scaled)


def better_sensors(trials: Trials, trial: Trial, goal: float) -> Trial:
    return _best(trials, trial, goal, (_sensors(trial, factor) for factor in _BETTER_SENSORS))


def _sensors(trial: Trial, factor: float) -> Settings:
    return {
        toml_key("outputs", output.name, "noise"): written(up(noise, step_for(noise)))
        for output in trial.spec.outputs
        if (noise := factor * output.noise)
    }


def narrower_disturbances(trials: Trials, trial: Trial, goal: float) -> Trial:
    assert trial.assessment is not None
    factor = _factor(trial.assessment, goal, lambda use: use.disturbance)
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
    learned, now = trial.assessment.learned, trial.assessment.frame.reference.x
    moves = central_setpoints(learned, now[: len(trial.spec.states)], (0.5, 1.0))
    return _best(trials, trial, goal, moves)


def _best(trials: Trials, trial: Trial, goal: float, choices: Iterable[Settings]) -> Trial:
    best = trial
    for choice in choices:
        tried = trials.vary(trial, choice)
        if tried.share <= goal:
            return tried
        if tried.share < 0.95 * best.share:
            best = tried
    return best


def _factor(assessment: Assessment, goal: float, part: Callable[[LimitUse], float]) -> float:
    """By what to scale one `part` of the tube so that every limit meets the goal."""
    return min(
        1 + (AIM * goal * use.margin - use.reach) / max(part(use), 1e-9 * use.margin)
        for use in assessment.uses + assessment.others
    )
