"""What the user brings: signals, limits, a model or a log, and its noise."""

from __future__ import annotations

from dataclasses import dataclass

from zonotube.offline.design.arrays import Array, Box, IntArray


@dataclass(frozen=True)
class Signal:
    """A state, an input or a measured disturbance, in user units. None is an absent limit."""

    name: str
    lower: float | None
    upper: float | None
    unit: str = ""
    column: str | int | None = None
    setpoint: float | None = None
    weight: float = 1.0
    abs_weight: float = 0.0
    safe: float | None = None


@dataclass(frozen=True)
class Model:
    """`x⁺ = A x + B u + E d + c`, in user units. Without disturbances, E has no columns."""

    A: Array
    B: Array
    E: Array
    c: Array


@dataclass(frozen=True)
class Plant:
    """The plant to simulate, in user units. No stage of the design reads it."""

    model: Model | None = None
    noise_generators: Array | None = None
    x0: Array | None = None


@dataclass(frozen=True)
class Transitions:
    """The log as one row for each step from (x, u, d) to x_next, in user units.

    `rows` is the line of the log (1-based) that holds x_next, and `files` indexes `sources`.
    `dropped` counts the transitions lost to gaps and empty cells. `averaged` says that an input or
    a disturbance moved within a sample.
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
