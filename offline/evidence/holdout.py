"""A test of an estimated noise bound, on a part of the log that did not set it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.control.reference import stated_limits
from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.model_set import ModelSet, identify
from zonotube.offline.spec import Spec
from zonotube.offline.text import on_lines

_TESTED_PART = 0.25
_MAX_PROGRAMS = 400


@dataclass(frozen=True)
class Holdout:
    """The bound was estimated from the first `fitted` transitions, and tested on the rest.

    A miss is a transition that no model of the first part explains within that bound; `rows` are
    their lines in the log. `worst` is the most noise that one of the tested transitions needs, as a
    multiple of the bound, and `worst_state` is where.
    """

    fitted: int
    tested: int
    misses: int
    worst: float
    worst_state: str
    rows: tuple[int, ...]

    def text(self) -> str:
        start = f"Held-out test: a noise bound estimated from the first {self.fitted:,} transitions"
        if not self.misses:
            return f"{start} misses none of the last {self.tested:,}."
        return (
            f"{start} misses {self.misses:,} of the last {self.tested:,} ({on_lines(self.rows)}). "
            f"The worst needs {self.worst:.3g} times that bound in {self.worst_state}. The bound "
            "in use covers the whole log, but later noise may exceed it in the same way: record "
            "for longer, or raise noise.margin."
        )


def holdout(spec: Spec, transitions: Transitions | None) -> Holdout | None:
    """None where the noise is stated, or where the first part is too little to learn from."""
    if transitions is None or spec.noise.generators is not None:
        return None
    count = len(transitions.x)
    fitted = count - max(1, round(_TESTED_PART * count))
    limits = stated_limits(spec.states)
    try:
        models = identify(spec, _part(transitions, slice(fitted)), limits.upper - limits.lower)
        needed = _needed_noise(models, _part(transitions, slice(fitted, None)))
    except NotCertifiable:
        return None
    missed = needed.max(axis=1) > 1
    facet = models.facets[needed.max(axis=0).argmax()] * (limits.upper - limits.lower)
    return Holdout(
        fitted=fitted,
        tested=count - fitted,
        misses=int(missed.sum()),
        worst=float(needed.max()),
        worst_state=spec.states[int(np.abs(facet).argmax())].name,
        rows=tuple(transitions.rows[fitted:][missed].tolist()),
    )


def _part(transitions: Transitions, rows: slice) -> Transitions:
    names = ("x", "u", "d", "x_next", "rows", "files")
    return replace(transitions, **{name: getattr(transitions, name)[rows] for name in names})


def _needed_noise(models: ModelSet, tested: Transitions) -> Array:
    """For each transition and state, noise that explains it, as a multiple of the bound.

    The best-fitting model explains most within the bound. For the others, a linear program finds
    the least noise over the whole model set. The largest errors and the mildest are examined; if
    there are too many, those between them stay counted as misses.
    """
    regression, member = models.regression, models.member
    signals = np.hstack([tested.x, tested.u, tested.d])
    regressors, facets = regression.whiten(signals), models.facets[: regression.states]
    predicted = signals @ np.hstack([member.A, member.B, member.E]).T + member.c
    needed: Array = np.abs((tested.x_next - predicted) @ facets.T)
    errors = (tested.x_next - regression.center - regressors @ regression.fit.T) @ facets.T
    suspects = np.argwhere(needed > 1)[np.argsort(needed[needed > 1], kind="stable")]
    if len(suspects) > _MAX_PROGRAMS:
        suspects = np.vstack([suspects[: _MAX_PROGRAMS // 2], suspects[-_MAX_PROGRAMS // 2 :]])
    for step, row in suspects:
        most, least = (
            models.support(row, regressors[step])[0],
            -models.support(row, -regressors[step])[0],
        )
        needed[step, row] = max(errors[step, row] - most, least - errors[step, row], 0.0)
    return needed
