"""Changed specs, assessed and certified within a budget that does not depend on the clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

from zonotube.offline import pipeline
from zonotube.offline.control.assessment import Assessment, assess, quick_share
from zonotube.offline.design import Transitions
from zonotube.offline.diagnosis.possible import find_possible
from zonotube.offline.errors import NotCertifiable, ZonotubeError
from zonotube.offline.evidence import Build, check_log
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.search import find_structure
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import Recording, read_recordings, read_transitions, resample
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec

Settings = Mapping[str, str]
"""Overrides, as the VALUE for each KEY."""

# In units of one assessment of a plant with two states. The least counts hold for any plant.
_ASSESSMENT_WORK, _LEAST_ASSESSMENTS = 60, 7
_DESIGN_WORK, _LEAST_DESIGNS = 12, 3
_AMPLE = 20
_SEARCHES = 4
"""Of the memory, each of which takes as long as many assessments."""


@dataclass(frozen=True)
class Trial:
    """The spec after `settings`. Without an `assessment`, `cause` says what stopped it.

    `structure` is what the model is learned from, once its memory is known.
    """

    settings: Settings
    spec: Spec
    transitions: Transitions | None
    structure: Structure | None = None
    assessment: Assessment | None = None
    cause: str = ""

    @property
    def share(self) -> float:
        return self.assessment.share if self.assessment else inf

    @property
    def learned(self) -> Structure:
        return self.structure or Structure.bare(self.spec, self.transitions)


def overrides(settings: Settings) -> tuple[str, ...]:
    return tuple(f"{key}={value}" for key, value in settings.items())


class Trials:
    """Every trial reads its settings as `--set` would, so what is suggested is what was checked.

    A `costly` plant allows only a few trials.
    """

    def __init__(self, spec: Spec, transitions: Transitions | None, build: Build) -> None:
        self._build = build
        self.spec = replace(spec, best_effort=False)
        self.possible = find_possible(spec, transitions)
        cost = _cost(spec, transitions)
        self._assessments = max(_LEAST_ASSESSMENTS, int(_ASSESSMENT_WORK / cost))
        self.costly = self._assessments < _AMPLE
        self._designs = max(_LEAST_DESIGNS, int(_DESIGN_WORK / cost))
        self._searches = _SEARCHES
        self._transitions = {spec.sample_time: transitions}
        self._passed: set[tuple[float, bool]] = set()
        self._assessed: dict[frozenset[str], Trial] = {}
        self.start = self._attempt({})

    @property
    def spent(self) -> bool:
        return self._designs <= 0

    def vary(self, trial: Trial, settings: Settings) -> Trial:
        """`trial` with more settings. It keeps a memory that was searched, if that still holds."""
        anew = {"sample_time", "edition"} & set(settings)
        kept = {} if anew or trial.structure is None else trial.structure.keys
        return self._attempt({**trial.settings, **kept, **settings}) if settings else trial

    def changed(self, trial: Trial, settings: Settings) -> Trial:
        """`trial` with more settings, not assessed."""
        settings = {**trial.settings, **settings}
        spec = read_spec(self.spec, overrides=overrides(settings))
        return Trial(settings, spec, self.transitions(spec))

    def certify(self, trial: Trial) -> float | str:
        """The share of the trial's full design, with every check, or the cause of its refusal."""
        if self.spent:
            return "budget"
        self._designs -= 1
        spec, log = trial.spec, trial.transitions
        logs = () if spec.data is None else spec.data.closed_loop
        try:
            closed_loop = read_transitions(spec, logs) if logs else None
            made = pipeline.outcome(spec, log, None, closed_loop, self._build, trial.structure)
            return made.design.share
        except ZonotubeError as error:
            return _cause(error)

    def transitions(self, spec: Spec) -> Transitions | None:
        if spec.data and spec.sample_time not in self._transitions:
            self._transitions[spec.sample_time] = resample(spec, self._recordings)
        return self._transitions.get(spec.sample_time)

    @cached_property
    def _recordings(self) -> list[Recording]:
        return read_recordings(self.spec)

    def _attempt(self, settings: Settings) -> Trial:
        key = frozenset(overrides(settings))
        if key not in self._assessed:
            self._assessed[key] = self._assess(settings)
        return self._assessed[key]

    def _assess(self, settings: Settings) -> Trial:
        trial = Trial(settings, self.spec, None)
        if self._assessments <= 0:
            return replace(trial, cause="budget")
        try:
            trial = self.changed(trial, {})
            if trial.transitions is not None:
                trial = replace(trial, structure=self._structure(trial.spec, trial.transitions))
            self._assessments -= 1
            return replace(trial, assessment=assess(learn(trial.learned)))
        except ZonotubeError as error:
            return replace(trial, cause=_cause(error))

    def _structure(self, spec: Spec, transitions: Transitions) -> Structure:
        if spec.searches_memory and self._searches <= 0:
            raise NotCertifiable("No search of the memory is left.", "budget")
        if (log := (spec.sample_time, spec.noise.generators is None)) not in self._passed:
            check_log(spec, transitions)
            self._passed.add(log)
        self._searches -= spec.searches_memory
        return find_structure(spec, transitions, quick_share)


def _cause(error: ZonotubeError) -> str:
    return error.cause if isinstance(error, NotCertifiable) else "input"


def _cost(spec: Spec, transitions: Transitions | None) -> float:
    """Roughly the work of one assessment: its gain search, and its programs over the log."""
    n, m = len(spec.states), len(spec.inputs)
    gain_search = 1 + (n + len(spec.cells)) ** 2 * m / 60
    if transitions is None or spec.searches_memory:
        return gain_search
    programs = min(6200, 2 * n * 2 ** len(spec.signals))
    return gain_search + programs / 400 * (1 + len(transitions.x) / 2500)
