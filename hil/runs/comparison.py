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
from zonotube.hil.checks.limits import Mask
from zonotube.hil.checks.tally import Tally
from zonotube.hil.link.ends import SessionEnded
from zonotube.hil.runs.player import Player
from zonotube.hil.simulation import take_over
from zonotube.hil.target.emulator import INSTRUCTION_NS
from zonotube.hil.target.timing import late_at
from zonotube.offline.design import Array, Design, Precision
from zonotube.runtime.binding import Controller

TOLERANCE = 1e-4
"""How far the firmware's input may be from the host's, as a share of the input's range."""


@dataclass(frozen=True)
class Comparison:
    """For each step, `errors` has the largest input difference, as a share of that input's range,
    and `mismatched` says whether certification, zone or alarms differ."""

    tally: Tally
    precision: Precision | None
    errors: Array
    mismatched: Mask
    compute_ns: Array
    emulated: bool
    repeats: int
    damaged: int
    late_solves: int = 0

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
            **self.tally.summary(),
            "max_input_error": float(self.errors.max()),
            "outcome_mismatches": int(self.mismatched.sum()),
            "instructions": _spread(self.compute_ns / INSTRUCTION_NS if self.emulated else None),
            "compute_ns": _spread(None if self.emulated else self.compute_ns),
            "repeated_requests": self.repeats,
            "damaged_frames": self.damaged,
            "late_solves": self.late_solves,
            "precision": self.precision,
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
    errors, mismatched, times, late_solves = [], [], [], 0
    if player.end.setpoints is None:
        twin.reset()
    else:
        take_over(design, twin, player.plant.start)
    with closing(player):
        for sample in islice(player.play(), steps):
            reply = sample.reply
            if sample.setpoint.size and np.isfinite(sample.setpoint).all():
                twin.set_setpoint(sample.setpoint)
            twin.set_deadline(late_at(reply.late_poll))
            late_solves += reply.late_poll > 0
            expected = twin.step(sample.y, sample.d if design.disturbances else None)
            outcome = expected.status.certified, expected.zone, expected.alarms
            errors.append(np.max(np.abs(reply.u - expected.u) / widths))
            mismatched.append((reply.certified, reply.zone, reply.alarms) != outcome)
            times.append(reply.compute_ns)
            progress(1)
    if len(errors) < steps:
        raise SessionEnded(player.explain(f"the controller left at step {len(errors):,}"))
    return Comparison(
        tally=player.tally,
        precision=player.end.agreed.precision,
        errors=np.array(errors),
        mismatched=np.array(mismatched),
        compute_ns=np.array(times, np.float64),
        emulated=emulated,
        repeats=player.end.repeats,
        damaged=player.end.damaged,
        late_solves=late_solves,
    )


def _spread(values: Array | None) -> dict[str, int | None]:
    if values is None:
        return {"median": None, "max": None}
    return {"median": round(float(np.median(values))), "max": round(float(values.max()))}
