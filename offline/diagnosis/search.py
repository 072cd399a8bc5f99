"""The search for a few changes to a refused spec, each of which gives a certified design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from operator import attrgetter

from zonotube.offline.control.assessment import LAYERED
from zonotube.offline.diagnosis.changes import Change, differences, edition_gains
from zonotube.offline.diagnosis.levers import (
    NEWEST,
    Lever,
    better_sensors,
    edition,
    narrower_disturbances,
    sample_time,
    setpoints,
    smaller_noise,
)
from zonotube.offline.diagnosis.limits import all_limits, state_limits
from zonotube.offline.diagnosis.repairs import MAXIMAL, repairs
from zonotube.offline.diagnosis.settings import other_sample_times
from zonotube.offline.diagnosis.trials import Trial, Trials, overrides
from zonotube.offline.errors import Finding
from zonotube.offline.tolerances import ROOMY_SHARE

MAX_CHANGES = 4

_FITS = 0.95
_FITS_TWICE = 0.45
_SAMPLE_TIMES_CHECKED = 3
_BY_SAMPLING = ("excitation", "feedback", "gain", "reference", "structure", "terminal", "tube")
_share = attrgetter("share")
_ENOUGH = 2
"""Combinations are tried only until this many changes are known."""

# In the order in which an engineer would rather make them.
_ALONE: tuple[tuple[Lever, ...], ...] = (
    (state_limits,),
    (better_sensors,),
    (smaller_noise,),
    (narrower_disturbances,),
    (setpoints,),
)
_COMBINED: tuple[tuple[Lever, ...], ...] = (
    (sample_time, state_limits),
    (edition, sample_time, state_limits),
    (narrower_disturbances, setpoints, state_limits),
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
        self._found: list[frozenset[str]] = []

    def changes(self, cause: str) -> Iterator[Change]:
        start = self._trials.start
        if cause in _BY_SAMPLING:
            yield from self._resampled(start)
        if start.structure or start.assessment or cause == "reference":
            yield from self._newer(start)
        yield from self._repaired(start, cause)
        if start.assessment and cause in ("tube", "terminal"):
            yield from self._levered(start, _goal(start, cause))
        # A repair can uncover a second fault: a bound that fits the log, and then a bad setpoint.
        for trial in list(self._blocked):
            if not self._found and trial.cause != cause:
                yield from self._repaired(trial, trial.cause)
        for trial in sorted(self._unfit, key=_share):
            if not self._found:
                yield from self._levered(trial, _FITS)

    def _resampled(self, start: Trial) -> Iterator[Change]:
        """The nearest sample time with room to spare, or else the one with the least share."""
        tried: list[Trial] = []

        def fitting() -> Iterator[Trial]:
            for settings in other_sample_times(self._trials, start.spec):
                trial = self._trials.vary(start, settings)
                if trial.share <= ROOMY_SHARE:
                    yield trial
                else:
                    tried.append(trial)
            yield from sorted((each for each in tried if each.share < 1), key=_share)

        for trial in islice(fitting(), _SAMPLE_TIMES_CHECKED):
            if change := self._certified(trial):
                yield change
                return
        if start.assessment is None:
            self._remember(tried)

    def _newer(self, start: Trial) -> Iterator[Change]:
        if edition_gains(start.spec):
            trial = self._trials.vary(start, NEWEST)
            if trial.share < 1 and (change := self._certified(trial)):
                yield change
            elif start.assessment is None:
                self._remember([trial])

    def _remember(self, tried: Sequence[Trial]) -> None:
        """The best of some changes that did not suffice, to build on."""
        for best in sorted(tried, key=_share)[:1]:
            if best.share >= 1:
                (self._unfit if best.assessment else self._blocked).append(best)

    def _repaired(self, start: Trial, cause: str) -> Iterator[Change]:
        """For each repair, its first alternative that is certified; or else remember its best."""
        for alternatives in repairs(self._trials, start, cause):
            tried = []
            for settings in alternatives:
                tried.append(trial := self._trials.vary(start, settings))
                if trial.share < 1 and (change := self._certified(trial)):
                    yield change
                    break
            else:
                self._remember(tried)

    def _levered(self, start: Trial, goal: float) -> Iterator[Change]:
        surest_first = ((all_limits,),) if self._trials.costly else ()
        for plan in surest_first + _ALONE + _COMBINED:
            if self._trials.spent or (plan in _COMBINED and len(self._found) >= _ENOUGH):
                return
            trial = start
            for lever in plan:
                trial = lever(self._trials, trial, goal) if trial.share > goal else trial
            if trial.share <= goal and (change := self._certified(trial)):
                yield change

    def _certified(self, trial: Trial) -> Change | None:
        """The change, unless it is refused, was checked before, or only adds to one that works."""
        key = frozenset(overrides(trial.settings))
        if key in self._checked or any(found <= key for found in self._found):
            return None
        self._checked.add(key)
        outcome = self._trials.certify(trial)
        if outcome == "terminal" and trial.spec.controller.terminal != "maximal":
            needless = frozenset(overrides(MAXIMAL)) in self._checked and self._found
            return None if needless else self._certified(self._trials.changed(trial, MAXIMAL))
        if isinstance(outcome, str):
            return None
        self._found.append(key)
        steps = tuple(differences(self._trials.spec, trial.spec, trial.transitions))
        description = str(Finding("change", steps=steps))
        return Change(description, overrides(trial.settings), outcome, steps)


def _goal(trial: Trial, cause: str) -> float:
    """The share to reach. A tube that fitted and was still refused must shrink well below that."""
    if cause == "terminal" and trial.spec.controller.terminal in LAYERED:
        return min(_FITS_TWICE, 0.8 * trial.share)
    return _FITS if trial.share >= 1 else 0.7 * trial.share
