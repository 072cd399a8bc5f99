"""What both tubes have: a set S, and the limits that it leaves."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Array, Box, Slabs, Tube, Witness
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.tolerances import OUTWARD


@dataclass(frozen=True)
class ProvenTube:
    """`tightened` bounds [z; u; rows]. `actuated` has the witnesses of the inputs and the rows."""

    tube: Tube
    tightened: Box
    share: float
    invariance: tuple[Witness, ...] = ()
    actuated: tuple[Witness, ...] = ()
    notes: tuple[str, ...] = ()


def fitted(assessment: Assessment, slabs: Slabs, reach: Array) -> ProvenTube:
    """The tube `slabs` in the limits. `reach` is an outer bound on it along [z; u; rows]."""
    frame, room, n = assessment.frame, assessment.room, len(assessment.loop.A)
    reach = (reach + room.fed(assessment.loop)[: len(reach)]) * (1 + OUTWARD)
    tightened = assessment.tightened(reach + OUTWARD)
    if (tightened.lower >= 0).any() or (tightened.upper <= 0).any():
        raise NotCertifiable(f"The tube leaves no room. {assessment.worst.describe()}", "tube")
    half = (slabs.upper[:n] + room.unseen[:n] * (1 + OUTWARD)) * frame.scale.x
    tube = Tube(-half, half, slabs.normals, slabs.upper)
    return ProvenTube(tube, tightened, assessment.share_of(reach))
