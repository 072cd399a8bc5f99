"""A structure as findings, and as the keys that would state it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zonotube.offline.design import Model, Signal
from zonotube.offline.errors import Finding
from zonotube.offline.learn.past import Shape
from zonotube.offline.learn.structure import Structure
from zonotube.offline.round_numbers import written
from zonotube.offline.spec.source import toml_key

_NOTICEABLE = 0.15
"""A dead time ends with the first effect that is this part of the largest."""


def keys(structure: Structure, shape: Shape) -> dict[str, str]:
    """The settings, as TOML, that give this structure with no search."""
    spec, result = structure.spec, {"model.memory": '"none"'}
    if structure.bound is None:
        result["noise.estimator"] = f'"{structure.estimator}"'
    groups = ["inputs"] * len(spec.inputs) + ["disturbances"] * len(spec.disturbances)
    held = spec.inputs + spec.disturbances
    for group, signal, count, lag in zip(groups, held, shape.delays, shape.lags, strict=True):
        if count:
            seconds = float(f"{count * spec.sample_time:.12g}")
            result[toml_key(group, signal.name, "delay")] = written(signal.delay or seconds)
        if lag:
            result[toml_key(group, signal.name, "lag")] = written(lag)
    for state, count in zip(spec.states, shape.history, strict=True):
        if count:
            result[toml_key("states", state.name, "history")] = str(count)
    for state, lower, upper in _narrowed(structure):
        for key, value, stated in (("min", lower, state.lower), ("max", upper, state.upper)):
            if value != stated:
                result[toml_key("states", state.name, key)] = written(value)
    return result


def findings(structure: Structure, shape: Shape, model: Model) -> Iterator[Finding]:
    """The `model` tells a dead time from an effect that is spread over several samples."""
    spec, waits = structure.spec, dead_times(structure, shape, model)
    held, period = spec.inputs + spec.disturbances, spec.sample_time
    for signal, count, lag, dead in zip(held, shape.delays, shape.lags, waits, strict=True):
        if count or lag:
            spread = (count - dead + 1) * period if dead < count else 0.0
            yield Finding("acts", name=signal.name, dead=dead * period, spread=spread, lag=lag)
    limits = {cell.source: cell.upper for cell in structure.cells if cell.change}
    for state, count in zip(spec.states, shape.history, strict=True):
        if count:
            most = limits[state.name]
            yield Finding("momentum", name=state.name, count=count, most=most, unit=state.unit)
    ranges = [
        Finding("range", name=state.name, lower=lower, upper=upper, unit=state.unit)
        for state, lower, upper in _narrowed(structure)
    ]
    if ranges:
        yield Finding("working_range", ranges=ranges)


def over_the_limits(structure: Structure) -> Structure:
    """Without its working range, and without what its notes and keys say of that."""
    if structure.working is None:
        return structure
    kept = {key: value for key, value in structure.keys.items() if key[-4:] not in (".min", ".max")}
    notes = (
        Finding("structure_keys", keys=kept) if note.kind == "structure_keys" else note
        for note in structure.notes
        if note.kind != "working_range"
    )
    return replace(structure, working=None, notes=tuple(notes), keys=kept)


def _narrowed(structure: Structure) -> Iterator[tuple[Signal, float, float]]:
    spec, limits = structure.spec, structure.limits
    for state, lower, upper in zip(spec.states, limits.lower, limits.upper, strict=False):
        if (lower, upper) != (state.lower, state.upper):
            yield state, float(lower), float(upper)


def dead_times(structure: Structure, shape: Shape, model: Model) -> tuple[int, ...]:
    """For each input and disturbance, the samples before it has a noticeable effect."""
    n, ranges, result = len(model.A), structure.ranges[:, None], []
    first = n + sum(shape.history)
    for now, count, lag in zip(
        np.hstack([model.B, model.E]).T, shape.delays, shape.lags, strict=True
    ):
        last = first + count + bool(lag)
        effects = (np.abs(np.column_stack([now, model.A[:, first:last]])) / ranges).max(axis=0)
        if lag:
            effects[-1] *= 1 - structure.cells[last - 1 - n].keep
        result.append(min(count, int(np.argmax(effects >= _NOTICEABLE * effects.max()))))
        first = last
    return tuple(result)
