"""Setpoints over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.steps import tracked
from zonotube.offline.design import Array, Design
from zonotube.offline.errors import SpecError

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
        if isinstance(wanted, Setpoints):
            return wanted
        count = len(design.tracked)
        try:
            if isinstance(wanted, Mapping):
                seconds = np.array(list(wanted), dtype=np.float64)
                rows = [np.array(row, dtype=np.float64, ndmin=1) for row in wanted.values()]
            else:
                rows = list(np.array(wanted, dtype=np.float64, ndmin=2))
                seconds = np.arange(len(rows), dtype=np.float64) * design.sample_time
        except (TypeError, ValueError, OverflowError) as error:
            raise SpecError(f"the setpoints and their times must be numbers: {error}") from error
        if not rows or any(row.shape != (count,) for row in rows) or not np.isfinite(rows).all():
            names = ", ".join(signal.name for signal in tracked(design))
            raise SpecError(f"a setpoint needs one finite number for each of: {names}.")
        if not (np.isfinite(seconds) & (seconds >= 0)).all():
            raise SpecError("a setpoint's time is in seconds from the start, and is not negative.")
        order = np.argsort(seconds, kind="stable")
        steps = np.ceil(seconds[order] / design.sample_time - _ON_TIME).clip(0)
        first = stated(design) if first is None else first
        return cls(np.append(0, steps), np.vstack([first, np.array(rows)[order]]))

    def at(self, steps: ArrayLike) -> Array:
        """The setpoints of one step, or a row for each of many."""
        return np.asarray(self.values[np.searchsorted(self.steps, steps, side="right") - 1])


Wanted = ArrayLike | Mapping[float, ArrayLike] | Setpoints


def stated(design: Design) -> Array:
    """The spec's setpoints."""
    return np.array([signal.setpoint for signal in tracked(design)], dtype=np.float64)


def need_tracking(design: Design) -> None:
    if not design.tracked:
        raise SpecError(f"No state of {design.name} has a `setpoint`, so none can be changed.")
    if design.tracking is None:
        raise SpecError(
            f"The setpoints of {design.name} are compiled in. To change them at run time, design "
            "again with `edition = 2` or `controller.tracking = true`."
        )
