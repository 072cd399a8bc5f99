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
from zonotube.offline.design.control import (
    Cost,
    Loop,
    Rounding,
    Terminal,
    Tightened,
    Tube,
    Uncertainty,
)
from zonotube.offline.design.file import FILE_NAME, FORMAT, write_atomically
from zonotube.offline.design.layers import Layers, Scenarios
from zonotube.offline.design.nonconvex import (
    Nonconvex,
)
from zonotube.offline.design.plant import Limits, Model, Noise, Plant, Signal, Transitions
from zonotube.offline.design.proof import Proof
from zonotube.offline.errors import SpecError


@dataclass(frozen=True)
class Design:
    """A certified controller. `gain` and `feedforward` are in user units.

    It has either `transitions`, which `model` was learned from, or the user's `known_model`.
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

    @cached_property
    def loop(self) -> Loop:
        scale = self.scale
        K = self.gain * scale.x / scale.u[:, None]
        return Loop.of(self.model, scale, K, self.feedforward * scale.d / scale.u[:, None])

    @cached_property
    def safe_input(self) -> Array:
        """The input to apply without a measurement, in user units."""
        pairs = zip(self.inputs, self.reference.u, strict=True)
        return np.array([u if signal.safe is None else signal.safe for signal, u in pairs])

    @cached_property
    def hash(self) -> str:
        """SHA-256, in hex, of everything but the simulated plant."""
        content = self.to_dict()
        del content["plant"]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """The content of design.json."""
        return {"format": FORMAT, **_adapter().dump_python(self)}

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
        return _adapter().validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        raise SpecError(f"{path} is damaged at `{key}`: {first['msg']}") from error
