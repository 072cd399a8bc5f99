"""Setpoints over time, and the wishes that a filter takes in their place."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.steps import tracked
from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.errors import SpecError
from zonotube.runtime.binding import advice_for_tracking, need_filter

_ON_TIME = 1e-6
"""A change that is due this part of a sample after a step still counts as due on it."""


@dataclass(frozen=True)
class Setpoints:
    """Row i of `values` holds from step `steps[i]` on. The steps rise from 0."""

    steps: Array
    values: Array

    @classmethod
    def of(cls, design: Design, wanted: Wanted, first: Array | None = None) -> Setpoints:
        """Constant values, a row for each step, or a mapping from seconds to values.

        Until a mapping's first time, the setpoints are `first`, or the spec's.
        """
        need_tracking(design)
        first = stated(design) if first is None else first
        return cls.over(design, tracked(design), "setpoint", wanted, first)

    @classmethod
    def over(
        cls, design: Design, signals: Sequence[Signal], noun: str, wanted: Wanted, first: Array
    ) -> Setpoints:
        """Likewise, for the `noun` of any signals."""
        if isinstance(wanted, Setpoints):
            return wanted
        count = len(signals)
        try:
            if isinstance(wanted, Mapping):
                seconds = np.array(list(wanted), dtype=np.float64)
                rows = [np.array(row, dtype=np.float64, ndmin=1) for row in wanted.values()]
            else:
                rows = list(np.array(wanted, dtype=np.float64, ndmin=2))
                seconds = np.arange(len(rows), dtype=np.float64) * design.sample_time
        except (TypeError, ValueError, OverflowError) as error:
            raise SpecError(f"each {noun} and its time must be numbers: {error}") from error
        if not rows or any(row.shape != (count,) for row in rows) or not np.isfinite(rows).all():
            names = ", ".join(signal.name for signal in signals)
            raise SpecError(f"a {noun} needs one finite number for each of: {names}.")
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise SpecError(f"a {noun}'s time is in seconds from the start, and is not negative.")
        order = np.argsort(seconds, kind="stable")
        steps = np.ceil(seconds[order] / design.sample_time - _ON_TIME).clip(0)
        return cls(np.append(0, steps), np.vstack([first, np.array(rows)[order]]))

    def at(self, steps: ArrayLike) -> Array:
        """The setpoints of one step, or a row for each of many."""
        return np.asarray(self.values[np.searchsorted(self.steps, steps, side="right") - 1])


Wanted = ArrayLike | Mapping[float, ArrayLike] | Setpoints
Wisher = Callable[[int, Array], ArrayLike]
"""From a step's number and its measurement to the input that is wished for."""


def wisher(design: Design, wanted: Wanted | Wisher) -> Wisher:
    """Until a mapping's first time, the wish is the safe input."""
    need_filter(design)
    if callable(wanted):
        return wanted
    table = Setpoints.over(design, design.inputs, "wish", wanted, design.safe_input)
    return lambda step, _: table.at(step)


def stated(design: Design) -> Array:
    """The spec's setpoints."""
    return np.array([signal.setpoint for signal in tracked(design)], dtype=np.float64)


def need_tracking(design: Design) -> None:
    if not design.tracked:
        raise SpecError(f"No state of {design.name} has a `setpoint`, so none can be changed.")
    if design.tracking is None:
        raise SpecError(
            f"The setpoints of {design.name} are compiled in. To change them at run time, design "
            f"again {advice_for_tracking(design)}."
        )
