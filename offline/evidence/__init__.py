"""What a log supports: the tests that a learned design must pass before it is called certified.

The exact checker proves a claim about a model. These test whether that model is the plant's.
`sufficiency` and `feedback` read the log alone. `opinion` fits a `richer` model, and holds a
`rehearsal` of the compiled C against it. `holdout` says how often the bound may be missed.
`replay` is what a best-effort design has in place of all that.
"""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from zonotube.offline.design import Design, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.feedback import check_feedback
from zonotube.offline.evidence.holdout import UNTESTED, Holdout, holdout
from zonotube.offline.evidence.opinion import second_opinion
from zonotube.offline.evidence.rehearsal import Build, no_compiler
from zonotube.offline.evidence.sufficiency import (
    check_excitation,
    check_jumps,
    check_length,
    check_memory_length,
    check_reach,
    is_estimate,
)
from zonotube.offline.spec import Spec

__all__ = ["Build", "Holdout", "check_design", "check_log", "no_compiler"]


def check_log(spec: Spec, transitions: Transitions | None) -> tuple[str, ...]:
    """Notes on a log, or a refusal if no estimate from it can be trusted. Nothing is learned."""
    if transitions is None or not is_estimate(spec, transitions):
        return ()
    with threadpool_limits(1):
        notes = check_feedback(spec, transitions)
        check_length(spec, transitions)
        try:
            check_excitation(spec, transitions)
        except NotCertifiable as error:
            raise NotCertifiable(" ".join([*notes, str(error)]), error.cause) from None
    return notes


def check_design(
    spec: Spec, design: Design, build: Build
) -> tuple[tuple[str, ...], Holdout | None]:
    """Notes on the evidence for a design, and its held-out test; or a refusal.

    `spec` has the design's own memory.
    """
    if design.transitions is None:
        return (), None
    if design.noise.estimated:
        check_length(spec, design.transitions)
        check_memory_length(spec, design.transitions)
        check_reach(spec, design.transitions, design.limits.x, design.limits.u)
        check_jumps(spec, design.transitions, design.limits.u)
    with threadpool_limits(1):
        notes, held_out = second_opinion(spec, design, build), holdout(spec, design.transitions)
    if is_estimate(spec, design.transitions):
        notes += (UNTESTED if held_out is None else held_out.text(),)
    return notes, held_out
