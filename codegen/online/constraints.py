"""The convex constraints of the online problem, and moving their bounds inward."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from zonotube.offline.design import Array, Box, Slabs

LARGEST_BACK_OFF = 0.25
"""The most that backing off may take of a bound."""

Bounds = TypeVar("Bounds", Box, Slabs)


@dataclass(frozen=True)
class Constraints:
    """The convex constraints. Zero lies strictly inside each, and `tube` is symmetric.

    Row k of `stages` bounds [ū_k; the design's rows; z_{k+1}], and an absent bound is infinite.
    """

    tube: Slabs | None
    stages: Box
    terminal: Slabs

    @classmethod
    def on_stages(cls, stages: Box) -> Constraints:
        """With no tube and no terminal set."""
        return cls(None, stages, Slabs(np.zeros((0, 0)), np.zeros(0), np.zeros(0)))

    @property
    def room(self) -> float:
        """The least distance from zero to a bound."""
        groups = (group for group in vars(self).values() if group is not None)
        return min(
            float(np.minimum(-group.lower, group.upper).min(initial=np.inf)) for group in groups
        )

    def backed_off(self, distance: float) -> Constraints:
        """With each bound further inside by `distance`, or less where it is close."""

        def back_off(bounds: Bounds) -> Bounds:
            room = LARGEST_BACK_OFF * np.minimum(-bounds.lower, bounds.upper)
            return shrunk(bounds, np.clip(room, 0.0, distance))

        return Constraints(
            tube=None if self.tube is None else back_off(self.tube),
            stages=back_off(self.stages),
            terminal=back_off(self.terminal),
        )


def shrunk(bounds: Bounds, margin: Array) -> Bounds:
    return replace(bounds, lower=bounds.lower + margin, upper=bounds.upper - margin)
