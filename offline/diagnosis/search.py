"""The search for a few changes to a refused spec, each of which gives a certified design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from zonotube.offline.control.assessment import LAYERED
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
from zonotube.offline.diagnosis.repairs import MAXIMAL, repairs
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
        self._unfit: list[Trial] = []
        self._blocked: list[Trial] = []
        self._found = 0

    def changes(self, cause: str) -> Iterator[Change]:
        start = self._trials.start
        yield from self._repaired(start, cause)
        if start.assessment and cause in ("tube", "terminal"):
            yield from self._levered(start, _goal(start, cause))
        # A repair can uncover a second fault: a bound that fits the log, and then a bad setpoint.
        for trial in list(self._blocked):
            if not self._found and trial.cause != cause:
                yield from self._repaired(trial, trial.cause)
        for trial in self._unfit:
            if not self._found:
                yield from self._levered(trial, _FITS)

    def _repaired(self, start: Trial, cause: str) -> Iterator[Change]:
        """For each repair, its first alternative that is certified; or else remember its best."""
        for alternatives in repairs(self._trials, start, cause):
            tried = []
            for settings in alternatives:
                tried.append(trial := self._trials.attempt({**start.settings, **settings}))
                if trial.share < 1 and (change := self._certified(trial)):
                    yield change
                    break
            else:
                for best in sorted(tried, key=lambda each: each.share)[:1]:
                    if best.share >= 1:
                        (self._unfit if best.assessment else self._blocked).append(best)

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
