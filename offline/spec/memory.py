"""The cells of a controller's memory, built from the signals that they remember."""

from __future__ import annotations

import math

from zonotube.offline.design import MemoryCell, Signal
from zonotube.offline.errors import SpecError
from zonotube.offline.tolerances import SAMPLING

PADDING = 0.02
"""A remembered signal's limits lie this part of its range beyond the signal's own."""
_KEEP_STEPS = 2**53
_LONGEST_LAG = 100_000
"""In samples. A longer lag would take over a million steps to warm up."""


def _padded(signal: Signal) -> tuple[float, float]:
    """An absent limit stays absent until the design gives the signal a working range."""
    lower = -math.inf if signal.lower is None else signal.lower
    upper = math.inf if signal.upper is None else signal.upper
    pad = PADDING * (upper - lower)
    return lower - pad, upper + pad


def split_delay(delay: float | None, sample_time: float) -> tuple[int, float]:
    """A delay as whole samples, and the part of one that is left."""
    samples = (delay or 0.0) / sample_time
    if abs(samples - round(samples)) <= SAMPLING:
        return round(samples), 0.0
    return math.floor(samples), samples % 1


def depth(signal: Signal, sample_time: float) -> int:
    """How many past values the signal's `delay` takes."""
    whole, part = split_delay(signal.delay, sample_time)
    return whole + bool(part)


def delays(signal: Signal, count: int) -> tuple[MemoryCell, ...]:
    """An input's or a disturbance's last `count` values, the newest first."""
    names = [signal.name, *(f"{signal.name}[-{age}]" for age in range(1, count + 1))]
    return tuple(MemoryCell(names[age + 1], names[age], *_padded(signal)) for age in range(count))


def keep(seconds: float, sample_time: float) -> float:
    """The part of a lag's value that one sample leaves. One less that part is a double too."""
    return round(math.exp(-sample_time / seconds) * _KEEP_STEPS) / _KEEP_STEPS


def held(signal: Signal, count: int, lag: float, sample_time: float) -> tuple[MemoryCell, ...]:
    """The signal's `delays`, and then any first-order `lag`, which follows the oldest."""
    cells = delays(signal, count)
    if not lag:
        return cells
    if lag > _LONGEST_LAG * sample_time:
        raise SpecError(
            f"The `lag` of {signal.name} lasts {lag / sample_time:.6g} samples; at most "
            f"{_LONGEST_LAG:,} are supported. Sample more slowly."
        )
    source = cells[-1].name if cells else signal.name
    return (*cells, MemoryCell(f"lag({source})", source, *_padded(signal), keep(lag, sample_time)))


def changes(state: Signal, count: int, limit: float) -> tuple[MemoryCell, ...]:
    """A state's last `count` changes in one sample, the newest first, each within ±`limit`."""
    names = [state.name, *(f"change({state.name})[-{age}]" for age in range(1, count + 1))]
    wide = (1 + 2 * PADDING) * limit
    return tuple(
        MemoryCell(names[age + 1], names[age], -wide, wide)
        if age
        else MemoryCell(names[1], state.name, -limit, limit, change=True)
        for age in range(count)
    )
