"""A test of an estimated noise bound, on a part of the log that did not set it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.sufficiency import coefficients, is_estimate
from zonotube.offline.layers.scenarios import clopper_pearson
from zonotube.offline.learn import estimate
from zonotube.offline.learn.model_set import ModelSet, identify
from zonotube.offline.learn.nominal import learn
from zonotube.offline.learn.regression import part, residuals, signals
from zonotube.offline.round_numbers import step_for, up
from zonotube.offline.spec import Spec
from zonotube.offline.text import on_lines

_TESTED_PART = 0.25
_MAX_PROGRAMS = 400
_DOUBT = 0.05
UNTESTED = (
    "Held-out test: not possible, because the log determines no model without its first or its "
    "last quarter. Nothing limits the miss rate: record for longer."
)


@dataclass(frozen=True)
class Holdout:
    """The bound was set by `fitted` transitions, and tested on the `end` of the log.

    A miss is a transition that no model of the fitted part explains within its bound; `rows` are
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


def _test(
    spec: Spec, transitions: Transitions, held: NDArray[np.bool_], end: Literal["first", "last"]
) -> Holdout:
    fitted, tested = (part(transitions, np.flatnonzero(rows)) for rows in (~held, held))
    limits, n = spec.limits, len(spec.states)
    ranges = (limits.upper - limits.lower)[:n]
    if estimate.applies(spec):
        # That error set makes its claim within the limits only.
        values = signals(tested)
        inside = np.flatnonzero(((limits.lower <= values) & (values <= limits.upper)).all(axis=1))
        tested = part(tested, inside) if len(inside) else tested
        needed, facets = learn(spec, fitted, lambda message: None).errors(tested), np.eye(n)
    else:
        models = identify(spec, fitted, ranges)
        needed, facets = _needed_noise(models, tested), models.facets
    facet = facets[needed.max(axis=0).argmax()] * ranges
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


def _needed_noise(models: ModelSet, tested: Transitions) -> Array:
    """For each transition and state, noise that explains it, as a multiple of the bound.

    The best-fitting model explains most within the bound. For the others, a linear program finds
    the least noise over the whole model set. The largest errors and the mildest are examined; if
    there are too many, those between them stay counted as misses.
    """
    regression, member = models.regression, models.member
    regressors, facets = regression.whiten(signals(tested)), models.facets[: regression.states]
    needed: Array = np.abs(residuals(member, tested) @ facets.T)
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
