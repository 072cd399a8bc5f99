"""Numbers that a person would write in a spec."""

from __future__ import annotations

import math

from zonotube.offline.design import Signal


def step_for(size: float, digits: int = 2) -> float:
    """The power of ten at the last of the first `digits` digits of `size`."""
    return 10.0 ** (math.floor(math.log10(size)) - digits + 1)


def step_below(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `size`."""
    power = step_for(size, 1)
    return power * (5 if size >= 5 * power else 2 if size >= 2 * power else 1)


def up(value: float, step: float) -> float:
    return _multiple(math.ceil(round(value / step, 9)), step)


def down(value: float, step: float) -> float:
    return _multiple(math.floor(round(value / step, 9)), step)


def near(value: float, step: float) -> float:
    return _multiple(round(value / step), step)


def above(value: float) -> float:
    """A positive value, rounded up to two digits."""
    return up(value, 10.0 ** (math.floor(math.log10(value)) - 1))


def written(value: float) -> str:
    """The shortest TOML that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def _multiple(count: int, step: float) -> float:
    return float(f"{count * step:.15g}")


def quantity(value: float, signal: Signal, digits: int = 4) -> str:
    """A value with its unit. One that is far larger than the signal's range gets more digits."""
    if signal.lower is not None and signal.upper is not None and signal.lower < signal.upper:
        digits += int(math.log10(min(max(1, abs(value) / (signal.upper - signal.lower) / 2), 1e9)))
    return f"{value:.{digits}g} {signal.unit}".rstrip()
