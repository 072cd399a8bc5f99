"""X_sc from sampled models, its validation on fresh samples, and the envelope that is X_out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice

import numpy as np
from scipy.linalg import block_diag
from scipy.special import betaincinv

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.targets import target_gain
from zonotube.offline.design import Array, Loop, Model, Scenarios, Slabs
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.invariant import Dynamics, TooManySlabs, cuts, from_cuts
from zonotube.offline.polytopes.slabs import SlabProgram, pruned
from zonotube.offline.spec import ScenarioSpec
from zonotube.offline.tolerances import FEW_SLABS, INCLUSION, MAX_SLABS

_ROUNDS = 6


def clopper_pearson(violations: int, samples: int, delta: float) -> float:
    """The one-sided upper bound on a probability that holds with confidence `1 - delta`."""
    if violations >= samples:
        return 1.0
    return float(betaincinv(violations + 1, samples - violations, 1 - delta))


def _with_target(dynamics: Dynamics) -> Dynamics:
    """Dynamics whose `theta` may be over s = [z; θ], with the other parts extended from z.

    A trace of relief on θ, which no step moves, keeps its own slabs from cutting again and again.
    """
    size, steady = len(dynamics.generators), len(dynamics.theta) - len(dynamics.generators)
    if not steady:
        return dynamics
    relief = np.zeros((size, 0)) if dynamics.relief is None else dynamics.relief
    return Dynamics(
        dynamics.theta,
        np.pad(dynamics.generators, ((0, steady), (0, 0))),
        None if dynamics.drift is None else np.pad(dynamics.drift, (0, steady)),
        block_diag(relief, 2 * INCLUSION * np.eye(steady)),
    )


def envelope(domain: Slabs, assessment: Assessment, loop: Loop, most: int) -> Slabs:
    """An outer bound on every consistent model's largest invariant set, by `most` preimages.

    The noise does its worst, while the model's error is allowed to do its best.
    """
    room = assessment.room
    noise = np.hstack([room.noise, room.measured(assessment.loop)])
    relief = np.hstack([room.mismatch, np.diag(assessment.reserve.slack)])
    dynamics = _with_target(Dynamics(loop.theta, noise, relief=relief))
    return from_cuts(domain, list(islice(cuts(dynamics, domain), most)))


def dynamics_of(model: Model, assessment: Assessment) -> Dynamics:
    """One model under the design's gains, with its drift from the reference."""
    frame, room, own = assessment.frame, assessment.room, assessment.loop
    loop = frame.loop(model, own.K, own.F)
    generators = np.hstack([room.noise, room.measured(loop)])
    if assessment.steady is not None:
        loop = loop.steered(target_gain(own, assessment.steady))
    return _with_target(Dynamics(loop.theta, generators, frame.drift(model)))


def target_notes(options: ScenarioSpec, scenarios: Scenarios) -> Iterator[Finding]:
    if options.target is not None and scenarios.bound > options.target:
        yield Finding("target_missed", count=len(scenarios.models), bound=scenarios.bound)


@dataclass
class _Sampler:
    """Draws the admissible models: those whose largest invariant set holds X_st.

    X_st is invariant for every model that errs within Z_φ over the limits, so that is the test.
    """

    assessment: Assessment
    generator: np.random.Generator
    drawn: int = 0
    accepted: int = 0

    def draw(self, count: int) -> list[Model]:
        learned = self.assessment.learned
        models: list[Model] = []
        while len(models) < count:
            needed = count - len(models)
            if learned.model_set is None:
                batch = [learned.model] * needed
            else:
                batch = learned.model_set.sample(self.generator, needed)
            admissible = list(filter(self._admissible, batch))
            if not admissible:
                raise NotCertifiable(Finding("no_sampled_model"))
            models += admissible
            self.drawn += needed
        self.accepted += count
        return models

    def _admissible(self, model: Model) -> bool:
        learned, limits = self.assessment.learned, self.assessment.frame.limits
        own, read = learned.model, slice(model.A.shape[1])
        lower = np.r_[limits.x.lower[read], limits.u.lower, limits.d.lower]
        upper = np.r_[limits.x.upper[read], limits.u.upper, limits.d.upper]
        slopes = np.hstack([model.A - own.A, model.B - own.B, model.E - own.E])
        central = slopes @ (lower + upper) / 2 + model.c - own.c
        errors = np.linalg.solve(
            learned.basis, np.column_stack([central, slopes * (upper - lower) / 2])
        )
        return bool((np.abs(errors).sum(axis=1) <= learned.mismatch).all())


