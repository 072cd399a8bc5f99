"""The certified comparisons on the radiator: terminal sets, and model sets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from zonotube.examples.paper.cases import Case
from zonotube.offline.design import Array, Design
from zonotube.offline.rigid.closed_loop import pseudo_inverse_set
from zonotube.offline.sets import ConstrainedZonotope, Polytope, Zonotope, area

TERMINALS = ("ellipsoid", "contractive", "scenario", "maximal")
TUBE_TERMS = 300


def feasible_region(design: Design, horizon: int) -> ConstrainedZonotope:
    """The states within the limits from which a convex design has a plan, in user units. Exact.

    It is the shadow of a polytope in the state, the plan's first state and the plan's inputs.
    """
    loop, tight, terminal = design.loop, design.tightened, design.terminal.polytope
    n, m = loop.B.shape
    variables = np.eye(2 * n + horizon * m)
    x, nominal, inputs = variables[:n], variables[n : 2 * n], np.split(variables[2 * n :], horizon)
    limits = (
        np.array([design.limits.x.lower, design.limits.x.upper]) - design.reference.x
    ) / design.scale.x
    rows = [
        (x, limits[0], limits[1]),
        (design.tube.normals @ (x - nominal), -design.tube.bounds, design.tube.bounds),
    ]
    for step, u in enumerate(inputs):
        rows.append((u, tight.u.lower, tight.u.upper))
        if step:
            rows.append((nominal, tight.x.lower, tight.x.upper))
        nominal = loop.A @ nominal + loop.B @ u
    rows.append((terminal.normals @ nominal, terminal.lower, terminal.upper))
    plans = Polytope.slabs(*(np.concatenate(part) for part in zip(*rows, strict=True)))
    return plans.map(design.scale.x[:, None] * x).translate(design.reference.x)


def feasible_share(design: Design, horizon: int) -> float:
    """The part of a two-state design's limits, by area, from which it has a plan."""
    box = design.limits.x
    return area(feasible_region(design, horizon)) / float(np.prod(box.upper - box.lower))


@dataclass(frozen=True)
class TubeFromModels:
    """The minimal tube under the design's gain, in user units, to TUBE_TERMS terms.

    `growth` is how many times wider than the noise its Z_φ is, in the first state.
    """

    tube: Zonotope
    growth: float
    share: float


def tubes(case: Case) -> dict[str, TubeFromModels]:
    exact, inflated = case.assessment.learned.mismatch, _pseudo_inverse_mismatch(case)
    return {"exact": _tube(case, exact), "pseudo-inverse": _tube(case, inflated)}


def _pseudo_inverse_mismatch(case: Case) -> Array:
    """The largest prediction error within the matrix zonotope, along the noise's main axes."""
    regression, limits = case.model_set.regression, case.assessment.frame.limits
    models = pseudo_inverse_set(
        regression.regressors, regression.residuals, case.model_set.noise.generators
    )
    errors = models.map(np.linalg.inv(case.model_set.basis))
    ends = zip(
        np.r_[limits.x.lower, limits.u.lower], np.r_[limits.x.upper, limits.u.upper], strict=True
    )
    corners = regression.whiten(np.array(list(product(*ends))))
    return np.asarray((errors @ corners.T).interval().radius.max(axis=1))


def _tube(case: Case, mismatch: Array) -> TubeFromModels:
    assessment = case.assessment
    learned, scale = assessment.learned, assessment.frame.scale.x[:, None]
    room = replace(assessment.room, mismatch=learned.basis * mismatch / scale)
    powers = (np.linalg.matrix_power(assessment.loop.theta, k) for k in range(TUBE_TERMS))
    generators = scale * np.hstack([power @ room.generators for power in powers])
    return TubeFromModels(
        tube=Zonotope(np.zeros(len(scale)), generators),
        growth=float(np.abs(room.generators[0]).sum() / np.abs(room.noise[0]).sum()),
        share=float(room.ratios(room.reach(assessment.loop)).max()),
    )
