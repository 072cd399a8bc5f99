"""Example 1: the enclosures of the inverse closed loop, and the layered sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.examples.paper.cases import Case, load_case
from zonotube.offline.design import Array, Design, Layer, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.layer_sets import layer_set
from zonotube.offline.layers.scenarios import dynamics_of
from zonotube.offline.logs import read_transitions
from zonotube.offline.polytopes.invariant import maximal_invariant
from zonotube.offline.polytopes.slabs import from_box, intersection, preimage
from zonotube.offline.rigid.closed_loop import closed_loop_models
from zonotube.offline.rigid.inverse import inverse_sets
from zonotube.offline.sets import CPZ, MatrixSet, Polytope

GAIN = "controller.gain=[[0.1, -1.1]]"
"""The paper does not print its gain. This one keeps the closed loop well away from singular."""

LOGS = {"1 run of 10 steps": (1, 10), "30 runs of 2 steps": (30, 2)}


@dataclass(frozen=True)
class ExampleOne:
    """`enclosures` has the three for each closed-loop log. `design` used the last log."""

    true_inverse: Array
    enclosures: dict[str, dict[str, MatrixSet]]
    design: Design
    true_invariant: Polytope | CPZ


def example_one() -> ExampleOne:
    case = load_case("oscillator", GAIN)
    assessment, plant = case.assessment, case.spec.plant.model
    assert plant is not None
    frame, loop = assessment.frame, assessment.loop
    models = closed_loop_models(case.model_set, frame, loop.K)
    to_user, from_user = np.diag(frame.scale.x), np.diag(1 / frame.scale.x)
    enclosures = {}
    for label, (runs, steps) in LOGS.items():
        log = _record(case, runs, steps)
        sets = inverse_sets(models, log, frame, loop)
        if isinstance(sets, Finding):
            raise NotCertifiable(sets)
        scaled = {
            "interval": sets.interval,
            "matrix zonotope": sets.zonotope,
            "CMZ": sets.constrained,
        }
        enclosures[label] = {name: one.map(to_user) @ from_user for name, one in scaled.items()}
    design = case.design(closed_loop=log)
    domain = intersection(
        from_box(design.tightened.x), preimage(from_box(design.tightened.u), loop.K)
    )
    invariant = maximal_invariant(dynamics_of(plant, assessment), domain)
    assert invariant is not None
    true_inverse = np.linalg.inv(plant.A + plant.B @ design.gain).astype(float)
    return ExampleOne(true_inverse, enclosures, design, layer_set(design, Layer(invariant)))


def true_paths(design: Design, starts: Array, steps: int, seed: int = 0) -> Array:
    """The true plant's states under `u = K x` and random noise, by start and then by step."""
    plant, generators = design.plant.model, design.plant.noise_generators
    assert plant is not None and generators is not None
    random, states = np.random.default_rng(seed), [starts]
    for _ in range(steps):
        noise = random.uniform(-1, 1, (len(starts), generators.shape[1])) @ generators.T
        states.append(states[-1] @ (plant.A + plant.B @ design.gain).T + noise)
    return np.stack(states, axis=1)


def _record(case: Case, runs: int, steps: int) -> Transitions:
    """A closed-loop log, from random points of X_st."""
    design = case.design()
    paths = true_paths(design, layer_set(design, design.layers.core).sample(runs, seed=0), steps)
    x = paths.reshape(-1, paths.shape[2])
    run, step = np.divmod(np.arange(len(x)), steps + 1)
    columns = {"x1": x[:, 0], "x2": x[:, 1], "u": x @ design.gain[0]}
    return read_transitions(case.spec, [{"t": step * design.sample_time, "run": run, **columns}])
