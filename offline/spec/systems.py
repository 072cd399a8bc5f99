"""A python-control or SciPy system, written out as the keys that it stands for.

Neither library is imported: a system is known by its attributes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array
from zonotube.offline.errors import Finding, SpecError
from zonotube.offline.round_numbers import step_for, up
from zonotube.offline.spec import MAX_MAGNITUDE, MAX_PLANT_STATES, MAX_STATES
from zonotube.offline.spec.realisation import (
    Row,
    StateSpace,
    from_fractions,
    in_outputs,
    polynomial,
    reach,
)
from zonotube.offline.spec.sampling import flow
from zonotube.offline.spec.source import Content
from zonotube.offline.spec.table import Table, shown
from zonotube.offline.text import counted, quoted
from zonotube.offline.tolerances import SAMPLING

_ROOM = 4.0
_FEEDTHROUGH = (
    "`model` passes an input straight to an output, which is measured before the input is chosen. "
    "It must have D = 0, or more poles than zeros. Add the lag of the sensor or the actuator."
)


def is_system(model: object) -> bool:
    return not isinstance(model, Mapping) and hasattr(model, "dt")


def write_out(content: Content) -> tuple[Finding, ...]:
    """Replace `model.system` by matrices, and add any hidden states. Returns warnings."""
    model = content.get("model")
    if not isinstance(model, dict) or (system := model.pop("system", None)) is None:
        return ()
    if not is_system(system):
        raise SpecError(
            f"`model.system` must be a python-control or SciPy system, not {shown(system)}."
        )
    if stated := [key for key in ("A", "B", "E", "C", "continuous") if model.get(key) is not None]:
        raise SpecError(f"`model.system` cannot be combined with `model.{stated[0]}`. Keep one.")
    top, period = Table(content, ""), _period(system, content)
    states, outputs, inputs, disturbances = (
        list(top.table(group).content) for group in ("states", "outputs", "inputs", "disturbances")
    )
    (A, B, C), direct, own_states = _matrices(system)
    drivers = inputs + disturbances
    _refuse_count("input", B.shape[1], len(drivers), "inputs and then disturbances")
    B = B[:, _order(system, "input", drivers)]
    notes = []
    by_states = own_states and len(states) == len(A) and not _names_outputs(system, states)
    if by_states:
        order = _order(system, "state", states)
        A, B, C = A[order][:, order], B[order], C[:, order]
        if outputs:
            _refuse_count("output", len(C), len(outputs), "outputs")
            C = C[_order(system, "output", outputs)]
        elif not _reads_each_state(C):
            notes.append(Finding("unused_outputs"))
        elif not _reads_each_state(C[~direct]):
            raise SpecError(_FEEDTHROUGH)
    else:
        C = C[_order(system, "output", states[: len(C)])]
        A, B, C = _through_outputs(content, StateSpace(A, B, C), period, states, outputs)
        notes += _hidden_notes(content, len(states), measured=bool(outputs))
    if direct.any():
        if outputs or not by_states:
            raise SpecError(_FEEDTHROUGH)
        notes.append(Finding("unused_feedthrough"))
    model |= {"A": A, "B": B[:, : len(inputs)], "continuous": period is None}
    model |= {"E": B[:, len(inputs) :]} if disturbances else {}
    model |= {"C": C} if content.get("outputs") else {}
    return tuple(notes)


def _names_outputs(system: Any, states: Sequence[str]) -> bool:
    """Whether the spec's states have the labels of the system's outputs, and not of its states."""
    outputs, own = (set(getattr(system, f"{kind}_labels", ())) for kind in ("output", "state"))
    return outputs == set(states) != own


def _reads_each_state(C: Array) -> bool:
    return all((row == C).all(axis=1).any() for row in np.eye(C.shape[1]))


def _hidden_notes(content: Content, named: int, measured: bool) -> list[Finding]:
    added = {name: table["max"] for name, table in list(content["states"].items())[named:]}
    return [Finding("hidden_states", limits=added, measured=measured)] if added else []


def _period(system: Any, content: Content) -> float | None:
    """None for a continuous system. A discrete one's period is the default sample time."""
    if system.dt is None and hasattr(system, "isctime"):  # To SciPy, None does mean continuous.
        raise SpecError(
            "`model` has dt=None, so it may be continuous or discrete. Give it dt=0 if it is "
            "continuous, or its period as dt."
        )
    if not system.dt:
        return None
    if system.dt is not True and content.get("sample_time") is None:
        content["sample_time"] = system.dt
    sample_time = Table(content, "").positive("sample_time")
    if system.dt is not True and not math.isclose(system.dt, sample_time, rel_tol=SAMPLING):
        raise SpecError(
            f"`model` is discrete with a period of {system.dt:g} s, but `sample_time` is "
            f"{sample_time:g} s. Make them equal, or give the continuous system."
        )
    return sample_time


def _matrices(system: Any) -> tuple[StateSpace, NDArray[np.bool_], bool]:
    """Also which outputs an input reaches at once, and whether the states are the system's."""
    if own_states := all(hasattr(system, name) for name in "ABCD"):
        parts = [np.atleast_2d(getattr(system, name)) for name in "ABCD"]
        _refuse_odd(parts, len(parts[0]))
        if not parts[0].size:
            raise SpecError(_FEEDTHROUGH)
        A, B, C, D = (part.astype(np.float64) for part in parts)
        return StateSpace(A, B, C), np.any(D != 0, axis=1), own_states
    fractions = _fractions(system.to_tf() if hasattr(system, "gain") else system)
    pairs = [pair for row in fractions for pair in row]
    _refuse_odd([part for pair in pairs for part in pair], sum(len(pair[1]) - 1 for pair in pairs))
    if any(len(polynomial(above)) >= len(polynomial(below)) for above, below in pairs):
        raise SpecError(_FEEDTHROUGH)
    if not any(above.any() for above, _ in pairs):
        raise SpecError("`model` is zero: no input moves an output.")
    return from_fractions(fractions), np.zeros(len(fractions), bool), own_states


