"""The sample time of a first spec: one that suits the plant's speed, and that its log can give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.evidence.feedback import check_feedback
from zonotube.offline.logs import Recording, resample
from zonotube.offline.logs.dynamics import response_rows
from zonotube.offline.logs.survey import Survey
from zonotube.offline.round_numbers import near, step_for
from zonotube.offline.spec import Spec

_SAMPLES_IN_RESPONSE, _TOO_MANY_SAMPLES = 8, 50
"""A plant's response should last the first. Below the second, the log's own rate is kept."""
_TRANSITIONS_PER_SIGNAL, _LEAST_TRANSITIONS = 5, 35
_KEPT_VARIANCE = 0.75
"""Averaging over a sample must leave this part of each input's variance."""
_MULTIPLES = sorted(
    {count * 10**power for count in (1, 2, 3, 5) for power in range(6)} | {15, 60, 120, 600, 900}
)
_TRIED_MULTIPLES = 3


@dataclass(frozen=True)
class Pace:
    """`rows` make a sample. `response` is the seconds that the quickest state takes, if known."""

    sample_time: float
    rows: int = 1
    response: float | None = None


def logged_pace(survey: Survey) -> Pace:
    """The period of the rows, as the roundest number within 1 % of it."""
    return Pace(next(_round_values(survey.clock.period if survey.clock else 1.0, 0.01)))


def paces(survey: Survey, draft: Spec, recordings: Sequence[Recording]) -> Iterator[Pace]:
    """The pace that suits the plant, and then a few slower ones that are within its response.

    `draft` is the spec at the logged pace. Each pace is tried on the log itself.
    """
    if survey.clock is None:
        yield logged_pace(survey)
        return
    period, values = survey.clock.period, survey.values
    states, inputs = len(draft.states), len(draft.inputs)
    response = response_rows(values[:, :states], values[:, states:], survey.same_run)
    least = _LEAST_TRANSITIONS + _TRANSITIONS_PER_SIGNAL * values.shape[1]

    def usable(multiples: Sequence[int]) -> Iterator[Pace]:
        for rows in multiples:
            if seconds := _sample_time(draft, recordings, rows, period, least):
                yield Pace(seconds, rows, response * period or None)

    longest = min(response, np.sum(survey.same_run) / least)
    most = min(response / _SAMPLES_IN_RESPONSE, longest) if response > _TOO_MANY_SAMPLES else 1
    moved = values[:, states : states + inputs]
    suited = [k for k in _MULTIPLES if 1 < k <= most and _keeps_variance(moved, k)]
    first = next(usable([*suited[::-1][:_TRIED_MULTIPLES], 1]), logged_pace(survey))
    yield first
    yield from usable([k for k in _MULTIPLES if first.rows < k <= longest][:_TRIED_MULTIPLES])


def _sample_time(
    draft: Spec, recordings: Sequence[Recording], rows: int, period: float, least: int
) -> float | None:
    """The roundest one for that many rows, unless too few samples or a feedback rule it out."""
    for seconds in _round_values(rows * period, 0.01 if rows > 1 else 0.05):
        spec = replace(draft, sample_time=seconds)
        try:
            transitions = resample(spec, recordings)
            if rows > 1 and len(transitions.x) < least:
                return None
            if rows > 1 and transitions.averaged:
                check_feedback(spec, transitions)
        except DataError:
            continue
        except NotCertifiable:
            return None
        return seconds
    return None


def _keeps_variance(inputs: Array, rows: int) -> bool:
    filled = np.nan_to_num(inputs - np.nanmean(inputs, axis=0))
    means = filled[: len(filled) // rows * rows].reshape(-1, rows, filled.shape[1]).mean(axis=1)
    return bool((means.var(axis=0) >= _KEPT_VARIANCE * filled.var(axis=0)).all())


def _round_values(value: float, tolerance: float) -> Iterator[float]:
    """The numbers within that part of `value`, the roundest first."""
    rounded = dict.fromkeys(near(value, step_for(value, digits)) for digits in range(1, 8))
    return (each for each in rounded if abs(each / value - 1) <= tolerance)
