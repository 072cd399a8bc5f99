"""Linear constraints, limits between samples and rate limits, as rows over the scaled z and u."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonotube.offline.control.lift import Lift
from zonotube.offline.design import Array, Box, Rows, Vectors
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import OUTWARD

_ABSENT = 2.0


def power_of_two(sizes: Array) -> Array:
    """The least power of two above each size."""
    exponents = np.ceil(np.log2(np.where(sizes > 0, sizes, 1.0) * (1 + OUTWARD)))
    return np.ldexp(1.0, exponents.astype(np.int64))


def stated_rows(spec: Spec) -> tuple[Array, Box]:
    """The linear constraints over [x; u] in user units, and their limits, infinite where absent."""
    rows = [np.r_[row.states, row.inputs] for row in spec.constraints]
    lower = [-np.inf if row.lower is None else row.lower for row in spec.constraints]
    upper = [np.inf if row.upper is None else row.upper for row in spec.constraints]
    width = len(spec.states) + len(spec.inputs)
    return np.reshape(rows, (-1, width)), Box(np.array(lower), np.array(upper))


def find_rows(spec: Spec, lift: Lift, reference: Vectors, scale: Vectors) -> Rows | None:
    """The rows, which are not tightened yet. None if every limit is a box."""
    if not spec.constraints and not lift.rates:
        return None
    stated, limits = stated_rows(spec)
    changes = np.zeros((len(lift.rates), lift.size + len(spec.inputs)))
    for row, (index, cell) in enumerate(lift.rates):
        changes[row, [cell, lift.size + index]] = -1, 1
    rows = np.vstack([np.insert(stated, [lift.states] * len(lift.cells), 0.0, axis=1), changes])
    rated = [spec.inputs[index] for index, _ in lift.rates]
    steps = np.array([(signal.max_rate or np.inf) * spec.sample_time for signal in rated])

    centre, scaled = np.r_[reference.x, reference.u], rows * np.r_[scale.x, scale.u]
    sizes = power_of_two(np.abs(scaled).sum(axis=1))
    inward = 1e-14 * (1 + np.abs(rows) @ np.abs(centre) / sizes)
    lower = (np.r_[limits.lower, -steps] - rows @ centre) / sizes + inward
    upper = (np.r_[limits.upper, steps] - rows @ centre) / sizes - inward
    box = Box(np.maximum(lower, -_ABSENT), np.minimum(upper, _ABSENT))
    weights = np.r_[np.zeros(len(stated)), [signal.rate_weight for signal in rated]]
    return Rows(
        constraints=spec.constraints,
        rates=tuple(index for index, _ in lift.rates),
        states=scaled[:, : lift.size] / sizes[:, None],
        inputs=scaled[:, lift.size :] / sizes[:, None],
        scale=sizes,
        limits=box,
        tightened=box,
        weight=weights * sizes**2,
    )


def with_between(
    rows: Rows | None, size: int, owner: int, added: Array, limits: Box, unit: float
) -> tuple[Rows, Array]:
    """With the `added` rows over [z; u] for one watched limit, and what each was divided by."""
    if rows is None:
        none = np.zeros(0)
        empty = Box(none, none)
        rows = Rows((), (), added[:0, :size], added[:0, size:], none, empty, empty, none)
    sizes, at = power_of_two(np.abs(added).sum(axis=1)), len(rows.scale) - len(rows.rates)
    box = Box(
        np.insert(rows.limits.lower, at, np.maximum(limits.lower / sizes, -_ABSENT)),
        np.insert(rows.limits.upper, at, np.minimum(limits.upper / sizes, _ABSENT)),
    )
    return replace(
        rows,
        between=rows.between + (owner,) * len(added),
        states=np.insert(rows.states, at, added[:, :size] / sizes[:, None], axis=0),
        inputs=np.insert(rows.inputs, at, added[:, size:] / sizes[:, None], axis=0),
        scale=np.insert(rows.scale, at, unit * sizes),
        limits=box,
        tightened=box,
        weight=np.insert(rows.weight, at, np.zeros(len(added))),
    ), sizes
