"""The search for a few changes to a refused spec, each of which gives a certified design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from zonotube.offline.assessment import LAYERED
from zonotube.offline.diagnosis.changes import Change, describe
from zonotube.offline.diagnosis.levers import (
    Lever,
    all_limits,
    narrower_disturbances,
    sample_time,
    setpoints,
    smaller_noise,
    state_limits,
)
from zonotube.offline.diagnosis.repairs import MAXIMAL, Alternatives, repairs
from zonotube.offline.diagnosis.trials import Trial, Trials, overrides

MAX_CHANGES = 4

_FITS = 0.95
_FITS_TWICE = 0.45
_ENOUGH = 2
"""Combinations are tried only until this many changes are known."""

# In the order in which an engineer would rather make them.
_ALONE: tuple[tuple[Lever, ...], ...] = (
    (state_limits,),
    (sample_time,),
    (smaller_noise,),
    (narrower_disturbances,),
    (setpoints,),
)
_COMBINED: tuple[tuple[Lever, ...], ...] = (
    (sample_time, state_limits),
    (sample_time, setpoints, state_limits),
    (sample_time, smaller_noise, state_limits),
    (all_limits,),
    (sample_time, all_limits),
    (sample_time, smaller_noise, all_limits),
)


def find_changes(trials: Trials, cause: str) -> tuple[Change, ...]:
    return tuple(islice(_Search(trials).changes(cause), 1 if trials.costly else MAX_CHANGES))


class _Search:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._checked: set[frozenset[str]] = set()
        self._found = 0

    def changes(self, cause: str) -> Iterator[Change]:
        start = self._trials.start
        unfit = [start] if start.assessment and cause in ("tube", "terminal") else []
        for alternatives in repairs(self._trials, start, cause):
            yield from self._repaired(alternatives, unfit)
        for trial in unfit:
            if trial is start or not self._found:
                yield from self._levered(trial, _goal(trial, cause if trial is start else ""))

    def _repaired(self, alternatives: Alternatives, unfit: list[Trial]) -> Iterator[Change]:
        """The first alternative that is certified. Failing that, the best one joins `unfit`."""
        tried = []
        for settings in alternatives:
            tried.append(trial := self._trials.attempt(settings))
            if trial.share < 1 and (change := self._certified(trial)):
                yield change
                return
        unfit += sorted((t for t in tried if t.assessment and t.share >= 1), key=lambda t: t.share)[
            :1
        ]

    def _levered(self, start: Trial, goal: float) -> Iterator[Change]:
        surest_first = ((all_limits,),) if self._trials.costly else ()
        for plan in surest_first + _ALONE + _COMBINED:
            if self._trials.spent or (plan in _COMBINED and self._found >= _ENOUGH):
                return
            trial = self._follow(plan, start, goal)
            if trial.share <= goal and (change := self._certified(trial)):
                yield change

    def _follow(self, plan: Sequence[Lever], trial: Trial, goal: float) -> Trial:
        for lever in plan:
            if trial.share > goal:
                trial = lever(self._trials, trial, goal)
        return trial

    def _certified(self, trial: Trial) -> Change | None:
        """The change, unless it is refused or was checked before."""
        key = frozenset(overrides(trial.settings))
        if key in self._checked:
            return None
        self._checked.add(key)
        outcome = self._trials.certify(trial)
        if outcome == "terminal" and trial.spec.controller.terminal != "maximal":
            needless = frozenset(overrides(MAXIMAL)) in self._checked and self._found
            plainer = self._trials.changed({**trial.settings, **MAXIMAL})
            return None if needless else self._certified(plainer)
        if isinstance(outcome, str):
            return None
        self._found += 1
        words = describe(self._trials.spec, trial.spec, trial.transitions)
        return Change(words, overrides(trial.settings), outcome)


def _goal(trial: Trial, cause: str) -> float:
    """The share to reach. A tube that fitted and was still refused must shrink well below that."""
    if cause == "terminal" and trial.spec.controller.terminal in LAYERED:
        return min(_FITS_TWICE, 0.8 * trial.share)
    return _FITS if trial.share >= 1 else 0.7 * trial.share
