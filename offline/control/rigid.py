"""The tube, the limits that it leaves to a plan, and the bound that the `model` alarm tests.

The tube is the largest invariant set that reaches only a little further than the minimal one toward
each limit. That costs little margin, has few facets, and leaves the first planned state free.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Box, Slabs, Tightened, Tube, Uncertainty, Witness
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn import noise
from zonotube.offline.polytopes.invariant import (
    Dynamics,
    TooManySlabs,
    maximal_invariant,
    minimal_reach,
    spectral_radius,
)
from zonotube.offline.polytopes.slabs import SlabProgram
from zonotube.offline.tolerances import FEW_SLABS, MAX_SLABS, OUTWARD, TUBE_EXCESS

_LOOSER = (2 * TUBE_EXCESS, 0.3, 0.9)
_LOOSE_NOTE = (
    "The tube is up to {:.0%} wider than the minimal one, as a tighter fit takes too many facets. "
    "A longer sample_time gives a smaller controller."
)


@dataclass(frozen=True)
class ProvenTube:
    tube: Tube
    tightened: Tightened
    share: float
    invariance: tuple[Witness, ...]
    inputs: tuple[Witness, ...]
    notes: tuple[str, ...]


def find_tube(assessment: Assessment, layered: bool) -> ProvenTube:
    """With `layered`, the tube leaves room for a second one if it can."""
    frame, loop, reserve = assessment.frame, assessment.loop, assessment.reserve
    n, m = loop.B.shape
    slabs, excess = _invariant_slabs(assessment, layered)
    polytope = SlabProgram(slabs)
    by_input = [polytope.support(row) for row in loop.K]
    reach = np.r_[slabs.upper[:n], [bound for bound, _ in by_input]]
    reach = (reach + assessment.room.fed(loop)[: n + m]) * (1 + OUTWARD)
    taken = reach + reserve.output[: n + m] + OUTWARD
    lower = np.r_[frame.x.lower, frame.u.lower] + taken
    upper = np.r_[frame.x.upper, frame.u.upper] - taken
    if (lower >= 0).any() or (upper <= 0).any():
        raise NotCertifiable(f"The tube leaves no room. {assessment.worst.describe()}", "tube")
    half = slabs.upper[:n] * frame.scale.x
    return ProvenTube(
        tube=Tube(-half, half, slabs.normals, slabs.upper),
        tightened=Tightened(Box(lower[:n], upper[:n]), Box(lower[n:], upper[n:])),
        share=float((reach * np.diag(assessment.room.weights)[: n + m]).max()),
        invariance=tuple(polytope.support(row)[1] for row in slabs.normals @ loop.theta),
        inputs=tuple(witness for _, witness in by_input),
        notes=() if excess <= _LOOSER[0] else (_LOOSE_NOTE.format(excess),),
    )


def _invariant_slabs(assessment: Assessment, layered: bool) -> tuple[Slabs, float]:
    """The tube, and by how much it may exceed the minimal one."""
    loop, room = assessment.loop, assessment.room
    rows = room.rows(loop)
    reach = minimal_reach(loop.theta, rows, assessment.pushes).sum(axis=1)
    used = np.abs(rows).max(axis=1) > 0
    sizes = np.abs(rows[used]).max(axis=1)
    share = float(room.ratios(reach + room.fed(loop) + assessment.reserve.output).max())
    spare = 1 / share - (2 if layered and share < 0.5 else 1)
    least = min(TUBE_EXCESS, spare / 3) if spare > 0 else TUBE_EXCESS
    # A loop that is lightly damped or sampled fast has a round tube: a tight fit takes many facets.
    excesses = [least, *(excess for excess in _LOOSER if excess < spare)]
    for excess in excesses:
        max_cuts = FEW_SLABS if excess == least else MAX_SLABS // 2
        bounds = (1 + excess) * reach[used] / sizes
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
    raise NotCertifiable(
        "No tube with a workable number of facets fits: the closed loop keeps a pole of size "
        f"{spectral_radius(loop.theta):.6g}, and the minimal tube already has a share of "
        f"{share:.3g}. A longer sample_time or wider limits would help.",
        "tube",
    )


def uncertainty(assessment: Assessment) -> Uncertainty:
    """Z_φ by parts, with the slabs around it that the monitor tests. Those are outer."""
    loop, reserve, scale = assessment.loop, assessment.reserve, assessment.frame.scale.x
    terms = np.abs(np.hstack([loop.A, loop.B, loop.E])).sum(axis=1) + 2
    evaluation = np.diag(2 * reserve.slack + 2 * reserve.gamma * terms)
    generators = np.hstack([assessment.room.generators, evaluation])
    normals = noise.facets(generators)
    oblique = normals[np.count_nonzero(normals, axis=1) > 1]
    normals = np.vstack([np.eye(len(scale)), oblique / np.abs(oblique).max(axis=1, keepdims=True)])
    bounds = np.abs(normals @ generators).sum(axis=1)
    return Uncertainty(
        basis=assessment.nominal.basis / scale[:, None],
        mismatch=assessment.nominal.mismatch,
        slack=reserve.slack,
        residual=Slabs(normals, -bounds, bounds),
    )
