"""How far advice may move a limit and still make physical sense."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Signal, Transitions
from zonotube.offline.evidence.history import depths
from zonotube.offline.round_numbers import down, step_for, up
from zonotube.offline.spec import Spec

_WIDER = 1.0
"""Each limit of a state may move out by this part of the state's range."""
_ENDS = {"°C": (-273.15, np.inf), "degC": (-273.15, np.inf), "°F": (-459.67, np.inf), "%": (0, 100)}


def bounds(signal: Signal) -> tuple[float, float]:
    return (
        -np.inf if signal.lower is None else signal.lower,
        np.inf if signal.upper is None else signal.upper,
    )


@dataclass(frozen=True)
class Possible:
    """By name: the widest limits of each state and input, and each input's fastest logged rate."""

    ranges: dict[str, tuple[float, float]]
    rates: dict[str, float]

    def clipped(self, signal: Signal, low: float, high: float) -> tuple[float, float]:
        least, most = self.ranges[signal.name]
        return max(low, least), min(high, most)


def find_possible(spec: Spec, log: Transitions | None) -> Possible:
    """An input goes no further than its spec or its log shows. A state's widening is capped."""
    signals, n = spec.states + spec.inputs, len(spec.states)
    logged = np.zeros((0, len(signals))) if log is None else np.hstack([log.x, log.u])
    ranges = {}
    for index, signal in enumerate(signals):
        shown = _with_log(signal, logged[:, index])
        ranges[signal.name] = _capped(signal, *shown) if index < n else shown
    rates = np.zeros(len(spec.inputs))
    if log is not None:
        moves = np.abs(np.diff(log.u, axis=0))[depths(log)[1:] > 0]
        rates = moves.max(axis=0, initial=0.0) / spec.sample_time
    return Possible(ranges, {s.name: float(r) for s, r in zip(spec.inputs, rates, strict=True)})


def _with_log(signal: Signal, values: Array) -> tuple[float, float]:
    """The limits, or the round numbers that the log reaches beyond them."""
    low, high = bounds(signal)
    if not len(values) or not np.ptp(values):
        return low, high
    step = step_for(float(np.ptp(values)))
    return min(low, up(values.min(), step)), max(high, down(values.max(), step))


def _capped(signal: Signal, least: float, most: float) -> tuple[float, float]:
    """From the range that is known to be possible. A signal that has one sign there keeps it."""
    low, high = bounds(signal)
    size = high - low
    if not np.isfinite(size):
        limit = low if np.isfinite(low) else high
        if not np.isfinite(limit):
            return low, high
        size = max(abs(limit), 2 * abs(limit - (signal.setpoint or 0.0)))
    floor, ceiling = _ENDS.get(signal.unit, (-np.inf, np.inf))
    floor = 0.0 if least >= 0 else floor if least >= floor else -np.inf
    ceiling = 0.0 if most <= 0 else ceiling if most <= ceiling else np.inf
    wide_low, wide_high = (float(f"{v:.12g}") for v in (low - _WIDER * size, high + _WIDER * size))
    return min(least, max(floor, wide_low)), max(most, min(ceiling, wide_high))
