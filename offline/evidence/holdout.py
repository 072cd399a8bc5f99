"""A test of an estimated noise bound, on a part of the log that did not set it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence.sufficiency import is_estimate
from zonotube.offline.layers.scenarios import clopper_pearson
from zonotube.offline.learn.learned import fit
from zonotube.offline.learn.model_set import ModelSet, identify
from zonotube.offline.learn.regression import residuals, signals
from zonotube.offline.learn.structure import Beyond, Structure, part

_TESTED_PART = 0.25
_MAX_PROGRAMS = 400
_DOUBT = 0.05


@dataclass(frozen=True)
class Holdout:
    """The bound was set by `fitted` transitions, and tested on the `end` of the log.

    A miss is a transition that no model of the fitted part explains within its bound; `rows` are
    their lines in the log. `worst` is the most noise that one of the tested transitions needs, as a
    multiple of the bound, and `worst_state` is where. `miss_rate` is the highest that the count
    allows at 95 % confidence, if the transitions are independent. It says nothing of where the
    limits reach `beyond` the log.
    """

    fitted: int
    tested: int
    misses: int
    worst: float
    worst_state: str
    rows: tuple[int, ...]
    miss_rate: float
    end: Literal["first", "last"] = "last"
    beyond: tuple[Beyond, ...] = ()

    @property
    def finding(self) -> Finding:
        return Finding("holdout", **vars(self))

    def text(self) -> str:
        return str(self.finding)


def holdout(structure: Structure) -> Holdout | None:
    """None where the noise is no estimate, or where no part of the log can be spared."""
    if not is_estimate(structure):
        return None
    count = len(structure.log.x)
    tested = min(max(1, round(_TESTED_PART * count)), count - 2 * structure.coefficients - 1)
    if tested < 1:
        return None
    with suppress(NotCertifiable):
        return _test(structure, np.arange(count) >= count - tested, "last")
    with suppress(NotCertifiable):
        return _test(structure, np.arange(count) < tested, "first")
    return None


def _test(structure: Structure, held: NDArray[np.bool_], end: Literal["first", "last"]) -> Holdout:
    fitted, tested = (
        structure.part(np.flatnonzero(~held)),
        part(structure.log, np.flatnonzero(held)),
    )
    spec, limits, n = structure.spec, structure.limits, len(structure.spec.states)
    if structure.estimator == "statistical":
        # That error set makes its claim within the limits only.
        values = signals(tested)
        inside = np.flatnonzero(((limits.lower <= values) & (values <= limits.upper)).all(axis=1))
        tested = part(tested, inside) if len(inside) else tested
        needed, facets = fit(fitted).errors(tested), np.eye(n)
    else:
        models = identify(fitted)
        needed, facets = _needed_noise(models, tested), models.facets
    facet = facets[needed.max(axis=0).argmax()] * structure.ranges
    missed = needed.max(axis=1) > 1
    return Holdout(
        fitted=len(fitted.log.x),
        tested=len(missed),
        misses=int(missed.sum()),
        worst=float(needed.max()),
        worst_state=spec.states[int(np.abs(facet).argmax())].name,
        rows=tuple(tested.rows[missed].tolist()),
        miss_rate=clopper_pearson(int(missed.sum()), len(missed), _DOUBT),
        end=end,
        beyond=structure.beyond_log,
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
