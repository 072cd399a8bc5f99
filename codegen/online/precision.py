"""The two number types of the C, and which designs each can hold."""

from __future__ import annotations

from collections.abc import Sequence

from zonotube.offline.design import Array, Box, Design, MemoryCell, Precision, Signal
from zonotube.offline.errors import NotCertifiable, SpecError

UNIT_ROUNDOFF = {"double": 2.0**-53, "single": 2.0**-24}
LARGEST = {"double": 2.0**1023, "single": 2.0**127}
SINGLE_RANGE = (2.0**-100, 2.0**125)
"""The least scale and the largest limit of a signal in single precision, with room to compute."""


def check_precision(design: Design, precision: Precision) -> None:
    if precision not in UNIT_ROUNDOFF:
        raise SpecError(f"the precision is `double` or `single`, not {precision!r}.")
    if precision == "single" and design.rounding.precision == "double":
        raise NotCertifiable(
            f"{design.name}: the design has no slack for single-precision rounding. Build "
            'in double precision, or design again with controller.precision = "single".',
            "precision",
        )
    if precision == "single":
        _check_single_range(design)


def _check_single_range(design: Design) -> None:
    limits, scale = design.limits, design.scale
    groups: list[tuple[Sequence[Signal | MemoryCell], Box, Array]] = [
        ((*design.states, *design.cells), limits.x, scale.x),
        (design.inputs, limits.u, scale.u),
        (design.disturbances, limits.d, scale.d),
    ]
    for signals, box, scales in groups:
        for signal, lower, upper, size in zip(signals, box.lower, box.upper, scales, strict=True):
            if size < SINGLE_RANGE[0] or max(-lower, upper, size) > SINGLE_RANGE[1]:
                raise NotCertifiable(
                    f"{signal.name}: its limits, {lower:g} to {upper:g}, are beyond the range of "
                    "single precision. Build in double precision, or state it in another unit.",
                    "precision",
                )
