"""What the user asks for, after `spec_reader` has checked it. All values are in user units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

from zonotube.offline.design import (
    Array,
    KeepOut,
    Model,
    Plant,
    Precision,
    Region,
    Signal,
    TerminalKind,
)

Log = Path | Mapping[str, ArrayLike]
"""A file, or its columns by name."""

MAX_STATES = 20
MAX_INPUTS = 10
MAX_DISTURBANCES = 10
MAX_HORIZON = 100
MAX_NOISE_GENERATORS = 64
MAX_KEEP_OUTS = 32
MAX_FACTORS = 24
MAX_MONOMIALS = 128
MAX_CONSTRAINTS = 12
MAX_DEGREE = 12
MAX_SCENARIOS = 10_000
MAX_ROWS = 1_000_000
MAX_LOG_BYTES = 256 * 2**20
MAX_MAGNITUDE = 1e30

SECONDS_PER = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""The values of `data.time_unit`."""


@dataclass(frozen=True)
class DataSpec:
    """A column is given by its name or its 1-based number."""

    logs: tuple[Log, ...]
    time: str | int | None = None
    run: str | int | None = None
    closed_loop: tuple[Log, ...] = ()
    time_unit: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class NoiseSpec:
    """W = center + generators @ [-1, 1]ᵍ. Without generators, it is estimated with `margin`."""

    generators: Array | None = None
    center: Array | None = None
    margin: float = 1.2


@dataclass(frozen=True)
class ControllerSpec:
    """`precision` is the coarsest one to reserve slack for: by default single, if that is cheap."""

    horizon: int = 10
    terminal: TerminalKind = "maximal"
    contraction: float | None = None
    gain: Array | None = None
    precision: Precision | None = None


@dataclass(frozen=True)
class ScenarioSpec:
    """With `target`, scenarios are added until the validated bound is at most that."""

    count: int = 15
    validation: int = 59
    delta: float = 0.05
    seed: int = 0
    target: float | None = None


@dataclass(frozen=True)
class Spec:
    """Exactly one of `data` and `model` is set."""

    name: str
    sample_time: float
    states: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    disturbances: tuple[Signal, ...] = ()
    data: DataSpec | None = None
    model: Model | None = None
    offset: bool = True
    noise: NoiseSpec = field(default_factory=NoiseSpec)
    region: Region | None = None
    keep_outs: tuple[KeepOut, ...] = ()
    controller: ControllerSpec = field(default_factory=ControllerSpec)
    scenarios: ScenarioSpec = field(default_factory=ScenarioSpec)
    plant: Plant = field(default_factory=Plant)

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self.states + self.inputs + self.disturbances
