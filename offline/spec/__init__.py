"""What the user asks for, after `reader` has checked it. All values are in user units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from zonotube.offline.design import (
    Array,
    Box,
    Constraint,
    KeepOut,
    MemoryCell,
    Model,
    Output,
    Plant,
    Precision,
    Region,
    Signal,
    TerminalKind,
)
from zonotube.offline.errors import Finding

Log = Path | Mapping[str, ArrayLike]
"""A file, or its columns by name."""
TubeKind = Literal["rigid", "growing"]
MemoryKind = Literal["none", "auto"]
ResponseTime = float | Literal["auto"]
Estimator = Literal["box", "statistical"]
"""How a log's noise is estimated: as the least box that fits, or by `learn.estimate`."""

EDITION = 3
"""The newest."""

MAX_STATES = 20
MAX_PLANT_STATES = 200
MAX_INPUTS = 10
MAX_DISTURBANCES = 10
MAX_CELLS_OF_MEMORY = 40
MAX_HORIZON = 100
HORIZON = 10
"""Without a planner, where none is stated."""
MAX_NOISE_GENERATORS = 64
MAX_KEEP_OUTS = 32
MAX_FACTORS = 24
MAX_MONOMIALS = 128
MAX_CONSTRAINTS = 12
MAX_DEGREE = 12
MAX_SCENARIOS = 10_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000
"""Of a MATLAB file, or names that a serial monitor prints."""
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
    period: float | None = None


@dataclass(frozen=True)
class NoiseSpec:
    """W = center + generators @ [-1, 1]ᵍ. Without generators, it is estimated with `margin`."""

    generators: Array | None = None
    center: Array | None = None
    margin: float = 1.2
    estimator: Estimator | None = None


@dataclass(frozen=True)
class ControllerSpec:
    """`precision` is the coarsest one to reserve slack for: by default single, if that is cheap.

    None is a key that was not stated. `Spec` has the values that apply.
    """

    horizon: int | None = None
    terminal: TerminalKind = "maximal"
    contraction: float | None = None
    gain: Array | None = None
    precision: Precision | None = None
    tube: TubeKind | None = None
    tracking: bool | None = None
    clear_path: bool | None = None
    planner: bool | None = None
    response_time: ResponseTime | None = None
    between_samples: bool | None = None


@dataclass(frozen=True)
class ScenarioSpec:
    """With `target`, scenarios are added until the validated bound is at most that."""

    count: int = 15
    validation: int = 59
    delta: float = 0.05
    seed: int = 0
    target: float | None = None


@dataclass(frozen=True)
class Written:
    """The model and the plant before they were sampled, so that they can be sampled again."""

    model: Model | None
    continuous: bool | None
    plant: Plant
    plant_continuous: bool | None


@dataclass(frozen=True)
class Spec:
    """Exactly one of `data` and `model` is set.

    A known `model` is discrete, with a column of A for each of the `cells` of its memory.
    `constraints` are the linear ones. With `outputs`, `C @ x` is measured.

    `inequalities` are the texts of the key `constraints`, and `curved` those that hold a
    polynomial. `notes` are warnings for the design to pass on. `weighted` says that some weight
    is stated. `written` is set where `model` or
    `plant` is not as the user wrote it.
    """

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
    edition: int = 1
    memory: MemoryKind | None = None
    cells: tuple[MemoryCell, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    outputs: tuple[Output, ...] = ()
    C: Array | None = None
    best_effort: bool = False
    weighted: bool = False
    inequalities: tuple[str, ...] = ()
    curved: tuple[str, ...] = ()
    notes: tuple[Finding, ...] = ()
    written: Written | None = None

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self.states + self.inputs + self.disturbances

    @property
    def limits(self) -> Box:
        """Of [x; u; d]."""
        return stated_limits(self.signals)

    @property
    def needs_rigid_tube(self) -> str | None:
        """A key that only the rigid tube supports, if the spec has one."""
        if self.region is not None:
            return "region"
        if self.curved:
            return "constraints"
        if self.keep_outs:
            return "keep_out"
        for signal in self.inputs:
            if signal.abs_weight:
                return f"inputs.{signal.name}.abs_weight"
        return None if self.controller.terminal == "maximal" else "controller.terminal"

    @property
    def needs_planner(self) -> str | None:
        """A key that only the planner supports, if the spec has one."""
        if self.controller.planner:
            return "controller.planner"
        if self.controller.response_time is not None:
            return "controller.response_time"
        rests = (signal.name for signal in self.inputs if signal.setpoint is not None)
        return next((f"inputs.{name}.setpoint" for name in rests), None)

    @property
    def planner(self) -> bool:
        if self.controller.planner is not None:
            return self.controller.planner
        rigid = self.controller.tube == "rigid" or self.needs_rigid_tube
        return bool(self.needs_planner) or (self.edition > 2 and not rigid)

    @property
    def response_time(self) -> ResponseTime | None:
        """None leaves the speed to the weights."""
        return self.controller.response_time or (None if self.weighted else "auto")

    @property
    def horizon(self) -> int:
        """Of a controller without a planner."""
        return self.controller.horizon or HORIZON

    @property
    def growing(self) -> bool:
        if self.controller.tube is not None:
            return self.controller.tube == "growing"
        asked = bool(self.controller.tracking) or self.planner
        return asked or (self.edition > 1 and not self.needs_rigid_tube)

    @property
    def tracking(self) -> bool:
        if self.controller.tracking is not None:
            return self.controller.tracking
        has_setpoint = any(state.setpoint is not None for state in self.states)
        return self.planner or (self.edition > 1 and self.growing and has_setpoint)

    @property
    def clear_path(self) -> bool:
        stated = self.controller.clear_path
        return self.edition > 1 if stated is None else stated

    @property
    def continuous(self) -> Model | None:
        """The known model's rates, if it was written so."""
        return self.written.model if self.written and self.written.continuous else None

    @property
    def between_samples(self) -> bool:
        stated = self.controller.between_samples
        return self.edition > 2 and self.continuous is not None if stated is None else stated

    @property
    def searches_memory(self) -> bool:
        if self.memory is not None:
            return self.memory == "auto"
        estimated = self.data is not None and self.noise.generators is None
        return self.edition > 1 and estimated and self.noise.estimator != "box"

    @property
    def estimator(self) -> Estimator:
        """Editions 1 and 2 take the box unless some key speaks of a memory, even `delay = 0`."""
        keys = (key for each in self.signals for key in (each.delay, each.lag, each.history))
        remembers = self.searches_memory or any(key is not None for key in keys)
        return self.noise.estimator or ("statistical" if self.edition > 2 or remembers else "box")


def stated_limits(signals: Sequence[Signal | MemoryCell]) -> Box:
    """The limits as given, infinite where absent."""
    return Box(
        np.array([-np.inf if signal.lower is None else signal.lower for signal in signals]),
        np.array([np.inf if signal.upper is None else signal.upper for signal in signals]),
    )
