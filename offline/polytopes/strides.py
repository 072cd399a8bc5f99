"""An invariant polytope with few slabs, however fast the loop is sampled.

The largest invariant set has a slab for each sample until the loop has settled. But a slab h has
its preimage hΘ inside any set that h and `h + j (hΘ - h)` bound, since hΘ lies between the two. So
one slab can stand for j samples. It is an Euler step of length j along the path hΘᵏ, and as in an
ODE solver, j is as long as keeps its error small.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Slabs
from zonotube.offline.polytopes.invariant import Dynamics, TooManySlabs, from_cuts
from zonotube.offline.polytopes.slabs import SlabProgram

Needed = Callable[[Array], tuple[float, float]]
"""The range of a normal over an invariant set that the result must hold."""

_LONGEST = 1024
_KEPT_ROOM = 0.6


@dataclass(frozen=True)
class _Slab:
    """One slab of the chain that starts at a limit. It keeps `room` around the needed set."""

    normal: Array
    ends: Array
    room: Array
    stride: int = 1


def strided_invariant(
    dynamics: Dynamics, domain: Slabs, needed: Needed, accuracy: float, max_cuts: int
) -> Slabs | None:
    """An invariant X in `domain`: an inner approximation of the largest. None if there is none.

    Each slab strays from the largest set's own by about `accuracy` times its width.
    """
    polytope, cuts = SlabProgram(domain), []

    def room(normal: Array, ends: Array) -> Array:
        return np.asarray((ends - needed(normal)) * [-1, 1])

    def accurate(slab: _Slab, step: Array, ends: Array, stride: int) -> bool:
        normal = slab.normal + stride * step
        if (room(normal, slab.ends + stride * ends) < slab.room).any():
            return False
        error = normal - slab.normal @ np.linalg.matrix_power(dynamics.theta, stride)
        allowed = accuracy * float(slab.ends[1] - slab.ends[0]) / 2
        return polytope.within(error, -allowed, allowed)

    limits = zip(domain.normals, np.column_stack([domain.lower, domain.upper]), strict=True)
    pending = deque(_Slab(row, ends, _KEPT_ROOM * room(row, ends)) for row, ends in limits)
    while pending:
        slab = pending.popleft()
        normal, lower, upper = dynamics.preimage(slab.normal, *slab.ends)
        step, ends = normal - slab.normal, np.array([lower, upper]) - slab.ends
        if not (step.any() or ends.any()) or polytope.within(normal, lower, upper):
            continue
        stride = min(max(2, slab.stride * 3 // 2), _LONGEST)
        while stride > 1 and not accurate(slab, step, ends, stride):
            stride = stride * 2 // 3
        normal, ends = slab.normal + stride * step, slab.ends + stride * ends
        if not ends[0] < 0 < ends[1]:
            return None
        size = float(np.abs(normal).max()) or 1.0
        cuts.append((normal / size, ends[0] / size, ends[1] / size))
        if len(cuts) > max_cuts:
            raise TooManySlabs
        polytope.cut(*cuts[-1])
        pending.append(_Slab(normal / size, ends / size, slab.room / size, stride))
    return from_cuts(domain, cuts)