def _distinct(models: list[Model]) -> Iterator[tuple[Model, int]]:
    """Each model with its count: a known model is drawn again and again."""
    for _, group in groupby(models, key=id):
        same = list(group)
        yield same[0], len(same)


@dataclass
class _Round:
    """One round of scenarios in `domain`, which may examine `budget` more slabs."""

    assessment: Assessment
    domain: Slabs
    budget: int
    most: int

    def _cuts(self, dynamics: Dynamics) -> Iterator[tuple[Array, float, float]]:
        for slab in cuts(dynamics, self.domain):
            self.budget -= 1
            # Under a best effort's gain, a model may have no invariant set at all.
            if self.budget < 0 or not slab[1] < 0 < slab[2]:
                raise TooManySlabs
            yield slab

    def narrowed(self, slabs: Slabs, models: list[Model]) -> Slabs:
        """`slabs` within each model's largest invariant set."""
        polytope = SlabProgram(slabs)
        for model, _ in _distinct(models):
            for slab in self._cuts(dynamics_of(model, self.assessment).padded(self.domain)):
                if not polytope.within(*slab):
                    polytope.cut(*slab)
                if len(polytope.slabs.lower) > self.most:
                    raise TooManySlabs
        return pruned(polytope.slabs)

    def violations(self, slabs: Slabs, models: list[Model]) -> int:
        """How many of the models' largest invariant sets are not proven to hold `slabs`."""
        polytope = SlabProgram(slabs)

        def holds(model: Model) -> bool:
            dynamics = dynamics_of(model, self.assessment)
            return all(polytope.within(*slab) for slab in self._cuts(dynamics))

        return sum(count for model, count in _distinct(models) if not holds(model))


def scenario_set(
    domain: Slabs, core: Slabs, assessment: Assessment, most: int = MAX_SLABS
) -> tuple[Slabs, Scenarios]:
    """The intersection of the sampled models' largest invariant sets in `domain`.

    If that has over `most` facets, `core` stands in for it: an inner approximation, which no
    admissible model violates. With a target, round k doubles the scenarios and validates on a fresh
    sample with confidence `1 - δ / 2ᵏ`.
    """
    options, model_set = assessment.spec.scenarios, assessment.learned.model_set
    sampler = _Sampler(assessment, np.random.default_rng(options.seed))
    slabs, models = domain, list[Model]()
    for round_number in range(1, _ROUNDS + 1):
        delta, validation = options.delta, options.validation
        if options.target is not None:
            delta /= 2**round_number
            validation = max(validation, math.ceil(math.log(delta) / math.log1p(-options.target)))
        added = sampler.draw(len(models) or options.count)
        models += added
        fresh = sampler.draw(validation)
        work = _Round(assessment, domain, min(FEW_SLABS, most) * (len(added) + validation), most)
        try:
            slabs = work.narrowed(slabs, added) if most else core
            violations = work.violations(slabs, fresh) if most else 0
        except TooManySlabs:
            slabs, violations = core, 0
        bound = clopper_pearson(violations, validation, delta)
        if options.target is None or bound <= options.target or slabs is core:
            break
    return slabs, Scenarios(
        violations=violations,
        validation=validation,
        bound=bound,
        delta=options.delta,
        acceptance=sampler.accepted / sampler.drawn,
        sampler="the known model" if model_set is None else model_set.sampler,
        models=tuple(models),
    )
