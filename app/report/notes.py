"""A design's notes, sorted by the section that they belong in."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design import Design
from zonotube.offline.evidence.holdout import Holdout


@dataclass(frozen=True)
class Notes:
    """`refusal` is why a best effort has no proof. `others` has all that no section claims."""

    refusal: list[str]
    structure: list[str]
    evidence: list[str]
    others: list[str]


def sorted_notes(design: Design, holdout: Holdout | None) -> Notes:
    logged = () if design.transitions is None else design.transitions.notes
    waiting = [note for note in design.notes if note not in logged]

    def take(*starts: str) -> list[str]:
        taken = [note for note in waiting if note.startswith(starts)]
        waiting[:] = [note for note in waiting if note not in taken]
        return taken

    refusal, evidence = take("No proof:"), take("Held-out test:", "Second opinion:")
    if holdout is not None and not any(note.startswith("Held-out") for note in evidence):
        evidence.append(holdout.text())
    structure: list[str] = []
    if design.transitions is not None:
        structure = take(
            *(f"{signal.name} acts " for signal in design.inputs + design.disturbances),
            *(f"{state.name} has momentum" for state in design.states),
            "The log needs no memory",
            "To fix this structure",
        )
    return Notes(refusal, structure, evidence, waiting)
