"""The Design, made of its parts."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from zonotube.offline.design.arrays import Array, Vectors
from zonotube.offline.design.between import Between
from zonotube.offline.design.control import (
    Cost,
    Loop,
    Rounding,
    Terminal,
    Tightened,
    Tube,
    Uncertainty,
)
from zonotube.offline.design.file import FILE_NAME, write_atomically
from zonotube.offline.design.form import (
    Memory,
    MemoryCell,
    Observer,
    Output,
    Rows,
    entry_matrix,
    step_margins,
)
from zonotube.offline.design.growing import Growing, Tracking
from zonotube.offline.design.layers import Layers, Scenarios
from zonotube.offline.design.nonconvex import Nonconvex
from zonotube.offline.design.noted import Findings, Noted
from zonotube.offline.design.planner import Filter, Planner
from zonotube.offline.design.plant import Limits, Model, Noise, Plant, Signal, Transitions
from zonotube.offline.design.proof import Proof
from zonotube.offline.design.versions import FORMAT, added, in_format, later_field
from zonotube.offline.errors import SpecError


@dataclass(frozen=True)
class Design(Noted):
    """A certified controller. `gain` and `feedforward` are in user units.

    It has either `transitions`, which `model` was learned from, or the user's `known_model`.
    `model_period` is the time that one step of that model takes. The tube is rigid unless there is
    a `growing` one. With `best_effort`, nothing is certified: the tube was made for that part of
    the noise, the model's error and the measured disturbance.

    With a `planner`, `horizon` is the planner's, and the gain and the tube are the fallback's.
    A certified design for a continuous model has `between`.
    """

    name: str
    sample_time: float
    horizon: int
    share: float
    notes: tuple[str, ...]
    states: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    disturbances: tuple[Signal, ...]
    limits: Limits
    noise: Noise
    model: Model
    gain: Array
    feedforward: Array
    reference: Vectors
    scale: Vectors
    rounding: Rounding
    uncertainty: Uncertainty
    tube: Tube
    tightened: Tightened
    cost: Cost
    terminal: Terminal
    nonconvex: Nonconvex | None
    layers: Layers
    scenarios: Scenarios
    plant: Plant
    known_model: Model | None
    transitions: Transitions | None
    proof: Proof
    model_period: float | None = added(None)
    memory: Memory | None = added(None)
    rows: Rows | None = added(None)
    observer: Observer | None = added(None)
    growing: Growing | None = added(None)
    tracking: Tracking | None = added(None)
    best_effort: float | None = added(None)
    format: int = FORMAT
    planner: Planner | None = added(None, since=3)
    filter: Filter | None = added(None, since=3)
    between: Between | None = added(None, since=3)
    findings: Findings = added((), since=3)

    @property
    def certified(self) -> bool:
        """False for a best-effort design."""
        return self.best_effort is None

    @property
    def cells(self) -> tuple[MemoryCell, ...]:
        return () if self.memory is None else self.memory.cells

    @property
    def measured(self) -> tuple[Signal, ...] | tuple[Output, ...]:
        """What a step takes: the outputs, or else the states."""
        return self.states if self.observer is None else self.observer.outputs

    @property
    def tracked(self) -> tuple[int, ...]:
        """The states that have a setpoint."""
        return tuple(i for i, state in enumerate(self.states) if state.setpoint is not None)

    @property
    def home(self) -> Vectors:
        """The steady state for the spec's setpoints. Without a planner it is the reference."""
        return self.reference if self.planner is None else self.planner.home

    @property
    def fallback_horizon(self) -> int:
        """The stages of a plan that the proof is about."""
        return self.horizon if self.growing is None else len(self.growing.stages.lower)

    @cached_property
    def entry(self) -> Array:
        """How a step's residual, measured less predicted, moves z from its prediction. Scaled."""
        gain = None if self.observer is None else self.observer.gain
        return entry_matrix(self.states, self.cells, self.scale.x, gain)

    @cached_property
    def margins(self) -> Array:
        """What [z; u; rows] keep from their limits beside the tube: see `step_margins`."""
        error = None if self.observer is None else self.observer.error
        return step_margins(self.rounding, self.loop.F, len(self.states), error, self.rows)

    @cached_property
    def plan_loop(self) -> Loop:
        """The loop over s = [z; θ]. Without tracking it is `loop`."""
        return self.loop if self.tracking is None else self.loop.steered(self.tracking.gain)

    @cached_property
    def loop(self) -> Loop:
        scale = self.scale
        K = self.gain * scale.x / scale.u[:, None]
        return Loop.of(self.model, scale, K, self.feedforward * scale.d / scale.u[:, None])

    @cached_property
    def safe_input(self) -> Array:
        """The input to apply without a measurement, in user units."""
        pairs = zip(self.inputs, self.home.u, strict=True)
        return np.array([u if signal.safe is None else signal.safe for signal, u in pairs])

    @cached_property
    def hash(self) -> str:
        """SHA-256, in hex, of everything but the simulated plant and, from format 3, the notes."""
        content = self.to_dict()
        del content["plant"]
        for noted in (content, content["transitions"]) if self.format >= 3 else ():
            if noted:
                del noted["notes"]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """The content of design.json."""
        content = _adapter().dump_python(self)
        if self.format < FORMAT:
            content = in_format(self, content, self.format)
        return {"format": self.format, **content}

    def save(self, directory: str | os.PathLike[str]) -> Path:
        """Write `directory`/design.json atomically, and return its path."""
        lines = [
            f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
            for key, value in self.to_dict().items()
        ]
        path = Path(directory) / FILE_NAME
        write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())
        return path


@cache
def _adapter() -> TypeAdapter[Design]:
    return TypeAdapter(Design)


def load(directory: str | os.PathLike[str]) -> Design:
    """Read a design from its folder, or from the design.json itself."""
    path = Path(directory)
    if not path.is_file():
        path = path / FILE_NAME
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise SpecError(
            f"cannot read {path}: {error.strerror}. `zonotube design SPEC -o DIR` writes it."
        ) from error
    except (ValueError, RecursionError) as error:
        raise SpecError(f"{path} is cut short or is not JSON: {error}") from error
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise SpecError(f"{path} is not a zonotube design: it has no valid `format`.")
    if version > FORMAT:
        raise SpecError(
            f"{path} has format {version}, and this zonotube reads up to {FORMAT}. Upgrade it."
        )
    try:
        design = _adapter().validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        raise SpecError(f"{path} is damaged at `{key}`: {first['msg']}") from error
    if version < FORMAT and (later := later_field(design, version)):
        raise SpecError(f"{path} is damaged at `{later}`: format {version} has no such key.")
    return design
