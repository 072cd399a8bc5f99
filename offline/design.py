"""The Design: all that crosses from the offline stages to the rest, and its file format.

Two coordinate systems appear. *User units* are those of the spec. *Scaled* values are
`(value - reference) / scale`; every scale is a power of two, so the change is exact, and every
scaled limit lies in [-1, 1]. Each class says which it uses. The keys of design.json are the field
names below.
"""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationError

from zonotube.offline.errors import SpecError

FORMAT = 1
FILE_NAME = "design.json"


def _finite(value: Any) -> NDArray[np.float64]:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, OverflowError) as error:
        raise ValueError("not an array of numbers") from error
    if array.ndim == 0 or not np.isfinite(array).all():
        raise ValueError("not an array of finite numbers")
    return array


_as_list = PlainSerializer(lambda array: array.tolist())
Array = Annotated[NDArray[np.float64], PlainValidator(_finite), _as_list]
IntArray = Annotated[
    NDArray[np.int64], PlainValidator(lambda value: _finite(value).astype(np.int64)), _as_list
]
Precision = Literal["double", "single"]
TerminalKind = Literal["maximal", "scenario", "contractive", "ellipsoid"]

Witness = tuple[tuple[int, float], ...]
"""LP multipliers as (row, weight) pairs: the weighted rows of a set sum to nearly one direction.

Over `Slabs`, that direction is then at most the sum of `weight * upper` for positive weights and
`weight * lower` for negative ones, plus the remainder's maximum over the set's bounding box.
"""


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
class Vectors:
    """One value for each state, input and disturbance."""

    x: Array
    u: Array
    d: Array


@dataclass(frozen=True)
class Box:
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Limits:
    """The limits in user units. A wide working range stands in for each absent one."""

    x: Box
    u: Box
    d: Box


@dataclass(frozen=True)
class Slabs:
    """`lower <= normals @ x <= upper`, scaled. The first n normals are the identity."""

    normals: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Noise:
    """The noise set W = center + generators @ [-1, 1]ᵍ, in user units.

    The nominal model's `c` includes the centre. With `estimated`, the promise rests on an estimate.
    """

    center: Array
    generators: Array
    estimated: bool


@dataclass(frozen=True)
class Rounding:
    """Bounds on the runtime's rounding errors, scaled, for `precision` and any finer one.

    With ε the unit roundoff, γ = 1.01 (n + m + nd + 4) ε, 1 a vector of ones, and the scaled
    A, B, E, K and F, each field is at least:

    - `state`, from the true state to the scaled measurement: ε (2 |x_ref| / scale + 3);
    - `disturbance`, likewise: ε (2 |d_ref| / scale + 3);
    - `input`, from `K x + c₀ + F d` to the input applied, where `1 + 2 |K| 1` bounds a plan's
      offsets c: γ (3 |K| 1 + 1 + |F| 1) + ε (2 |u_ref| / scale + 3);
    - `plan`, of one step `Θ x̄ + B c`: γ (2 |A| 1 + |B| (1 + 4 |K| 1)).
    """

    precision: Precision
    state: Array
    disturbance: Array
    input: Array
    plan: Array


@dataclass(frozen=True)
class Uncertainty:
    """Z_φ by parts, scaled. It is the sum of four sets, each centred on zero:

    the noise generators; `basis @ diag(mismatch)`, the prediction error of every consistent model
    over the limits; `(E + B F)` times the disturbance's range; and the box of half-widths `slack`.
    `slack` is at least the reference's residual plus, with the fields of `Rounding`,
    `state + |A| state + |B| input + (|E| + |E + B F|) disturbance + plan + 4 γ (tube half-widths)`.

    `residual` is an outer bound on `x⁺ - A x - B u - E d` as the runtime computes it, while x is
    within its limits. The `model` alarm tests it.
    """

    basis: Array
    mismatch: Array
    slack: Array
    residual: Slabs


@dataclass(frozen=True)
class Tube:
    """The invariant tube S = {e : |normals @ e| <= bounds}, scaled.

    The first n normals are the identity. `lower` and `upper` are those rows in user units.
    """

    lower: Array
    upper: Array
    normals: Array
    bounds: Array


