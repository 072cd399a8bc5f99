"""A structure in plain words, and as the keys that would state it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.design import Model, Signal
from zonotube.offline.learn.past import Shape
from zonotube.offline.round_numbers import written
from zonotube.offline.spec import Spec
from zonotube.offline.spec.source import toml_key
from zonotube.offline.text import counted

_NOTICEABLE = 0.15
"""A dead time ends with the first effect that is this part of the largest."""


def keys(spec: Spec, shape: Shape) -> dict[str, str]:
    """The settings, as TOML, that give this structure with no search."""
    result = {"model.memory": '"none"'}
    groups = ["inputs"] * len(spec.inputs) + ["disturbances"] * len(spec.disturbances)
    held = spec.inputs + spec.disturbances
    for group, signal, count, lag in zip(groups, held, shape.delays, shape.lags, strict=True):
        # Some key of the memory must be stated, or the noise is estimated the other way.
        if count or (signal is held[0] and not shape.size):
            seconds = float(f"{count * spec.sample_time:.12g}")
            result[toml_key(group, signal.name, "delay")] = written(signal.delay or seconds)
        if lag:
            result[toml_key(group, signal.name, "lag")] = written(lag)
    for state, count in zip(spec.states, shape.history, strict=True):
        if count:
            result[toml_key("states", state.name, "history")] = str(count)
    for state, lower, upper in _narrowed(spec):
        for key, value, stated in (("min", lower, state.lower), ("max", upper, state.upper)):
            if value != stated:
                result[toml_key("states", state.name, key)] = written(value)
    return result


def sentences(spec: Spec, shape: Shape, model: Model) -> Iterator[str]:
    """The `model` tells a dead time from an effect that is spread over several samples."""
    held, period = spec.inputs + spec.disturbances, spec.sample_time
    waits = dead_times(spec, shape, model)
    for signal, count, lag, dead in zip(held, shape.delays, shape.lags, waits, strict=True):
        parts = [f"after {dead * period:.6g} s"] if dead else ["at once"] if count else []
        parts += [f"spread over {(count - dead + 1) * period:.6g} s"] if dead < count else []
        parts += [f"through a lag of {lag:g} s"] if lag else []
        if parts:
            yield f"{signal.name} acts {', '.join(parts)}."
    limits = {cell.source: cell.upper for cell in spec.cells if cell.change}
    for state, count in zip(spec.states, shape.history, strict=True):
        if count:
            changes = "change" if count == 1 else counted(count, "change")
            yield (
                f"{state.name} has momentum: the model reads its last {changes}. Plans keep a "
                f"sample's change within ±{_quantity(limits[state.name], state)}."
            )
    ranges = [
        f"{state.name} from {lower:g} to {_quantity(upper, state)}"
        for state, lower, upper in _narrowed(spec)
    ]
    if ranges:
        yield (
            f"The limits reach far beyond the log, so a working range is kept in their place: "
            f"{', '.join(ranges)}. A start outside it is uncertified, and a setpoint outside it is "
            "not reached."
        )


def _quantity(value: float, signal: Signal) -> str:
    return f"{value:g} {signal.unit}".rstrip()


def _narrowed(spec: Spec) -> Iterator[tuple[Signal, float, float]]:
    limits = spec.limits
    for state, lower, upper in zip(spec.states, limits.lower, limits.upper, strict=False):
        if (lower, upper) != (state.lower, state.upper):
            yield state, float(lower), float(upper)


def dead_times(spec: Spec, shape: Shape, model: Model) -> tuple[int, ...]:
    """For each input and disturbance, the samples before it has a noticeable effect."""
    n, limits, result = len(spec.states), spec.limits, []
    ranges = (limits.upper - limits.lower)[:n, None]
    first = n + sum(shape.history)
    for now, count, lag in zip(
        np.hstack([model.B, model.E]).T, shape.delays, shape.lags, strict=True
    ):
        last = first + count + bool(lag)
        effects = (np.abs(np.column_stack([now, model.A[:, first:last]])) / ranges).max(axis=0)
        if lag:
            effects[-1] *= 1 - spec.cells[last - 1 - n].keep
        result.append(min(count, int(np.argmax(effects >= _NOTICEABLE * effects.max()))))
        first = last
    return tuple(result)
