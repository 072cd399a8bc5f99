"""The witnesses that the exact checker reads."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Witness
from zonotube.offline.design.learned import MismatchProof
from zonotube.offline.design.nonconvex import NonconvexProof
from zonotube.offline.design.versions import added


@dataclass(frozen=True)
class Proof:
    """The witnesses of `zonotube verify`. A pair bounds a direction and then its negative.

    Over the tube, `tube[i]` bounds `normal_i Θ` and `tube_inputs[j]` bounds `K_j`. `terminal` and
    `terminal_inputs` do the same over the terminal polytope. A known model has no `mismatch`.

    `tube_rows` and `terminal_rows` do for `Design.rows`, under the gain, what the inputs' do. A
    growing tube has no witnesses of its own, and its terminal ones are over s = [z; θ].
    """

    mismatch: MismatchProof | None
    tube: tuple[Witness, ...]
    tube_inputs: tuple[Witness, ...]
    terminal: tuple[tuple[Witness, Witness], ...]
    terminal_inputs: tuple[tuple[Witness, Witness], ...]
    nonconvex: NonconvexProof | None
    tube_rows: tuple[Witness, ...] = added(())
    terminal_rows: tuple[tuple[Witness, Witness], ...] = added(())
