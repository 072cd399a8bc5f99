"""A test of an estimated noise bound, on a part of the log that did not set it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.control.reference import stated_limits
from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.sufficiency import coefficients, is_estimate
from zonotube.offline.layers.scenarios import clopper_pearson
from zonotube.offline.learn.model_set import ModelSet, identify
from zonotube.offline.round_numbers import step_for, up
from zonotube.offline.spec import Spec
from zonotube.offline.text import on_lines

_TESTED_PART = 0.25
_MAX_PROGRAMS = 400
_DOUBT = 0.05
_UNTESTED = (
    "Held-out test: not possible, because the log determines no model without its first or its "
    "last quarter. Nothing limits the miss rate: record for longer."
)


@dataclass(frozen=True)
class Holdout:
    """The bound was set by `fitted` transitions, and tested on the `end` of the log.

    A miss is a transition that no model of the fitted part explains within that bound; `rows` are
    their lines in the log. `worst` is the most noise that one of the tested transitions needs, as a
    multiple of the bound, and `worst_state` is where. `miss_rate` is the highest that the count
    allows at 95 % confidence, if the transitions are independent.
    """

    fitted: int
    tested: int
    misses: int
    worst: float
    worst_state: str
    rows: tuple[int, ...]
    miss_rate: float
    end: Literal["first", "last"] = "last"

    def text(self) -> str:
        count = f"{self.misses:,}" if self.misses else "none"
        where = f" ({on_lines(self.rows)})" if self.misses else ""
        percent = up(100 * self.miss_rate, step_for(100 * self.miss_rate))
        found = (
            f"Held-out test: the error bound from {self.fitted:,} transitions misses {count} of "
            f"the {self.end} {self.tested:,}{where}. That allows a miss rate of up to {percent:g}%."
        )
        if not self.misses:
            return found
        return (
            f"{found} The worst needs {self.worst:.3g} times that bound in {self.worst_state}. The "
            "bound in use covers the whole log, but later noise may exceed it in the same way: "
            "record for longer, or raise noise.margin."
        )


def holdout(spec: Spec, transitions: Transitions | None) -> Holdout | None:
    """None where the noise is no estimate, or where no part of the log can be spared."""
    if transitions is None or not is_estimate(spec, transitions):
        return None
    count = len(transitions.x)
    tested = min(max(1, round(_TESTED_PART * count)), count - 2 * coefficients(spec) - 1)
    if tested < 1:
        return None
    with suppress(NotCertifiable):
        return _test(spec, transitions, np.arange(count) >= count - tested, "last")
    with suppress(NotCertifiable):
        return _test(spec, transitions, np.arange(count) < tested, "first")
    return None


def held_out_note(spec: Spec, transitions: Transitions) -> tuple[str, ...]:
    """The test's result for any estimate, or that there is none."""
    if not is_estimate(spec, transitions):
        return ()
    result = holdout(spec, transitions)
    return (_UNTESTED if result is None else result.text(),)


def _test(
    spec: Spec, transitions: Transitions, held: NDArray[np.bool_], end: Literal["first", "last"]
) -> Holdout:
    fitted, tested = _part(transitions, ~held), _part(transitions, held)
    limits = stated_limits(spec.states)
    models = identify(spec, fitted, limits.upper - limits.lower)
    needed = _needed_noise(models, tested)
    facet = models.facets[needed.max(axis=0).argmax()] * (limits.upper - limits.lower)
    missed = needed.max(axis=1) > 1
    return Holdout(
        fitted=len(fitted.x),
        tested=len(missed),
        misses=int(missed.sum()),
        worst=float(needed.max()),
        worst_state=spec.states[int(np.abs(facet).argmax())].name,
        rows=tuple(tested.rows[missed].tolist()),
        miss_rate=clopper_pearson(int(missed.sum()), len(missed), _DOUBT),
        end=end,
    )


def _part(transitions: Transitions, rows: NDArray[np.bool_]) -> Transitions:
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