@dataclass(frozen=True)
class Tightened:
    """The limits of a plan's states and inputs, scaled. Inner."""

    x: Box
    u: Box


@dataclass(frozen=True)
class Cost:
    """`Σ state·x² + Σ input·u² + Σ absolute·|u|` at each stage and `xᵀ terminal x` last, scaled.

    `state` and `input` are positive.
    """

    state: Array
    input: Array
    absolute: Array
    terminal: Array


@dataclass(frozen=True)
class Region:
    """The CPZ that the state must stay in, in user units.

    It is `c + G m(α, E)` over the α in [-1, 1]ᵖ with `A m(α, R) = b`, where `m(α, E)` has one
    monomial for each column of E. A, b and R are None together.
    """

    c: Array
    G: Array
    E: IntArray
    A: Array | None = None
    b: Array | None = None
    R: IntArray | None = None


@dataclass(frozen=True)
class KeepOut:
    """An axis-aligned ellipsoid or box in the listed states. Its interior is forbidden."""

    shape: Literal["ellipsoid", "box"]
    states: tuple[int, ...]
    center: Array
    radii: Array


@dataclass(frozen=True)
class FreeSpace:
    """The nonconvex constraints at one level of tightening, scaled.

    A point is free when it is in none of `keep_outs` and, with a region, has factors with
    `|α| <= factor_bounds`.
    """

    keep_outs: tuple[KeepOut, ...]
    factor_bounds: Array


@dataclass(frozen=True)
class Nonconvex:
    """The region and the keep-outs as the user gave them, and `spaces` at three levels.

    Level 0 is the user's own, level 1 leaves room for the tube (inner), and level 2 for twice the
    tube (inner). A plan's states 1 to N - 1 lie in level 1. Levels 1 and 2 have paid for factors
    that miss a scaled state by `tolerance`, and a constraint by `tolerance * Σ|A[row]|`.
    `reference_factors` are factors of the reference.
    """

    region: Region | None
    keep_outs: tuple[KeepOut, ...]
    spaces: tuple[FreeSpace, FreeSpace, FreeSpace]
    tolerance: float
    reference_factors: Array


@dataclass(frozen=True)
class Layer:
    """The x in `polytope` for which `Θᵏ x` is free at `levels[k]`, for each k. Scaled.

    `levels` is empty for a convex set.
    """

    polytope: Slabs
    levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Terminal:
    """The terminal set: a `Layer` inside the tightened limits, invariant under the nominal Θ.

    Its polytope is invariant by itself, with room for `Rounding.plan`. After `len(levels)` rounded
    steps, every point of the polytope is free at the last level.
    """

    kind: TerminalKind
    polytope: Slabs
    levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Layers:
    """X_st (`core`) ⊆ X_sc (`scenario`, inner) ⊆ X_out (`outer`).

    `settled` is an outer bound on X_out ⊕ S. Without `tightened`, the layers lie in the
    untightened limits and serve for monitoring only.
    """

    core: Layer
    scenario: Layer
    outer: Layer
    settled: Slabs
    contraction: float
    tightened: bool
    outer_method: Literal["preimage", "inverse"]


@dataclass(frozen=True)
class Scenarios:
    """How X_sc was validated. `models` are those that it was built from."""

    violations: int
    validation: int
    bound: float
    delta: float
    acceptance: float
    sampler: str
    models: tuple[Model, ...]


