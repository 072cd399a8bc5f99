"""What a continuous model does between two samples, and why it keeps its limits there."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Witness
from zonotube.offline.design.plant import Model


@dataclass(frozen=True)
class Between:
    """`model` gives the rates, in user units and seconds, behind each signal's delay and lag.

    The *watched* limits are those of the states, and then the linear constraints. `margins` has an
    entry for each, scaled. If they are `kept` between the samples, it is how much further inside
    a plan keeps each at the samples. If not, it is how far the plant can leave it. Outer.
    The proof is of a sample that starts `leads` inside them, which is no more than a kept margin.

    The times at which a delayed signal changes cut a sample into spans, and `pieces` cuts each span
    further: a piece k is 2⁻ᵏ of it. Over a piece, a watched value stays among four control points,
    which are linear in [z; u; d]: its two ends, and each moved inward by a third of its slope. The
    inner two are widened for what a cubic misses. An end lies between two inner points, unless it
    ends a span.

    `weights[i]` bounds those points of limit i, in order, but for the very first. It has none for
    a limit that the user did not state, or that has no state. Its row 0 is the value at the sample,
    row 1 that at the next, and the others are those of `Rows.between`.
    """

    model: Model
    kept: bool
    margins: Array
    leads: Array
    pieces: tuple[tuple[int, ...], ...]
    weights: tuple[tuple[Witness, ...], ...]
