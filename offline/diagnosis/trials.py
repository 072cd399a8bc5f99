"""Changed specs, assessed and certified within a budget that does not depend on the clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from zonotube.offline import pipeline
from zonotube.offline.control.assessment import Assessment, assess
from zonotube.offline.design import Transitions
from zonotube.offline.errors import NotCertifiable, ZonotubeError
from zonotube.offline.logs import Recording, read_recordings, resample
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec

Settings = Mapping[str, str]
"""Overrides, as the VALUE for each KEY."""

# In units of one assessment of a plant with two states. The least counts hold for any plant.
_ASSESSMENT_WORK, _LEAST_ASSESSMENTS = 60, 5
_DESIGN_WORK, _LEAST_DESIGNS = 10, 3
_AMPLE = 20


@dataclass(frozen=True)
class Trial:
    """The spec after `settings`. Without an `assessment`, `cause` says what stopped it."""

    settings: Settings
    spec: Spec
    transitions: Transitions | None
    assessment: Assessment | None = None
    cause: str = ""

    @property
    def share(self) -> float:
        return self.assessment.share if self.assessment else inf


def overrides(settings: Settings) -> tuple[str, ...]:
    return tuple(f"{key}={value}" for key, value in settings.items())


class Trials:
    """Every trial reads its settings as `--set` would, so what is suggested is what was checked.

    A `costly` plant allows only a few trials.
    """

    def __init__(self, spec: Spec, transitions: Transitions | None) -> None:
        self.spec = spec
        cost = _cost(spec, transitions)
        self._assessments = max(_LEAST_ASSESSMENTS, int(_ASSESSMENT_WORK / cost))
        self.costly = self._assessments < _AMPLE
        self._designs = max(_LEAST_DESIGNS, int(_DESIGN_WORK / cost))
        self._transitions = {spec.sample_time: transitions}
        self._assessed: dict[frozenset[str], Trial] = {}
        self.start = self.attempt({})

    @property
    def spent(self) -> bool:
        return self._designs <= 0

    def attempt(self, settings: Settings) -> Trial:
        key = frozenset(overrides(settings))
        if key not in self._assessed:
            self._assessed[key] = self._assess(settings)
        return self._assessed[key]

    def changed(self, settings: Settings) -> Trial:
        """The trial for `settings`, not assessed."""
        spec = read_spec(self.spec, overrides=overrides(settings))
        return Trial(settings, spec, self.transitions(spec))

    def certify(self, trial: Trial) -> float | str:
        """The share of the trial's full, verified design, or the cause of its refusal."""
        if self.spent:
            return "budget"
        self._designs -= 1
        try:
            return pipeline.design(trial.spec, trial.transitions).share
        except ZonotubeError as error:
            return _cause(error)

    def transitions(self, spec: Spec) -> Transitions | None:
        if spec.data and spec.sample_time not in self._transitions:
            self._transitions[spec.sample_time] = resample(spec, self._recordings)
        return self._transitions.get(spec.sample_time)

    @cached_property
    def _recordings(self) -> list[Recording]:
        return read_recordings(self.spec)

    def _assess(self, settings: Settings) -> Trial:
        trial = Trial(settings, self.spec, None)
        if self._assessments <= 0:
            return replace(trial, cause="budget")
        try:
            trial = self.changed(settings)
            self._assessments -= 1
            return replace(trial, assessment=assess(trial.spec, trial.transitions))
        except ZonotubeError as error:
            return replace(trial, cause=_cause(error))


def _cause(error: ZonotubeError) -> str:
    return error.cause if isinstance(error, NotCertifiable) else "input"


def _cost(spec: Spec, transitions: Transitions | None) -> float:
    """Roughly the work of one assessment: its gain search, and its programs over the log."""
    n, m = len(spec.states), len(spec.inputs)
    gain_search = 1 + n * m * n / 60
    if transitions is None:
        return gain_search
    programs = min(6200, 2 * n * 2 ** len(spec.signals))
    return gain_search + programs / 400 * (1 + len(transitions.x) / 2500)
