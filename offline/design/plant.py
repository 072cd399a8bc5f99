"""What the user brings: signals, limits, a model or a log, and its noise."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Box, IntArray
from zonotube.offline.design.noted import Findings, Noted
from zonotube.offline.design.versions import added


@dataclass(frozen=True)
class Signal:
    """A state, an input or a measured disturbance, in user units. None is an absent limit.

    `max_rate` is for one second, `delay` and `lag` are in seconds, and None leaves them unstated.
    """

    name: str
    lower: float | None
    upper: float | None
    unit: str = ""
    column: str | int | None = None
    setpoint: float | None = None
    weight: float = 1.0
    abs_weight: float = 0.0
    safe: float | None = None
    max_rate: float | None = added(None)
    rate_weight: float = added(0.0)
    delay: float | None = added(None)
    lag: float | None = added(None)
    history: int | None = added(None)


@dataclass(frozen=True)
class Model:
    """`x⁺ = A x + B u + E d + c`, in user units. Without disturbances, E has no columns.

    With memory, A has a column for each cell too. `Design.model` also has the cells' rows.
    """

    A: Array
    B: Array
    E: Array
    c: Array


@dataclass(frozen=True)
class Plant:
    """The plant to simulate, in user units. No stage of the design reads it.

    With `C` it has states of its own, and is read as `C x`, plus uniform noise up to
    `sensor_noise`, rounded to `sensor_step`. In place of a `model` it may have `rates`: the text of
    a `formula` for each state, the spec's and then any hidden ones, which may name `parameters`.
    """

    model: Model | None = None
    noise_generators: Array | None = None
    x0: Array | None = None
    C: Array | None = added(None)
    sensor_noise: Array | None = added(None)
    sensor_step: Array | None = added(None)
    rates: dict[str, str] | None = added(None, since=3)
    parameters: dict[str, float] | None = added(None, since=3)


@dataclass(frozen=True)
class Transitions(Noted):
    """The log as one row for each step from (x, u, d) to x_next, in user units.

    `rows` is the line of the log (1-based) that holds x_next, and `files` indexes `sources`.
    `dropped` counts the transitions lost to gaps and empty cells. `averaged` says that an input or
    a disturbance moved within a sample. `period` is the log's own time from x to x_next, in
    seconds, or None where the log does not tell. `cells` has a column for each cell of the memory
    that the model reads, with its value beside x.
    """

    x: Array
    u: Array
    d: Array
    x_next: Array
    rows: IntArray
    files: IntArray
    sources: tuple[str, ...]
    dropped: int = 0
    averaged: bool = False
    notes: tuple[str, ...] = ()
    period: float | None = added(None)
    cells: Array | None = added(None)
    findings: Findings = added((), since=3)


@dataclass(frozen=True)
class Limits:
    """The limits in user units. A wide working range stands in for each absent one."""

    x: Box
    u: Box
    d: Box


@dataclass(frozen=True)
class Noise:
    """The noise set W = center + generators @ [-1, 1]ᵍ, in user units.

    The nominal model's `c` includes the centre. With `estimated`, the promise rests on an estimate.
    """

    center: Array
    generators: Array
    estimated: bool
