"""A spec's known model, its noise and its sensors, as they are written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from zonotube.offline import spec as bounds
from zonotube.offline.design import Array, Model, Output, Signal
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import NoiseSpec
from zonotube.offline.spec.keys import MATRICES, NOISE_KINDS
from zonotube.offline.spec.table import Axis, Table, refuse_beyond
from zonotube.offline.text import quoted


class Sizes(NamedTuple):
    """`y` is what the controller measures: the outputs, or without any the states."""

    x: Axis
    u: Axis
    d: Axis
    y: Axis


def read_model(table: Table, sizes: Sizes) -> Model | None:
    if not any(key in table for key in MATRICES):
        if table.flag("continuous", False):
            raise table.error("continuous", f"needs `{table.name('A')}` and `{table.name('B')}`")
        return None
    x, u, d, _ = sizes
    A, B = table.matrix("A", x, x), table.matrix("B", x, u)
    return Model(
        A=A,
        B=B,
        E=table.matrix("E", x, d) if d.size or "E" in table else np.zeros((len(A), 0)),
        c=table.vector("c", x) if "c" in table else np.zeros(len(A)),
    )


def read_sensors(
    table: Table, sizes: Sizes, states: Sequence[Signal], outputs: Sequence[Output]
) -> Array | None:
    """`model.C`. It may be left out where each output has the name of the state that it reads."""
    if not outputs:
        if "C" in table:
            raise table.error("C", "needs an [outputs.NAME], with its `noise`, for each row")
        return None
    names = [state.name for state in states]
    if "C" not in table and all(output.name in names for output in outputs):
        return np.eye(len(names))[[names.index(output.name) for output in outputs]]
    C = table.matrix("C", sizes.y, sizes.x)
    for output, row in zip(outputs, C, strict=True):
        if not row.any():
            raise table.error("C", f"has a row of zeros, so `{output.name}` measures nothing")
    return C


def read_noise(table: Table, x: Axis, known_model: bool) -> NoiseSpec:
    kinds = [kind for kind in NOISE_KINDS if kind in table]
    if "estimator" in table and "margin" not in kinds:
        kinds.append("estimator")
    if len(kinds) > 1:
        raise SpecError(f"`noise` has {quoted(kinds)}. Keep one of them.")
    if "bound" in table:
        generators = np.diag(table.vector("bound", x))
        if (generators < 0).any():
            raise table.error("bound", "holds half-widths, which cannot be negative")
    elif "generators" in table:
        generators = read_generators(table, "generators", x)
    elif known_model:
        raise SpecError(
            "A known model has no log to estimate the noise from. "
            "State it with `noise.bound` or `noise.generators`."
        )
    elif "center" in table:
        raise table.error("center", "needs `noise.generators` or `noise.bound`")
    else:
        names = get_args(bounds.Estimator)
        return NoiseSpec(
            margin=table.at_least("margin", 1.0, NoiseSpec.margin),
            estimator=table.choice("estimator", names) if "estimator" in table else None,
        )
    return NoiseSpec(generators, table.vector("center", x) if "center" in table else None)


def read_generators(table: Table, key: str, x: Axis) -> Array:
    generators = table.matrix(key, x, Axis(None, "generator"))
    if not generators.size:
        raise table.error(key, "is empty. For no noise, give one column of zeros")
    refuse_beyond(table.name(key), generators.shape[1], bounds.MAX_NOISE_GENERATORS, "columns")
    return generators