@dataclass(frozen=True)
class MismatchProof:
    """Why `Uncertainty.mismatch` covers every model that is consistent with the transitions.

    With Δ the scaled difference between a consistent model and the nominal one, transition t and
    row a of `facets` give slab `t * len(facets) + a`: `|f_a (r_t - Δ z_t)| <= h_W(f_a)`, where r_t
    is the nominal model's scaled residual. z_t = [x; u; d] is in user units, and ends in 1
    if `offset`.

    The box of the limits is split into a sum of boxes, one for each of `groups`. Each spans the
    listed entries of z; the first is centred on the middle of the limits and the others on zero.
    Bit j of a corner's number is set where the group's entry j is high. With T the inverse of
    `basis`, `witnesses[i][g][corner]` bound `T_i Δ z` and `-T_i Δ z` at that corner.

    `member` explains every transition with noise in W, widened by `tolerance` (user units).
    """

    offset: bool
    facets: Array
    groups: tuple[tuple[int, ...], ...]
    witnesses: tuple[tuple[tuple[tuple[Witness, Witness], ...], ...], ...]
    member: Model
    tolerance: Array


@dataclass(frozen=True)
class Cell:
    """A node of a tree, in preorder, that covers the region's factors [-1, 1]ᵖ.

    With `split`, the node is halved along that factor, lower half first. A leaf without `inverse`
    holds no factors that meet the constraints within twice their tolerance. Otherwise `inverse` is
    nearly a right inverse of the Jacobian of (scaled state, constraints) on the cell, and
    `witnesses[j]` bounds the first n entries of its row j over the tube.
    """

    split: int | None = None
    inverse: Array | None = None
    witnesses: tuple[Witness, ...] = ()


@dataclass(frozen=True)
class NonconvexProof:
    """Why level 1 is a safe tightening, and why the terminal set's levels may end.

    Let s be the tube's half-widths plus `Rounding.state`. An ellipsoid of radii r, grown by s, lies
    inside that of radii R when `μ + Σ μ s² / (μ R² - r²) <= 1`; `multipliers` has μ for each
    keep-out (0 for a box).

    On every cell, each e in S ⊕ box(`Rounding.state` + tolerance), with any constraint residual
    within its tolerance, is `J v` for some `|v| <= travel`. Following v moves the state by e and
    the factors by at most `travel`, so level 1 needs `factor_bounds <= 1 - travel`.

    With L the number of terminal levels, `separators[j]` is a direction along which keep-out j,
    at the last level, lies beyond `Θᴸ x` for x in the terminal polytope; `separated[j]` bounds
    `separators[j] Θᴸ` over that polytope. With a region, `Θᴸ x` lies in `reach` times S, and
    `reached[i]` bounds `±normal_i Θᴸ` likewise; the reference's factors plus `reach * travel` then
    stay within the last level's bounds. Both leave room for L rounded steps.
    """

    multipliers: tuple[float, ...]
    cells: tuple[Cell, ...]
    travel: Array
    separators: tuple[Array, ...]
    separated: tuple[Witness, ...]
    reach: float
    reached: tuple[tuple[Witness, Witness], ...]


@dataclass(frozen=True)
class Proof:
    """The witnesses of `zonotube verify`. A pair bounds a direction and then its negative.

    Over the tube, `tube[i]` bounds `normal_i Θ` and `tube_inputs[j]` bounds `K_j`. `terminal` and
    `terminal_inputs` do the same over the terminal polytope. A known model has no `mismatch`.
    """

    mismatch: MismatchProof | None
    tube: tuple[Witness, ...]
    tube_inputs: tuple[Witness, ...]
    terminal: tuple[tuple[Witness, Witness], ...]
    terminal_inputs: tuple[tuple[Witness, Witness], ...]
    nonconvex: NonconvexProof | None


@dataclass(frozen=True)
class Loop:
    """The nominal model with its gains, scaled: `u = K x + F d`."""

    A: Array
    B: Array
    E: Array
    K: Array
    F: Array

    @classmethod
    def of(cls, model: Model, scale: Vectors, K: Array, F: Array) -> Loop:
        """A model in user units, closed by gains that are already scaled."""
        rows = scale.x[:, None]
        return cls(
            model.A * scale.x / rows, model.B * scale.u / rows, model.E * scale.d / rows, K, F
        )

    @cached_property
    def theta(self) -> Array:
        """The closed loop Θ = A + B K."""
        return self.A + self.B @ self.K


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


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file at `path` whole, or leave it as it was."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SpecError(f"cannot write {path}: {error.strerror}") from error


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
