"""The steady states θ that a controller with tracking moves between."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from zonotube.offline.design import Array, Loop
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import MOVABLE


def steady_states(spec: Spec, loop: Loop) -> tuple[Array | None, tuple[Finding, ...]]:
    """The map from θ to the steady [z; u], scaled, or None and a note on why there is none.

    θ is some of those entries themselves, so the limits keep it within ±1.
    """
    if not spec.tracking:
        return None, ()
    n, m = loop.B.shape
    # These are the steady states of A and B, found through Θ, which has no pole at 1.
    states = np.linalg.solve(np.eye(n) - loop.theta, loop.B)
    steady = np.vstack([states, loop.K @ states + np.eye(m)])
    steady = np.linalg.qr(steady)[0]
    tracked = [i for i, state in enumerate(spec.states) if state.setpoint is not None]
    if np.abs(steady[tracked or slice(None)]).max(initial=0.0) < MOVABLE:
        if spec.controller.tracking:
            raise NotCertifiable(Finding("cannot_track"), "reference")
        return None, (Finding("fixed_setpoints"),)
    chosen = np.sort(qr(steady.T, mode="r", pivoting=True)[1][:m])
    steady = steady @ np.linalg.inv(steady[chosen])
    steady[np.abs(steady) < 1e-13] = 0.0
    steady[chosen] = np.eye(m)
    return steady, ()


def target_gain(loop: Loop, steady: Array) -> Array:
    """K_θ, with which the loop settles at `steady @ θ`."""
    n = len(loop.A)
    return np.asarray(steady[n:] - loop.K @ steady[:n])


def steered(loop: Loop, steady: Array) -> Loop:
    """The loop over s = [z; θ]."""
    return loop.steered(target_gain(loop, steady))
