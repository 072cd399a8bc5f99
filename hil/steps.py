"""The record of a step, which every kind of run keeps, and many of them as columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from zonotube.hil.link.port import LinkError
from zonotube.hil.link.protocol import CERTIFIED, Reply
from zonotube.offline.design import Array, Design, Output, Signal

Mask = NDArray[np.bool_]

_WORDS = ("status", "zone", "alarms", "flags")
_NUMBERS = ("sample", "jitter_ns", "compute_ns")


@dataclass(frozen=True, kw_only=True)
class Step(Reply):
    """A controller's reply, with what it was a reply to. None and NaN are unknown.

    `x` has the true states, and `y` what the controller was given. `nominal` is the centre of the
    tube that holds each state. `before` is what the actuators held until this step. `wish` is what
    was filtered in place of a step. With a `fault` of the link there was no reply, and `u` is the
    safe input.
    """

    sample: int
    x: Array | None = None
    y: Array | None = None
    d: Array | None = None
    nominal: Array | None = None
    setpoint: Array | None = None
    wish: Array | None = None
    before: Array | None = None
    jitter_ns: float | None = None
    fault: LinkError | None = None


@dataclass(frozen=True)
class Steps:
    """The members of `Step` in user units, a row for each step. `x` may end in one more state.

    Only a design that follows setpoints has `setpoint` and `target`. `held` is the input before the
    first step.
    """

    design: Design
    x: Array
    u: Array
    d: Array
    nominal: Array
    status: tuple[str, ...]
    zone: tuple[str, ...]
    alarms: tuple[Collection[str], ...]
    y: Array | None = None
    setpoint: Array | None = None
    target: Array | None = None
    held: Array | None = None
    _: KW_ONLY
    flags: tuple[Collection[str], ...] = ()
    wish: Array | None = None
    before: Array | None = None
    sample: Array | None = None
    jitter_ns: Array | None = None
    compute_ns: Array | None = None

    @classmethod
    def of(cls, design: Design, steps: Iterable[Step]) -> Self:
        signals: dict[str, Sequence[object]]
        signals = {"x": design.states, "nominal": design.states, "y": design.measured}
        signals |= dict.fromkeys(("u", "wish", "before"), design.inputs) | {
            "d": design.disturbances
        }
        signals |= dict.fromkeys(("setpoint", "target") if tracked(design) else (), tracked(design))
        fields: list[Any] = [(name, "f8", (len(each),)) for name, each in signals.items()]
        fields += [(name, "f8") for name in _NUMBERS] + [(name, object) for name in _WORDS]
        names = [name for name, *_ in fields]
        table = np.fromiter(map(attrgetter(*names), steps), np.dtype(fields))
        columns: dict[str, Any] = {
            name: tuple(table[name]) if name in _WORDS else table[name].copy() for name in names
        }
        return cls(design, **columns)

    @property
    def steps(self) -> int:
        return len(self.u)

    @property
    def time(self) -> Array:
        """Seconds, for each row of `x`."""
        return np.arange(len(self.x), dtype=np.float64) * self.design.sample_time

    @cached_property
    def certified(self) -> Mask:
        return np.array([status in CERTIFIED for status in self.status], dtype=bool)


class Signals(Protocol):
    """A design or a spec."""

    @property
    def sample_time(self) -> float: ...
    @property
    def states(self) -> tuple[Signal, ...]: ...
    @property
    def inputs(self) -> tuple[Signal, ...]: ...
    @property
    def disturbances(self) -> tuple[Signal, ...]: ...


def tracked(design: Design) -> tuple[Signal, ...]:
    """The states whose setpoints can be changed at run time."""
    return tuple(design.states[i] for i in design.tracked) if design.tracking else ()


def in_words(signals: Sequence[Signal | Output], numbers: Array | None) -> str:
    """`T = 21 °C, Q = 40 %`, without what is unknown."""
    pairs = () if numbers is None else zip(signals, numbers, strict=True)
    return ", ".join(
        f"{each.name} = {number:.5g} {each.unit}".rstrip()
        for each, number in pairs
        if not np.isnan(number)
    )
