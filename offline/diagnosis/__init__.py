"""Why a spec was refused, and which changes to it were checked to work.

`findings` reads the log for causes. `search` tries changes, which `repairs`, `levers` and
`limits` propose within what is `possible`, in the `trials` that bound its work. `changes` puts
those that were certified into words.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from threadpoolctl import threadpool_limits

from zonotube.offline.control.assessment import LimitUse, Progress
from zonotube.offline.design import Transitions
from zonotube.offline.diagnosis.changes import Change
from zonotube.offline.diagnosis.findings import find_causes
from zonotube.offline.diagnosis.search import find_changes
from zonotube.offline.diagnosis.trials import Trials
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence import Build
from zonotube.offline.evidence.holdout import Holdout, holdout
from zonotube.offline.learn.regression import regress
from zonotube.offline.spec import Spec
from zonotube.offline.text import aligned

__all__ = ["Change", "Demand", "Diagnosis", "diagnose"]

_UNFIT_LOG = ("excitation", "feedback")
_BEST_EFFORT = (
    "If no proof is needed, --best-effort gives a controller for as much of the noise as fits. It "
    "promises nothing."
)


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

    `best_effort` says that a controller without a proof is worth asking for.
    """

    cause: str
    message: str
    share: float | None
    demands: tuple[Demand, ...]
    findings: tuple[str, ...]
    changes: tuple[Change, ...]
    holdout: Holdout | None
    best_effort: bool = False

    def text(self, before_last: str = "") -> str:
        """All but `message`, for a terminal. The last resort comes last."""
        findings = [*self.findings, *([self.holdout.text()] if self.holdout else [])]
        parts = [_table(self.demands), "\n".join(f"- {each}" for each in findings)]
        if self.changes:
            lines = ["Each of these changes was checked, and gives a certified design:"]
            for number, change in enumerate(self.changes, start=1):
                lines.append(
                    f"{number}. {change.description} The share is then {change.share:.2f}."
                )
                lines.append(f"   {change.flags}")
            parts.append("\n".join(lines))
        elif self.cause not in _UNFIT_LOG:
            parts.append(
                "None of the changes to the spec that were tried gives a certified design."
            )
        parts += [before_last, _BEST_EFFORT if self.best_effort else ""]
        return "\n\n".join(filter(None, parts))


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
        return Diagnosis(
            cause=error.cause,
            message=str(error),
            share=assessment.share if assessment else None,
            demands=tuple(map(_demand, uses)),
            findings=(*find_causes(*learned, assessment, error.cause), *_searched(trials)),
            changes=find_changes(trials, error.cause),
            holdout=None if error.cause in _UNFIT_LOG else holdout(*learned),
            best_effort=not spec.best_effort and _has_model(*learned, error.cause),
        )


def _searched(trials: Trials) -> tuple[str, ...]:
    """The structure that the refusal is about, if a search chose it."""
    found = trials.start.structure
    if found is None or not found.keys:
        return ()
    return (" ".join(["This is for the best structure that the search found.", *found.notes]),)


def _has_model(spec: Spec, transitions: Transitions | None, cause: str) -> bool:
    """Whether there is a plant that some controller could steer."""
    if transitions is not None:
        try:
            regress(spec, transitions)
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


def _table(demands: tuple[Demand, ...]) -> str:
    if not demands:
        return ""
    rows = [["limit", "room", "needed", "= noise", "+ model", "+ disturbance", "share"]]
    for each in demands:
        amounts = (each.available, each.needed, each.noise, each.model, each.disturbance)
        shown = [value if value > 1e-4 * each.needed else 0.0 for value in amounts[2:]]
        limit = f"{each.name} {'>=' if each.side == 'min' else '<='} {each.limit:g} {each.unit}"
        rows.append([limit.rstrip(), *(f"{v:.3g}" for v in (*amounts[:2], *shown, each.share))])
    return "\n".join(aligned(rows))
