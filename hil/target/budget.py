"""The time that firmware gives its solver in each sample."""

from __future__ import annotations

SHARE = 0.5
"""The solver gives way at this share of the sample time. The rest is for the iteration under way,
the guard and the serial line."""

CYCLES_PER_INSTRUCTION = 1.5
"""QEMU counts instructions. This estimate turns them into the cycles of silicon."""

_LONGEST_NS = 2**62


def budget_ns(sample_time: float) -> int:
    return round(min(SHARE * sample_time * 1e9, _LONGEST_NS))


def emulated_budget_ns(sample_time: float, clock: float, instruction_ns: int) -> int:
    """The emulated time in which QEMU runs as many instructions as the budget holds at `clock`."""
    return budget_ns(sample_time * clock / CYCLES_PER_INSTRUCTION * instruction_ns / 1e9)
