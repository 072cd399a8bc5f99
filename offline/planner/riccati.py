"""The discrete Riccati equation, by doubling.

A search for a speed solves hundreds of these, with weights many orders of magnitude apart. SciPy's
Schur method breaks down on some of them, as where an integrator has next to no weight.
"""

from __future__ import annotations

import numpy as np

from zonotube.offline.design import Array

_DOUBLINGS = 40
_NOTHING = 1e-9


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The P with `P = Q + AᵀPA - AᵀPB (R + BᵀPB)⁻¹ BᵀPA`: the cost over 2⁴⁰ steps, at most."""
    moved, cost, identity = B @ np.linalg.solve(R, B.T), Q, np.eye(len(A))
    for _ in range(_DOUBLINGS):
        onward, left = np.hsplit(np.linalg.solve(identity + moved @ cost, np.hstack([A, moved])), 2)
        moved, cost = moved + A @ left @ A.T, cost + A.T @ cost @ onward
        A, moved, cost = A @ onward, (moved + moved.T) / 2, (cost + cost.T) / 2
        if not _NOTHING < np.abs(A).max() < 1 / _NOTHING**2:
            break
    return cost
