"""The parts that lower a lag, a dead time, a rate limit, a constraint or a sensor to data.

The controller's state is z = [x; cells]: the user's n states, measured or estimated, and then the
memory. A Design's `model`, `gain`, `limits.x`, `reference.x`, `scale.x`, `tube`, `tightened.x`,
`cost.state` and `rounding` all have one entry, row or column for each entry of z.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design.arrays import Array, Box
from zonotube.offline.design.control import Rounding
from zonotube.offline.design.plant import Signal
from zonotube.offline.design.versions import added


@dataclass(frozen=True)
class MemoryCell:
    """One value that the controller remembers, in user units.

    `source` names a state, an input, a disturbance or an earlier cell. With `change` it is a state,
    and `cell⁺ = source⁺ - source`. Otherwise `cell⁺ = keep cell + (1 - keep) source`: a delay of
    one sample if `keep` is 0, and else a lag. Formats before 3 rounded a lag's `keep` to 2⁻²⁰.

    A plan keeps the cell from `lower` to `upper`, like any state. For a change that is an inner
    limit. For the others it is a little wider than the source's range, and never binds.
    """

    name: str
    source: str
    lower: float
    upper: float
    keep: float = 0.0
    change: bool = False


@dataclass(frozen=True)
class Memory:
    """The cells, and how many steps after a reset are uncertified because they are unknown.

    The plant's model reads the first `modelled`. Any others hold a last input for a rate limit or
    a rate weight, and are known from the start. After `warm_up` steps, or `held_warm_up` if the
    inputs have rested, each cell is within `Rounding.state` of its exact value.
    """

    cells: tuple[MemoryCell, ...]
    modelled: int
    warm_up: int
    held_warm_up: int


@dataclass(frozen=True)
class Constraint:
    """`lower <= states @ x + inputs @ u <= upper` as the user wrote it. None is an absent side."""

    text: str
    states: Array
    inputs: Array
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Rows:
    """The limits that are no box: `limits` bounds `states @ z + inputs @ u`. Scaled.

    There is a row for each of `constraints`. Then come those for the time between samples, each for
    the watched limit of `Between` that `between` names. Last is one for the change of each input in
    `rates`: that input less the cell that holds its last value. Row i is the user's own expression,
    less its value at the reference, over `scale[i]`, a power of two with which the absolute values
    of its coefficients sum to at most 1. Its limits are rounded inward, and an absent one is ±2.

    `weight` is the cost of each row's square. `tightened` leaves room for the whole tube.
    """

    constraints: tuple[Constraint, ...]
    rates: tuple[int, ...]
    states: Array
    inputs: Array
    scale: Array
    limits: Box
    tightened: Box
    weight: Array
    between: tuple[int, ...] = added((), since=3)

    @property
    def leading(self) -> int:
        """How many rows come before the rates."""
        return len(self.constraints) + len(self.between)


@dataclass(frozen=True)
class Output:
    """A sensor. It reads one row of `C x`, plus noise of at most `noise`. In user units."""

    name: str
    noise: float
    unit: str = ""


@dataclass(frozen=True)
class Observer:
    """The estimate x̂ that stands in z for the states. `C`, `reference` and `scale` are in user
    units, and the rest is scaled.

    With p the model's prediction and y the scaled outputs, the innovation is `ν = y - C p` and
    `x̂ = p + gain @ ν`. The first estimate after a reset is `start @ y`. `Uncertainty.residual` is
    a box that bounds ν as the runtime computes it, and Z_φ is made of that box.

    A step *counts* if the memory had warmed up before it, its ν is in that box, and the last and
    the new z lie within ±2. Once `window` steps in a row have counted, `|x - x̂| <= error`, whatever
    the first state was, and the next step counts too. `recovery` shows it: applied to the first
    `len(recovery[0]) / outputs` innovations of the window, it nearly gives the error before them.
    """

    outputs: tuple[Output, ...]
    C: Array
    reference: Array
    scale: Array
    gain: Array
    start: Array
    error: Array
    window: int
    recovery: Array


def entry_matrix(
    states: Sequence[Signal], cells: Sequence[MemoryCell], scale: Array, gain: Array | None = None
) -> Array:
    """The map from a scaled residual into z. `gain` is an observer's."""
    if gain is not None:
        return np.pad(gain, ((0, len(cells)), (0, 0)))
    names, n = [state.name for state in states], len(states)
    entry = np.eye(n + len(cells), n)
    for row, cell in enumerate(cells, n):
        if cell.change:
            state = names.index(cell.source)
            entry[row, state] = scale[state] / scale[row]
    return entry


def step_margins(
    rounding: Rounding, feedforward: Array, states: int, error: Array | None, rows: Rows | None
) -> Array:
    """How far [z; u; rows], as a step computes them, must stay inside their limits. Scaled.

    That is the step's own rounding, and an observer's `error`. The rounding counts twice where the
    runtime tests the value again: for a cell, an estimate and a row.
    """
    z = rounding.state.copy()
    z[0 if error is not None else states :] *= 2
    if error is not None:
        z[:states] += error
    u = rounding.input + np.abs(feedforward) @ rounding.disturbance
    if rows is None:
        return np.concatenate([z, u])
    return np.concatenate(
        [z, u, np.abs(rows.states) @ (z + rounding.state) + 2 * np.abs(rows.inputs) @ u]
    )
