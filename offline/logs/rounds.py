"""Where a round of printing begins, when its values are on several lines.

A capture can start anywhere, so its first line does not tell. A wrong beginning pairs each input
with another round's reading, which shifts the dead time by a sample.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST = 0.75
"""The pause between two rounds is more than this part of the period."""
_TOGETHER = 0.1
"""Lines this part of the period apart were printed together."""


class Line(NamedTuple):
    """`pause` is the time since the last line of values, and NaN without stamps.

    It is `spaced` if other lines stand between the two, and `after_text` if any is not empty.
    """

    number: int
    stamp: str
    values: dict[str, str]
    pause: float
    spaced: bool
    after_text: bool


@dataclass(frozen=True)
class Rounds:
    """`leader` is the name that comes first. `period` is NaN unless stamps set the rounds apart."""

    leader: str
    period: float = np.nan
    ambiguous: bool = False

    def begins(self, line: Line) -> bool:
        if line.after_text or line.pause > _MOST * self.period:
            return True
        return self.leader in line.values and not line.pause <= _TOGETHER * self.period


def find_rounds(lines: Sequence[Line], wanted: Set[str]) -> Rounds:
    """A round begins after the longest pause, or else after the line that parts it from the last.

    Without either, the first line is taken to begin one.
    """
    firsts = [next(iter(line.values)) for line in lines]
    pauses = np.nan_to_num([line.pause for line in lines])
    split = not any(wanted <= line.values.keys() for line in lines)
    if timed := bool(pauses.any()):
        # A gap in the capture, or midnight, counts no more than a usual pause.
        weights = pauses.clip(max=np.quantile(pauses[pauses > 0], 0.9, method="lower"))
    else:
        weights = np.array([line.spaced for line in lines], dtype=float)
    totals = Counter[str]()
    for name, weight in zip(firsts, weights, strict=True):
        totals[name] += weight
    leader = max(totals, key=totals.__getitem__, default="")
    led = np.array([leader in line.values for line in lines], dtype=bool)
    if not timed:
        parted = weights[led].sum() > max(_MOST * weights.sum(), led.sum() / 2)
        return Rounds(leader if parted else "".join(firsts[:1]), ambiguous=split and not parted)
    steps = np.diff(np.cumsum(pauses)[led])
    period = float(np.median(steps)) if len(steps) else 0.0
    apart = weights[led | (pauses > _MOST * (period or np.inf))].sum() > _MOST * weights.sum()
    return Rounds(leader, period if apart and period else np.nan, split and not apart)
