"""What a log supports: the tests that a learned design must pass before it is called certified.

The exact checker proves a claim about a model. These test whether that model is the plant's.
`sufficiency` and `feedback` read the log alone. `opinion` fits a `richer` model, and holds a
`rehearsal` of the compiled C against it. `holdout` says how often the bound may be missed.
`replay` is what a best-effort design has in place of all that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from zonotube.offline.design import Design, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence import sufficiency
from zonotube.offline.evidence.feedback import Feedback
from zonotube.offline.evidence.holdout import Holdout, holdout
from zonotube.offline.evidence.opinion import second_opinion
from zonotube.offline.evidence.rehearsal import Build, no_compiler
from zonotube.offline.learn.learned import Learned
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import Spec

__all__ = ["Build", "Holdout", "check_design", "check_log", "no_compiler"]


@dataclass(frozen=True)
class Case:
    """A log before anything is learned from it, or what was `Learned` with its `Design`."""

    structure: Any
    design: Any = None
    build: Build = no_compiler

    @cached_property
    def feedback(self) -> Feedback:
        return Feedback(self.structure.spec, self.structure.log)


@dataclass(frozen=True)
class Test:
    """`check` raises NotCertifiable, or else may return a note."""

    name: str
    applies: Callable[[Case], bool]
    check: Callable[[Case], Finding | None]


def _estimate(case: Case) -> bool:
    return sufficiency.is_estimate(case.structure)


def _log(case: Case) -> bool:
    return case.design is None and _estimate(case)


def _design(case: Case) -> bool:
    return case.design is not None and _estimate(case)


def _logged(case: Case) -> bool:
    """Also with a stated bound."""
    return case.design is not None and case.structure.transitions is not None


TESTS = (
    Test("outside feedback", _log, lambda case: case.feedback.check_outside()),
    Test("feedback within a sample", _log, lambda case: case.feedback.check_within()),
    Test("chatter", _log, lambda case: case.feedback.check_chatter()),
    Test("length", _estimate, lambda case: sufficiency.check_length(case.structure)),
    Test("feedback at the sample time", _log, lambda case: case.feedback.note),
    Test("excitation", _log, lambda case: sufficiency.check_excitation(case.structure)),
    Test("length with memory", _design, lambda c: sufficiency.check_memory_length(c.structure)),
    Test("reach", _design, lambda c: sufficiency.check_reach(c.structure, c.design.limits)),
    Test("second opinion", _logged, lambda c: second_opinion(c.structure, c.design, c.build)),
)
"""In the order in which they are made. `scripts/campaigns -k score` measures each."""


def check_log(spec: Spec, transitions: Transitions | None) -> tuple[Finding, ...]:
    """Notes on a log, or a refusal if no estimate from it can be trusted. Nothing is learned."""
    return _walk(Case(Structure.bare(spec, transitions)))


def check_design(
    learned: Learned, design: Design, build: Build
) -> tuple[tuple[Finding, ...], Holdout | None]:
    """Notes on the evidence for a design, and its held-out test; or a refusal."""
    notes, held_out = _walk(Case(learned, design, build)), holdout(learned)
    if sufficiency.is_estimate(learned):
        notes += (Finding("untested") if held_out is None else held_out.finding,)
    return notes, held_out


def _walk(case: Case) -> tuple[Finding, ...]:
    """A refusal begins with the notes before it, which may be its reason."""
    notes: list[Finding] = []
    with threadpool_limits(1):
        for test in (test for test in TESTS if test.applies(case)):
            try:
                notes += filter(None, [test.check(case)])
            except NotCertifiable as error:
                both = Finding("in_turn", parts=[*notes, error.finding])
                raise NotCertifiable(both if notes else error.finding, error.cause) from None
    return tuple(notes)
