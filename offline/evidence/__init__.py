"""What a log supports: the tests that a learned design must pass before it is called certified.

The exact checker proves a claim about a model. These test whether that model is the plant's.
`sufficiency` and `feedback` read the log alone. `opinion` fits a `richer` model, and holds a
`rehearsal` of the `controller` against it. `holdout` says how often the bound may be missed.
"""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from zonotube.offline.design import Design, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.feedback import check_feedback
from zonotube.offline.evidence.holdout import held_out_note
from zonotube.offline.evidence.opinion import second_opinion
from zonotube.offline.evidence.sufficiency import check_excitation, check_length, is_estimate
from zonotube.offline.spec import Spec

__all__ = ["check_design", "check_log"]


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


def check_design(spec: Spec, design: Design) -> tuple[str, ...]:
    """Notes on the evidence for a design, or a refusal. `spec` has the design's own memory."""
    if design.transitions is None:
        return ()
    if design.noise.estimated:
        check_length(spec, design.transitions)
    with threadpool_limits(1):
        return (*second_opinion(spec, design), *held_out_note(spec, design.transitions))
