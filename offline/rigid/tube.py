"""The rigid tube.

It is the largest invariant set that reaches only a little further than the minimal one toward
each limit. That costs little margin, has few facets, and leaves the first planned state free.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.control.assessment import LAYERED, Assessment
from zonotube.offline.control.tube import ProvenTube, fitted
from zonotube.offline.design import Slabs
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.invariant import (
    Dynamics,
    TooManySlabs,
    maximal_invariant,
    minimal_reach,
    spectral_radius,
)
from zonotube.offline.polytopes.slabs import SlabProgram
from zonotube.offline.tolerances import FEW_SLABS, MAX_SLABS, TUBE_EXCESS

_LOOSER = (2 * TUBE_EXCESS, 0.3, 0.9)


def find_tube(assessment: Assessment) -> ProvenTube:
    loop, room = assessment.loop, assessment.room
    n, rows = len(loop.A), room.limited(loop)
    slabs, excess = _invariant_slabs(assessment)
    polytope = SlabProgram(slabs)
    actuated = [polytope.support(row) for row in rows[n:]]
    reach = np.r_[slabs.upper[:n], [bound for bound, _ in actuated]]
    return replace(
        fitted(assessment, slabs, reach),
        invariance=tuple(polytope.support(row)[1] for row in slabs.normals @ loop.theta),
        actuated=tuple(witness for _, witness in actuated),
        notes=() if excess <= _LOOSER[0] else (Finding("loose_tube", excess=excess),),
    )


def _invariant_slabs(assessment: Assessment) -> tuple[Slabs, float]:
    """The tube, and by how much it may exceed the minimal one."""
    loop, room = assessment.loop, assessment.room
    rows = room.rows(loop)
    reach = minimal_reach(loop.theta, rows, assessment.pushes).sum(axis=1)
    used = np.abs(rows).max(axis=1) > 0
    sizes = np.abs(rows[used]).max(axis=1)
    share = float(
        room.ratios(reach + room.fed(loop) + room.unseen + assessment.reserve.output).max()
    )
    # Such a terminal set needs room for a second tube.
    layered = assessment.spec.controller.terminal in LAYERED
    spare = 1 / share - (2 if layered and share < 0.5 else 1)
    least = min(TUBE_EXCESS, spare / 3) if spare > 0 else TUBE_EXCESS
    # A remembered disturbance fills its limits but for their padding, which the share leaves out.
    lift, limits, widest = assessment.frame.lift, assessment.frame.x, np.full(len(reach), np.inf)
    roomiest = reach[: lift.size] + 0.9 * (
        np.minimum(-limits.lower, limits.upper) - reach[: lift.size]
    )
    widest[: lift.size] = np.where(lift.binding, np.inf, roomiest)
    # A loop that is lightly damped or sampled fast has a round tube: a tight fit takes many facets.
    excesses = [least, *(excess for excess in _LOOSER if excess < spare)]
    for excess in excesses:
        max_cuts = FEW_SLABS if excess == least else MAX_SLABS // 2
        bounds = np.minimum((1 + excess) * reach, widest)[used] / sizes
        try:
            slabs = maximal_invariant(
                Dynamics(loop.theta, assessment.pushes),
                Slabs(rows[used] / sizes[:, None], -bounds, bounds),
                max_cuts=MAX_SLABS if excess == excesses[-1] else max_cuts,
            )
        except TooManySlabs:
            continue
        if slabs is not None:
            return slabs, excess
    pole = spectral_radius(loop.theta)
    raise NotCertifiable(Finding("tube_facets", pole=pole, share=share), "tube")
