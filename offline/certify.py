"""The gate between a Design and the word "certified"."""

from __future__ import annotations

from dataclasses import replace

from zonotube.offline.design import Design
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.verify import verify


def without_proof(design: Design) -> Design:
    """A best effort keeps no witnesses for its terminal set, so no edit of a flag certifies it."""
    proof = replace(design.proof, terminal=(), terminal_inputs=(), terminal_rows=())
    return replace(design, proof=proof)


def certified(design: Design) -> Design:
    """The design, once the exact checker accepts it. A best effort need only be well formed."""
    verdict = verify(design.to_dict())
    if not (verdict.ok if design.certified else verdict.well_formed):
        raise NotCertifiable(Finding("unproven", claims=[str(claim) for claim in verdict.failed]))
    return design
