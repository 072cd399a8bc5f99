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

from threadpoolctl import threadpool_limits

from zonotube.offline.design import Design, Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.evidence import sufficiency
from zonotube.offline.evidence.feedback import Feedback
from zonotube.offline.evidence.holdout import Holdout, holdout
from zonotube.offline.evidence.opinion import second_opinion
from zonotube.offline.evidence.rehearsal import Build, no_compiler
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import Spec

__all__ = ["Build", "Holdout", "check_design", "check_log", "no_compiler"]


@dataclass(frozen=True)
class Case:
    """A log before anything is learned from it, or the design that was `made` from it."""

    structure: Structure
    made: Design | None = None
    build: Build = no_compiler

    @property
    def design(self) -> Design:
        assert self.made is not None
        return self.made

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
    return case.made is None and _estimate(case)


def _design(case: Case) -> bool:
    return case.made is not None and _estimate(case)


TESTS = (
    Test("outside feedback", _log, lambda case: case.feedback.check_outside()),
    Test("feedback within a sample", _log, lambda case: case.feedback.check_within()),
    Test("chatter", _log, lambda case: case.feedback.check_chatter()),
    Test("length", _estimate, lambda case: sufficiency.check_length(case.structure)),
    Test("excitation", _log, lambda c: sufficiency.check_excitation(c.structure, c.feedback.note)),
    Test("length with memory", _design, lambda c: sufficiency.check_memory_length(c.structure)),
    Test("reach", _design, lambda c: sufficiency.check_reach(c.structure, c.design.limits)),
    Test("jumps", _design, lambda c: sufficiency.check_jumps(c.structure, c.design.limits.u)),
    Test(
        "second opinion",
        lambda case: case.made is not None,
        lambda case: second_opinion(case.structure, case.design, case.build),
    ),
)
"""In the order in which they are made. `scripts/campaigns -k score` measures each."""


def check_log(spec: Spec, transitions: Transitions | None) -> tuple[Finding, ...]:
    """Notes on a log, or a refusal if no estimate from it can be trusted. Nothing is learned."""
    return _walk(Case(Structure.bare(spec, transitions)))


def check_design(
    structure: Structure, design: Design, build: Build
) -> tuple[tuple[Finding, ...], Holdout | None]:
    """Notes on the evidence for a design, and its held-out test; or a refusal."""
    notes, held_out = _walk(Case(structure, design, build)), holdout(structure)
    if sufficiency.is_estimate(structure):
        notes += (Finding("untested") if held_out is None else held_out.finding,)
    return notes, held_out


def _walk(case: Case) -> tuple[Finding, ...]:
    if case.structure.transitions is None:
        return ()
    with threadpool_limits(1):
        return tuple(filter(None, [test.check(case) for test in TESTS if test.applies(case)]))
