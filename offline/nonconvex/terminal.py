"""A terminal set among obstacles: where its conditions on `Θᵏ x` may end."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from zonotube.offline.design import NonconvexProof, Slabs
from zonotube.offline.nonconvex.free_space import Tightening
from zonotube.offline.polytopes.invariant import Dynamics
from zonotube.offline.polytopes.slabs import SlabProgram, intersection, preimage
from zonotube.offline.tolerances import INCLUSION, MAX_LEVELS, OUTWARD


def free_terminal(
    dynamics: Dynamics,
    domain: Slabs,
    tightening: Tightening,
    level: int,
    invariant: Callable[[Dynamics, Slabs], SlabProgram],
) -> tuple[SlabProgram, tuple[int, ...], NonconvexProof]:
    """The polytope, and the fewest levels after which its paths have entered the clearing.

    Points that take more than MAX_LEVELS steps are left out, which is an inner approximation. A
    clear path takes one more level, so that its last segment lies in the clearing.
    """
    clearing = tightening.clearings[level]
    # `tighten` has refused level 1, and X_sc uses level 2 only if it is clear.
    assert clearing is not None

    def arrival(steps: int, room: float) -> Slabs:
        """The states that are in the clearing after so many rounded steps."""
        slabs, spread = clearing.slabs, np.zeros(len(dynamics.theta))
        for step in range(steps):
            power = np.linalg.matrix_power(dynamics.theta, step)
            spread += np.abs(power) @ np.diag(dynamics.generators)
        margin = np.abs(slabs.normals) @ (spread + room)
        shrunk = Slabs(slabs.normals, slabs.lower + margin, slabs.upper - margin)
        return preimage(shrunk, np.linalg.matrix_power(dynamics.theta, steps))

    polytope = invariant(dynamics, intersection(domain, arrival(MAX_LEVELS, INCLUSION)))
    counts = range(level, MAX_LEVELS)
    steps = next((k for k in counts if polytope.inside(arrival(k, OUTWARD))), MAX_LEVELS)
    witnesses = polytope.witnesses(arrival(steps, 0.0).normals)
    planes = len(tightening.multipliers)
    proof = NonconvexProof(
        multipliers=tightening.multipliers,
        cells=tightening.cells,
        travel=tightening.travel,
        separators=tuple(clearing.slabs.normals[:planes]),
        separated=tuple(upper for upper, _ in witnesses[:planes]),
        reach=clearing.reach,
        reached=witnesses[planes:],
        gates=clearing.gates,
        implied=tightening.implied,
    )
    return polytope, (1, *(level,) * (steps - 1 + tightening.nonconvex.clear_path)), proof
