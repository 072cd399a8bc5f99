"""Why a spec was refused, and which changes to it were checked to work.

`findings` reads the log for causes. `search` tries changes, which `repairs`, `levers` and
`limits` propose within what is `possible`, in the `trials` that bound its work. `changes` lists
what those that were certified consist of.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from threadpoolctl import threadpool_limits

from zonotube.offline.control.uses import LimitUse
from zonotube.offline.design import Transitions
from zonotube.offline.diagnosis.changes import Change
from zonotube.offline.diagnosis.findings import find_causes
from zonotube.offline.diagnosis.search import find_changes
from zonotube.offline.diagnosis.trials import Trials
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence import Build
from zonotube.offline.evidence.holdout import Holdout, holdout
from zonotube.offline.learn.learned import Progress
from zonotube.offline.learn.regression import regress
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import Spec

__all__ = ["Change", "Demand", "Diagnosis", "diagnose"]

_UNFIT_LOG = ("excitation", "feedback")


@dataclass(frozen=True)
class Demand:
    """What the tube needs between a signal's reference and its nearer limit, in user units.

    `noise` includes the small reserve for rounding.
    """

    name: str
    unit: str
    side: Literal["min", "max"]
    limit: float
    reference: float
    available: float
    noise: float
    model: float
    disturbance: float

    @property
    def needed(self) -> float:
        return self.noise + self.model + self.disturbance

    @property
    def share(self) -> float:
        return self.needed / self.available


@dataclass(frozen=True)
class Diagnosis:
    """`demands` has the worst first. It is empty, and `share` None, where no gain was reached.

    `best_effort` says that a controller without a proof is worth asking for. `findings` are
    the sentences for `causes`, and then the notes on the log and on a structure that was searched.
    """

    cause: str
    message: str
    share: float | None
    demands: tuple[Demand, ...]
    findings: tuple[str, ...]
    changes: tuple[Change, ...]
    holdout: Holdout | None
    best_effort: bool = False
    causes: tuple[Finding, ...] = ()

    def text(self, before_last: str = "") -> str:
        """All but `message`, for a terminal. The last resort comes last."""
        tried = self.cause not in _UNFIT_LOG
        return str(Finding("diagnosis", of=self, tried=tried, before_last=before_last))


def diagnose(
    spec: Spec,
    transitions: Transitions | None,
    error: NotCertifiable,
    build: Build,
    progress: Progress | None = None,
) -> Diagnosis:
    """Explain the refusal `error`. The work is bounded, and the same for the same input."""
    if progress:
        progress("looking for changes that can be certified")
    with threadpool_limits(1):
        trials = Trials(spec, transitions, build)
        assessment = trials.start.assessment
        uses = [*assessment.uses, *assessment.others] if assessment else []
        uses.sort(key=lambda use: -use.share)
        learned = trials.start.learned
        causes = find_causes(learned, assessment, error.cause)
        logged = () if learned.transitions is None else learned.transitions.notes
        searched = [Finding("searched", notes=learned.notes)] if learned.keys else []
        return Diagnosis(
            cause=error.cause,
            message=str(error),
            share=assessment.share if assessment else None,
            demands=tuple(map(_demand, uses)),
            findings=tuple(map(str, (*causes, *logged, *searched))),
            changes=find_changes(trials, error.cause),
            holdout=None if error.cause in _UNFIT_LOG else holdout(learned),
            best_effort=not spec.best_effort and _has_model(learned, error.cause),
            causes=causes,
        )


def _has_model(structure: Structure, cause: str) -> bool:
    """Whether there is a plant that some controller could steer."""
    if structure.transitions is not None:
        try:
            regress(structure)
        except NotCertifiable:
            return False
    return cause not in ("gain", "observer")


def _demand(use: LimitUse) -> Demand:
    stated = use.signal.lower if use.side == "min" else use.signal.upper
    working = use.reference + (-use.margin if use.side == "min" else use.margin)
    return Demand(
        name=use.signal.name,
        unit=use.signal.unit,
        side=use.side,
        limit=working if stated is None else stated,
        reference=use.reference,
        available=use.margin,
        noise=use.noise + use.rounding,
        model=use.model,
        disturbance=use.disturbance,
    )
