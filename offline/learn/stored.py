"""The learning behind a stored design, to refit it or to draw from its model set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.design import Box, Design, Model, Transitions
from zonotube.offline.learn.nominal import Nominal, learn
from zonotube.offline.spec import NoiseSpec, Spec


def spec_of(design: Design) -> Spec:
    """A spec with which `learn` finds the design's model set again. It has no more than that."""
    proof, n = design.proof.mismatch, len(design.states)
    if proof is None:
        raise TypeError("the design has a known model")
    noise = NoiseSpec(design.noise.generators, design.noise.center)
    if proof.margin is not None:
        noise = replace(noise, generators=None, margin=proof.margin)
    return Spec(
        name=design.name,
        sample_time=design.sample_time,
        states=design.states,
        inputs=design.inputs,
        disturbances=design.disturbances,
        offset=proof.offset,
        noise=noise,
        memory="none" if proof.estimate is None else "auto",
        cells=() if design.memory is None else design.cells[: design.memory.modelled],
        working=Box(design.limits.x.lower[:n], design.limits.x.upper[:n]),
    )


def refit(design: Design, transitions: Transitions | None = None) -> Nominal:
    """The design's structure, learned from some of its transitions, or else from all of them."""
    log = design.transitions if transitions is None else transitions
    return learn(spec_of(design), log, lambda message: None)


def draw(design: Design, count: int, seed: int = 0) -> list[Model]:
    """Members of a learned design's model set. Each has a row for each of the user's states."""
    models = refit(design).model_set
    assert models is not None
    return models.sample(np.random.default_rng(seed), count)
