"""What both tubes have: a set S, the limits that it leaves, a terminal set and layers."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline import design
from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Array, Box, NonconvexProof, Slabs, Terminal, Tube, Witness
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.tolerances import OUTWARD


@dataclass(frozen=True)
class ProvenTube:
    """`tightened` bounds [z; u; rows]. `actuated` has the witnesses of the inputs and the rows."""

    tube: Tube
    tightened: Box
    share: float
    invariance: tuple[Witness, ...] = ()
    actuated: tuple[Witness, ...] = ()
    notes: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class ProvenTerminal:
    """`actuated` has the witnesses of the inputs, and then of the rows."""

    terminal: Terminal
    invariance: tuple[tuple[Witness, Witness], ...]
    actuated: tuple[tuple[Witness, Witness], ...]
    nonconvex: NonconvexProof | None = None


@dataclass(frozen=True)
class Sets:
    """What `rigid.find_sets` and `growing.find_sets` each give a design, for one `assessment`."""

    assessment: Assessment
    tube: ProvenTube
    terminal: ProvenTerminal
    layers: design.Layers
    scenarios: design.Scenarios
    notes: tuple[Finding, ...]
    nonconvex: design.Nonconvex | None = None
    growing: design.Growing | None = None
    tracking: design.Tracking | None = None
    filter: design.Filter | None = None


def fitted(assessment: Assessment, slabs: Slabs, reach: Array) -> ProvenTube:
    """The tube `slabs` in the limits. `reach` is an outer bound on it along [z; u; rows]."""
    frame, room, n = assessment.frame, assessment.room, len(assessment.loop.A)
    reach = (reach + room.fed(assessment.loop)[: len(reach)]) * (1 + OUTWARD)
    tightened = assessment.tightened(reach + OUTWARD)
    if (tightened.lower >= 0).any() or (tightened.upper <= 0).any():
        raise NotCertifiable(Finding("no_room", worst=assessment.worst.finding), "tube")
    half = (slabs.upper[:n] + room.unseen[:n] * (1 + OUTWARD)) * frame.scale.x
    tube = Tube(-half, half, slabs.normals, slabs.upper)
    return ProvenTube(tube, tightened, assessment.share_of(reach))
