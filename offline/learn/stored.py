"""The learning behind a stored design, to refit it or to draw from its model set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.design import Box, Design, Model, Transitions
from zonotube.offline.learn.learned import Learned, learn
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import NoiseSpec, Spec


def structure_of(design: Design) -> Structure:
    """That from which `learn` finds the design's model set again. Its spec has no more."""
    proof, n = design.proof.mismatch, len(design.states)
    if proof is None:
        raise TypeError("the design has a known model")
    noise = NoiseSpec(design.noise.generators, design.noise.center)
    if proof.margin is not None:
        noise = NoiseSpec(margin=proof.margin, estimator="statistical" if proof.estimate else "box")
    signals = design.states, design.inputs, design.disturbances
    spec = Spec(design.name, design.sample_time, *signals, offset=proof.offset, noise=noise)
    return replace(
        Structure.bare(spec, design.transitions),
        cells=() if design.memory is None else design.cells[: design.memory.modelled],
        working=Box(design.limits.x.lower[:n], design.limits.x.upper[:n]),
    )


def refit(design: Design, transitions: Transitions | None = None) -> Learned:
    """The design's structure, learned from some of its transitions, or else from all of them."""
    return learn(replace(structure_of(design), transitions=transitions or design.transitions))


def draw(design: Design, count: int, seed: int = 0) -> list[Model]:
    """Members of a learned design's model set. Each has a row for each of the user's states."""
    models = refit(design).model_set
    assert models is not None
    return models.sample(np.random.default_rng(seed), count)