def _fractions(system: Any) -> list[list[tuple[Array, Array]]]:
    if not hasattr(system, "num") or not hasattr(system, "den"):
        raise SpecError(
            f"`model` is a {type(system).__name__}. It must be linear: a state-space system or a "
            "transfer function. Linearise it first."
        )
    if isinstance(system.den, np.ndarray) and system.den.dtype != object:
        return [[(above, system.den)] for above in np.atleast_2d(system.num)]
    return [
        [(np.asarray(above), np.asarray(below)) for above, below in zip(*row, strict=True)]
        for row in zip(system.num, system.den, strict=True)
    ]


def _refuse_odd(parts: Sequence[Array], order: int) -> None:
    if any(np.iscomplexobj(part) or not np.isfinite(part).all() for part in parts):
        raise SpecError("`model` must hold finite, real numbers.")
    if order > MAX_PLANT_STATES:
        raise _too_large(order)


def _too_large(order: int) -> SpecError:
    return SpecError(
        f"`model` has {order:,} states; at most {MAX_STATES} are supported. Reduce it."
    )


def _refuse_count(kind: str, has: int, named: int, groups: str) -> None:
    if has != named:
        raise SpecError(
            f"`model` has {counted(has, kind)}, but the spec names {named}. They are its {groups}, "
            "in order."
        )


def _order(system: Any, kind: str, names: Sequence[str]) -> list[int] | slice:
    """Where python-control's labels are the spec's names, they decide the order."""
    labels = list(getattr(system, f"{kind}_labels", None) or ())
    if labels and sorted(labels) == sorted(names):
        return [labels.index(name) for name in names]
    return slice(None)


def _through_outputs(
    content: Content,
    system: StateSpace,
    period: float | None,
    states: Sequence[str],
    outputs: Sequence[str],
) -> StateSpace:
    """The spec's states are the outputs, and then any of their rates. The other rates are added.

    Without [outputs], the spec's own states are measured exactly.
    """
    count = len(system.C)
    if np.linalg.matrix_rank(system.C / _row_sizes(system.C)) < count:
        raise SpecError("An output of `model` is zero, or follows from the others. Leave it out.")
    (A, B, C), rows = in_outputs(system, period)
    if len(rows) > MAX_STATES:
        raise _too_large(len(rows))
    if not count <= len(states) <= len(rows):
        raise SpecError(
            f"`model` has {counted(count, 'output')} and is of order {len(rows)}, but the spec has "
            f"{counted(len(states), 'state')}. Give each output a [states.NAME] with its limits. "
            "Any further ones are the outputs' rates of change."
        )
    hidden = [_rate_name(states, row) for row in rows[len(states) :]]
    if taken := [name for name in hidden if name in states]:
        raise SpecError(f"{quoted(taken)} would name two states. Rename the spec's.")
    sizes = _hidden_sizes(Table(content, ""), StateSpace(A, B, C), period)[len(states) :]
    for name, size in zip(hidden, sizes, strict=True):
        limit = up(size, step_for(size, 1)) if 0 < size < MAX_MAGNITUDE / 2 else math.inf
        content["states"][name] = {"min": -limit, "max": limit, "weight": 0}
    _pad(content, len(states), len(hidden))
    if not outputs:
        content["outputs"] = {name: {"noise": 0} for name in states} if hidden else None
        return StateSpace(A, B, np.eye(len(states), len(rows)))
    if all(name in states for name in outputs):
        return StateSpace(A, B, np.eye(len(rows))[[states.index(name) for name in outputs]])
    _refuse_count("output", count, len(outputs), "outputs")
    return StateSpace(A, B, C)


def _hidden_sizes(top: Table, system: StateSpace, period: float | None) -> Array:
    """Limits that a rate should never meet, but in its own scale. Infinite where none is known."""

    def sizes(group: str) -> list[float]:
        signals = top.table(group)
        tables = [signals.table(name) for name in signals.content]
        ends = [(each.limit("min", -math.inf), each.limit("max", math.inf)) for each in tables]
        return [max(math.inf if end is None else abs(end) for end in pair) for pair in ends]

    A, B, C = system
    if period is None:
        with np.errstate(all="ignore"):
            A, B = flow(A, B, top.positive("sample_time"))
    drivers, outputs = sizes("inputs") + sizes("disturbances"), sizes("states")[: len(C)]
    return _ROOM * reach(StateSpace(A, B, C), np.array(drivers), np.array(outputs))


def _row_sizes(matrix: Array) -> Array:
    sizes: Array = np.abs(matrix).max(axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def _rate_name(states: Sequence[str], row: Row) -> str:
    return f"{states[row.output]}_rate{row.order if row.order > 1 else ''}"


def _pad(content: Content, named: int, hidden: int) -> None:
    """What is given for the spec's own states alone is zero for the hidden ones."""
    keys = {"noise": ["bound", "center", "generators"], "model": ["c"]}
    if isinstance(plant := content.get("plant"), dict) and plant.get("A") is None:
        keys["plant"] = ["x0", "noise_generators"]
    for group, names in keys.items():
        table = content.get(group)
        for key in names if isinstance(table, dict) else ():
            assert isinstance(table, dict)
            given = [table[key]] if isinstance(table.get(key), Real) else table.get(key)
            given = given.tolist() if isinstance(given, np.ndarray) else given
            if isinstance(given, list) and len(given) == named:
                zero = [0.0] * len(given[0]) if isinstance(given[0], list) else 0.0
                table[key] = given + [zero] * hidden
