"""The envelope of a settled state, and the witnesses with which the checker proves the layers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Array, Layer, Layers, LayersProof, Slabs, Tube, Witness
from zonotube.offline.design.layers import Extents
from zonotube.offline.polytopes.slabs import SlabProgram, bounding_box, from_tube
from zonotube.offline.tolerances import OUTWARD


def proven_layers(
    assessment: Assessment,
    tube: Tube | None,
    nest: tuple[Layer, Layer, Layer],
    contraction: float = 1.0,
    tightened: bool = False,
) -> Layers:
    """The layers X_st, X_sc and X_out of `nest`. Without a rigid `tube`, X_st is Ω.

    Where two of them touch, the outer one gives way by the error of floating point.
    """
    core, loop = nest[0].polytope, assessment.loop
    scenario, scenario_proof = _around(core, nest[1])
    outer, outer_proof = _around(scenario.polytope, nest[2])
    settled, settled_proof, tube_proof = _settled(assessment, tube, outer.polytope)
    proof = LayersProof((), (), scenario_proof, outer_proof, settled_proof, tube_proof)
    if tube is not None:
        program = SlabProgram(core)
        moved = _extents(program, core.normals @ loop.theta)[2]
        proof = replace(
            proof, core=moved, limits=_extents(program, assessment.room.limited(loop))[2]
        )
    return Layers(nest[0], scenario, outer, settled, contraction, tightened, "preimage", proof)


def _extents(program: SlabProgram, directions: Array) -> tuple[Array, Array, Extents]:
    """Outer bounds on the least and the most of each direction, and their witnesses."""
    symmetric = np.array_equal(program.slabs.lower, -program.slabs.upper)
    lower, upper, pairs = np.zeros(len(directions)), np.zeros(len(directions)), []
    for i, direction in enumerate(directions):
        most, up = program.support(direction)
        mirrored = most, tuple((row, -weight) for row, weight in up)
        least, down = mirrored if symmetric else program.support(-direction)
        lower[i], upper[i] = -least - OUTWARD, most + OUTWARD
        pairs.append((up, down))
    return lower, upper, tuple(pairs)


def _around(inner: Slabs, layer: Layer) -> tuple[Layer, Extents]:
    """A layer that holds `inner`, and why. Shared normals and the box save most of the LPs."""
    slabs, box = layer.polytope, bounding_box(inner)
    ends = np.stack([slabs.normals * box.lower, slabs.normals * box.upper])
    lower, upper = ends.min(axis=0).sum(axis=1) - OUTWARD, ends.max(axis=0).sum(axis=1) + OUTWARD
    own = {normal.tobytes(): row for row, normal in enumerate(inner.normals)}
    for i, normal in enumerate(slabs.normals):
        if (row := own.get(normal.tobytes())) is not None:
            lower[i], upper[i] = inner.lower[row], inner.upper[row]
    pairs: list[tuple[Witness, Witness]] = [((), ())] * len(lower)
    doubtful = np.flatnonzero((lower < slabs.lower) | (upper > slabs.upper))
    if doubtful.size:
        found = _extents(SlabProgram(inner), slabs.normals[doubtful])
        lower[doubtful], upper[doubtful] = found[:2]
        for index, pair in zip(doubtful.tolist(), found[2], strict=True):
            pairs[index] = pair
    if (lower < slabs.lower).any() or (upper > slabs.upper).any():
        wider = Slabs(slabs.normals, np.minimum(lower, slabs.lower), np.maximum(upper, slabs.upper))
        layer = Layer(wider, layer.levels)
    return layer, tuple(pairs)


def _settled(
    assessment: Assessment, tube: Tube | None, outer: Slabs
) -> tuple[Slabs, Extents, tuple[Witness, ...]]:
    """An outer bound on where a settled state can be, with the normals of X_out."""
    size = outer.normals.shape[1]
    lower, upper = outer.lower.copy(), outer.upper.copy()
    lower[:size], upper[:size], pairs = _extents(SlabProgram(outer), np.eye(size))
    reach, by_tube = np.full(len(lower), OUTWARD), []
    if tube is not None:
        supports = list(map(SlabProgram(from_tube(tube)).support, outer.normals))
        reach += [bound for bound, _ in supports]
        by_tube = [witness for _, witness in supports]
    if assessment.estimate is not None:
        error = assessment.estimate.observer.error
        reach += np.abs(outer.normals[:, : len(error)]) @ error
    settled = Slabs(outer.normals, lower - reach, upper + reach)
    return settled, (*pairs, *[((), ())] * (len(lower) - size)), tuple(by_tube)
