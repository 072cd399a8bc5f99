"""The gate between a Design and the word "certified"."""

from __future__ import annotations

from zonotube.offline.design import Design
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.verify import verify


def certified(design: Design) -> Design:
    """The design, once the exact checker accepts it. A best effort need only be well formed."""
    verdict = verify(design.to_dict())
    if not (verdict.ok if design.certified else verdict.well_formed):
        raise NotCertifiable(Finding("unproven", claims=[str(claim) for claim in verdict.failed]))
    return design
