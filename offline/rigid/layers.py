"""The layers X_st ⊆ X_sc ⊆ X_out.

Within the limits, every consistent model moves as the nominal one plus a disturbance in Z_φ. That
gives X_st for all of them at once, and it keeps each path within the tube of the nominal one.
So a nonconvex X_sc asks the nominal path to be free one level tighter than its domain (inner), and
X_out asks it to be free one level looser (outer).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zonotube.offline.control.assessment import LAYERED, Assessment
from zonotube.offline.control.tube import ProvenTube
from zonotube.offline.design import Array, Layer, Layers, Scenarios, Slabs, Transitions, Tube
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.layers.proof import proven_layers
from zonotube.offline.layers.scenarios import envelope, scenario_set, target_notes
from zonotube.offline.nonconvex.free_space import Clearing, Tightening
from zonotube.offline.polytopes.invariant import (
    Dynamics,
    TooManySlabs,
    maximal_invariant,
    minimal_reach,
)
from zonotube.offline.polytopes.slabs import (
    SlabProgram,
    bounding_box,
    extent,
    from_tube,
    intersection,
    preimage,
    pruned,
)
from zonotube.offline.rigid.closed_loop import closed_loop_models
from zonotube.offline.rigid.inverse import backward_envelope, inverse_sets
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import FEW_SLABS, INCLUSION, MAX_LEVELS, MAX_SLABS, OUTWARD

_CONTRACTIONS = (0.9, 0.95, 0.98, 0.99, 0.999, 0.9999, 0.99999, 0.999999)
_CORE_PART = 0.8
"""The least set that contracts by λ may take this part of the domain, or a little more."""
_OUTER_LEVELS = 4


@dataclass(frozen=True)
class _Setting:
    """Where the layers lie: in `limits`, and free at `level` (1 if tightened, else 0).

    X_sc lies in `domain`. With `ahead`, it is nonconvex and its later states are free at the next
    level, which `ahead` is a clearing of. `core_domain` keeps X_st inside it.
    """

    level: int
    limits: Slabs
    domain: Slabs
    core_domain: Slabs
    ahead: Clearing | None = None


def find_layers(
    assessment: Assessment, proven: ProvenTube, tightening: Tightening | None
) -> tuple[Layers, Scenarios, tuple[Finding, ...]]:
    """The layers, the validation of X_sc, and what the user should know about them."""
    spec, settings = assessment.spec, list(_settings(assessment, proven, tightening))
    setting, core, contraction = _place_core(assessment, settings, proven.tube)
    slabs, scenarios = scenario_set(setting.domain, core, assessment)
    scenario = Layer(slabs)
    if setting.ahead is not None and slabs is not core:
        scenario = _nonconvex(
            slabs, setting.level, setting.ahead, assessment.loop.theta, proven.tube
        )
    outer = Layer(envelope(setting.limits, assessment, assessment.loop, MAX_SLABS))
    if tightening is not None:
        looser = (
            (0,) * min(max(len(scenario.levels) - 1, 0), _OUTER_LEVELS) if setting.level else ()
        )
        outer = Layer(outer.polytope, (setting.level, *looser))
    nest = Layer(core), scenario, outer
    layers = proven_layers(assessment, proven.tube, nest, contraction, setting.level == 1)
    return layers, scenarios, tuple(_notes(spec, layers, scenarios))


def narrow_outer(
    layers: Layers, assessment: Assessment, tube: Tube, closed_loop: Transitions
) -> tuple[Layers, tuple[Finding, ...]]:
    """The layers with X_out cut down by the inverse recursion, or a note on why it cannot be."""
    model_set, frame, loop = assessment.learned.model_set, assessment.frame, assessment.loop
    if model_set is None:
        raise TypeError("a known model takes no closed-loop log")
    if frame.lift.cells:
        return layers, (Finding("preimages_only", why=Finding("has_memory")),)
    models = closed_loop_models(model_set, frame, loop.K)
    inverses = inverse_sets(models, closed_loop, frame, loop)
    if isinstance(inverses, Finding):
        return layers, (Finding("preimages_only", why=inverses),)
    cut = backward_envelope(layers.outer.polytope, models, inverses, loop, frame.d)
    # The scenarios need not explain the closed-loop log, so X_sc may reach beyond the cuts.
    inner = SlabProgram(layers.scenario.polytope)
    lower = np.minimum(cut.lower, -inner.supports(-cut.normals))
    outer = pruned(Slabs(cut.normals, lower, np.maximum(cut.upper, inner.supports(cut.normals))))
    nest = layers.core, layers.scenario, Layer(outer, layers.outer.levels)
    narrowed = proven_layers(assessment, tube, nest, layers.contraction, layers.tightened)
    return replace(narrowed, outer_method="inverse"), ()


def _settings(
    assessment: Assessment, proven: ProvenTube, tightening: Tightening | None
) -> Iterator[_Setting]:
    """The best setting first."""
    room, loop, bounds = assessment.room, assessment.loop, assessment.frame.bounds
    rows, fed = room.limited(loop), room.fed(loop)[: len(bounds.lower)]
    for level, limits in (
        (1, Slabs(rows, proven.tightened.lower, proven.tightened.upper)),
        (0, Slabs(rows, bounds.lower + fed, bounds.upper - fed)),
    ):
        if tightening is None:
            yield _Setting(level, limits, limits, limits)
            continue
        here, ahead = tightening.clearings[level : level + 2]
        if here is not None:
            clear = intersection(limits, here.slabs)
            if ahead is not None:
                core_domain = intersection(clear, preimage(ahead.slabs, loop.theta))
                yield _Setting(level, limits, limits, core_domain, ahead)
            yield _Setting(level, limits, clear, clear)


def _place_core(
    assessment: Assessment, settings: list[_Setting], tube: Tube
) -> tuple[_Setting, Slabs, float]:
    """X_st in the first setting that has room for it, and its λ."""
    asked, kind = assessment.spec.controller.contraction, assessment.spec.controller.terminal
    needed = kind in LAYERED
    dynamics = Dynamics(assessment.loop.theta, assessment.pushes)
    usable = [setting for setting in settings if setting.level == 1 or not needed]
    for contractions in ([] if asked is None else [asked], _CONTRACTIONS):
        for setting in usable:
            found = _contractive(dynamics, setting.core_domain, list(contractions))
            if found is not None and needed and asked not in (None, found[1]):
                slower = Finding("no_contraction", asked=asked, works=found[1])
                raise NotCertifiable(slower, "terminal")
            if found is not None:
                return setting, *found
    if needed:
        crowded = Finding("no_second_room", terminal=kind, worst=assessment.worst.finding)
        raise NotCertifiable(crowded, "terminal")
    # The tube is invariant with a little room, and so it contracts.
    slabs = from_tube(tube)
    spread = np.abs(tube.normals @ dynamics.generators).sum(axis=1)
    reach = SlabProgram(slabs).supports(tube.normals @ dynamics.theta) + spread
    limits = settings[-1].limits
    return _Setting(0, limits, slabs, slabs), slabs, float((reach / tube.bounds).max()) + OUTWARD


def _contractive(
    dynamics: Dynamics, domain: Slabs, contractions: list[float]
) -> tuple[Slabs, float] | None:
    """The largest contractive set for the least λ that leaves it room, or else that fits."""
    domain = Slabs(domain.normals, (1 - INCLUSION) * domain.lower, (1 - INCLUSION) * domain.upper)
    margins = np.minimum(-domain.lower, domain.upper)

    def used(contraction: float) -> float:
        terms = minimal_reach(dynamics.theta / contraction, domain.normals, dynamics.generators)
        return float((terms.sum(axis=1) / contraction / margins).max())

    uses = {contraction: used(contraction) for contraction in contractions}
    most = max(_CORE_PART, (1 + 3 * min(uses.values(), default=1.0)) / 4)
    fitting = [contraction for contraction, use in uses.items() if use < 1 and use <= most]
    for contraction in fitting:
        max_cuts = MAX_SLABS if contraction == fitting[-1] else FEW_SLABS
        try:
            slabs = maximal_invariant(dynamics, domain, contraction, max_cuts)
        except TooManySlabs:
            continue
        if slabs is not None:
            return slabs, contraction
    return None


def _nonconvex(slabs: Slabs, level: int, ahead: Clearing, theta: Array, tube: Tube) -> Layer:
    """The polytope with as many levels as it takes until its nominal paths stay in `ahead`.

    Past MAX_LEVELS, slabs keep the paths there, which is an inner approximation.
    """
    # A multiple of the tube is invariant, so paths that have entered one need no more checks.
    margins = np.minimum(-ahead.slabs.lower, ahead.slabs.upper)
    reach = SlabProgram(from_tube(tube)).supports(ahead.slabs.normals)
    home = tube.bounds * float((margins / reach).min())
    polytope, size = SlabProgram(slabs), extent(bounding_box(slabs))
    power, step, last = theta, 1, 0
    while (np.abs(tube.normals @ power) @ size > home).any():
        later = preimage(ahead.slabs, power)
        if not polytope.inside(later):
            if step < MAX_LEVELS:
                last = step
            else:
                polytope = SlabProgram(intersection(polytope.slabs, later))
        power, step = power @ theta, step + 1
    return Layer(polytope.slabs, (level, *(level + 1,) * last))


def _notes(spec: Spec, layers: Layers, scenarios: Scenarios) -> Iterator[Finding]:
    if not layers.tightened:
        yield Finding("layers_monitor")
    if (asked := spec.controller.contraction) not in (None, layers.contraction):
        yield Finding("other_contraction", asked=asked, works=layers.contraction)
    if layers.scenario.polytope is layers.core.polytope:
        yield Finding("core_stands_in")
    yield from target_notes(spec.scenarios, scenarios)
