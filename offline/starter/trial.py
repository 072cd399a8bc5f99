"""Choosing among first specs by a quick trial design of each, with the log's ranges as limits.

A trial proves nothing. It only keeps a first spec from failing for a reason that `init` can see.
"""

from __future__ import annotations

import math
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from zonotube.offline.control.assessment import quick_share
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.evidence import check_log
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.search import find_structure
from zonotube.offline.logs import Recording, read_recordings, resample
from zonotube.offline.logs.dynamics import bystanders
from zonotube.offline.logs.survey import Survey
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec
from zonotube.offline.starter.pace import Pace, logged_pace, paces
from zonotube.offline.starter.text import Proposal, starter_spec

_SETTLES, _FITS = 0.75, 0.9
"""A slower pace whose share is below the first ends the search. A trial above the second fails."""
_MOST_SIGNALS, _MOST_ROWS, _MOST_SAMPLES = 6, 50_000, 5000
"""These bound the work: a larger plant gets no trial, and a longer log one on its start."""
_BYSTANDER = "only follows the other signals, and no trial design fitted with it"


def propose(survey: Survey, log: Path, sheet: str | None = None) -> Proposal:
    """The pace that suits the plant, with every signal, unless only another choice fits."""
    draft = _draft(survey, log, sheet)
    try:
        recordings = read_recordings(draft)
    except DataError:
        return Proposal(survey, logged_pace(survey))
    candidates = paces(survey, draft, recordings)
    first = next(candidates)
    if len(draft.signals) > _MOST_SIGNALS:
        return Proposal(survey, first)
    tried, fewer = [first, *candidates], _without_bystanders(survey)
    if len(tried) == 1 and fewer is None:
        return Proposal(survey, first)
    with threadpool_limits(1):
        if pace := _fitting(draft, recordings, tried):
            return Proposal(survey, pace, slowed=pace is not first)
        if fewer is not None and _is_trusted(draft, recordings, first):
            draft = _draft(fewer, log, sheet)
            if pace := _fitting(draft, read_recordings(draft), tried):
                return Proposal(fewer, pace, slowed=pace is not first)
    return Proposal(survey, first)


def _draft(survey: Survey, log: Path, sheet: str | None) -> Spec:
    text = starter_spec(Proposal(survey, logged_pace(survey)), Path("log"), sheet)
    return read_spec(tomllib.loads(text), data=log)


def _without_bystanders(survey: Survey) -> Survey | None:
    """None if there are none, or if the inputs would outnumber the states that are left."""
    states = survey.used("states")
    flags = bystanders(survey.values, len(states), survey.same_run)
    if not flags.any() or np.sum(~flags) < len(survey.used("inputs")):
        return None
    idle = {id(state) for state, flag in zip(states, flags, strict=True) if flag}
    signals = (replace(s, unused=_BYSTANDER) if id(s) in idle else s for s in survey.signals)
    return replace(survey, signals=tuple(signals))


def _fitting(draft: Spec, recordings: Sequence[Recording], tried: Sequence[Pace]) -> Pace | None:
    """The first pace if it fits. Otherwise the quickest with room to spare, or the best."""
    shares: dict[Pace, float] = {}
    for pace in tried:
        shares[pace] = _share(draft, recordings, pace)
        if shares[pace] <= (_FITS if pace is tried[0] else _SETTLES):
            return pace
    best = min(shares, key=shares.__getitem__)
    return best if shares[best] <= _FITS else None


def _is_trusted(draft: Spec, recordings: Sequence[Recording], pace: Pace) -> bool:
    """Leaving a state out must not hide what is wrong with the log, such as its feedback."""
    spec = replace(draft, sample_time=pace.sample_time)
    try:
        check_log(spec, resample(spec, recordings))
    except (DataError, NotCertifiable):
        return False
    return True


def _share(draft: Spec, recordings: Sequence[Recording], pace: Pace) -> float:
    spec = replace(draft, sample_time=pace.sample_time)
    most = min(_MOST_ROWS, _MOST_SAMPLES * pace.rows)
    starts = [each.take(np.arange(min(len(each.values), most))) for each in recordings]
    try:
        transitions = resample(spec, starts)
        check_log(spec, transitions)
        return quick_share(learn(find_structure(spec, transitions, quick_share)))
    except (DataError, NotCertifiable):
        return math.inf
