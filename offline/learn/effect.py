"""Whether a log shows that the inputs do anything at all."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from zonotube.offline.design import Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.bias import span
from zonotube.offline.learn.regression import regress, signals, sources
from zonotube.offline.spec import Spec
from zonotube.offline.text import listed

_CHANCE = 1e-3
"""Small, because the memory was itself chosen to fit the log."""


def check_effect(spec: Spec, transitions: Transitions) -> tuple[str, ...]:
    """Refuse a log in which no input has an effect. Otherwise, a note on each that has none."""
    regression, values = regress(spec, transitions), signals(transitions)
    targets = regression.residuals + regression.regressors @ regression.fit.T
    free = len(values) - regression.regressors.shape[1]
    noise = (regression.residuals**2).sum(axis=0) + 1e-20 * (targets**2).sum(axis=0)
    idle = []
    for signal in spec.inputs:
        others = np.array(sources(spec)) != signal.name
        constant = np.ones((len(values), int(spec.offset)))
        axes = span(np.hstack([(values - regression.mean)[:, others], constant]))
        without = ((targets - axes @ (axes.T @ targets)) ** 2).sum(axis=0)
        added = int((~others).sum())
        ratio = np.maximum(without / noise - 1, 0.0).max() * free / added
        if free > 0 and len(spec.states) * fdtrc(added, free, ratio) > _CHANCE:
            idle.append(signal.name)
    if len(idle) == len(spec.inputs):
        raise NotCertifiable(
            f"The log shows no effect of {listed(idle)} on "
            f"{listed([state.name for state in spec.states])} that chance does not explain, so no "
            "controller can be made from it. Check the columns, or record larger and longer steps.",
            "excitation",
        )
    return tuple(
        f"The log shows no effect of {name} that chance does not explain." for name in idle
    )
