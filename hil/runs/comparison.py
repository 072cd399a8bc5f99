"""Firmware in the loop, with each of its steps checked against the host's build."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from zonotube.codegen.project import generate, load
from zonotube.hil.link.ends import SessionEnded
from zonotube.hil.runs.player import Player
from zonotube.hil.simulation import take_over
from zonotube.hil.steps import Mask
from zonotube.hil.target.emulator import INSTRUCTION_NS
from zonotube.hil.target.timing import late_at
from zonotube.offline.design import Array, Design, Precision
from zonotube.runtime.binding import Controller

TOLERANCE = 1e-4
"""How far the firmware's input may be from the host's, as a share of the input's range."""


@dataclass(frozen=True)
class Comparison:
    """For each step, `errors` has the largest input difference, as a share of that input's range,
    and `mismatched` says whether certification, zone, alarms or flags differ."""

    errors: Array
    mismatched: Mask
    compute_ns: Array
    emulated: bool

    @property
    def first_difference(self) -> int | None:
        different = (self.errors > TOLERANCE) | self.mismatched
        return int(different.argmax()) if different.any() else None

    @property
    def agrees(self) -> bool:
        return self.first_difference is None

    def summary(self) -> dict[str, Any]:
        """Emulation counts instructions and a real board measures time; the other is None."""
        return {
            "max_input_error": float(self.errors.max()),
            "outcome_mismatches": int(self.mismatched.sum()),
            "instructions": _spread(self.compute_ns / INSTRUCTION_NS if self.emulated else None),
            "compute_ns": _spread(None if self.emulated else self.compute_ns),
        }


def build_twin(
    design: Design, directory: str | os.PathLike[str], backend: str, precision: Precision
) -> Controller:
    """The host's build, rounding as the firmware does: no fused multiply-add, no vector sums.

    A difference between the two is then a defect, and never two sides of one near tie.
    """
    project = generate(design, directory, backend, precision)
    flags = (*project.compile_flags, "-O1", "-ffp-contract=off", "-DZT_NO_LANES")
    return load(replace(project, compile_flags=flags), design)


def compare(
    player: Player,
    twin: Controller,
    steps: int,
    emulated: bool,
    progress: Callable[[int], object] = lambda _: None,
) -> Comparison:
    """Play `steps` samples, give `twin` the same measurements, and end the session.

    A solve that the board cut short is cut at the same place. Any fault of the link is raised.
    """
    design = player.design
    widths = design.limits.u.upper - design.limits.u.lower
    errors, mismatched, times = [], [], []
    if player.end.setpoints is None:
        twin.reset()
    else:
        take_over(design, twin, player.plant.start)
    with closing(player):
        for step in islice(player.play(), steps):
            if step.setpoint is not None:
                twin.set_setpoint(step.setpoint)
            twin.set_deadline(late_at(step.late_poll))
            if step.wish is None:
                expected = twin.step(step.y, step.d)
            else:
                expected = twin.filter(step.y, step.wish, step.d)
            outcome = expected.status.certified, expected.zone, expected.alarms
            errors.append(np.max(np.abs(step.u - expected.u) / widths))
            flagged = player.end.filters and step.flags != expected.flags
            mismatched.append(flagged or (step.certified, step.zone, step.alarms) != outcome)
            times.append(step.compute_ns)
            progress(1)
    if len(errors) < steps:
        raise SessionEnded(player.explain(f"the controller left at step {len(errors):,}"))
    return Comparison(np.array(errors), np.array(mismatched), np.array(times, np.float64), emulated)


def _spread(values: Array | None) -> dict[str, int | None]:
    if values is None:
        return {"median": None, "max": None}
    return {"median": round(float(np.median(values))), "max": round(float(values.max()))}
