"""Whether a step fits its sample time, and the clock that it needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from matplotlib.ticker import EngFormatter

from zonotube.hil.link.port import BAUD, BITS_PER_BYTE
from zonotube.hil.target.budget import CYCLES_PER_INSTRUCTION, SHARE
from zonotube.hil.target.emulator import INSTRUCTION_NS
from zonotube.hil.target.firmware import Firmware
from zonotube.hil.target.sampling import sample_steps
from zonotube.offline.design import Array, Design
from zonotube.offline.errors import ToolError

_FRAMING_BYTES = 46
"""Of one measurement and its reply together, beside their values."""


@dataclass(frozen=True)
class Timing:
    """Clocks are in Hz, and None is unknown. All rests on the steps that were seen.

    At `needed` no certified step is cut short. At `least` each step is still answered within its
    sample. `fits` says that of `clock`. `basis` is the evidence, in words. With `or_more`, it
    includes solves that were cut short, so `needed` is a lower bound. With `is_foreseen`, the run
    cut no solve short, though the board will.
    """

    sample_time: float
    clock: float | None
    needed: float | None = None
    least: float | None = None
    fits: bool | None = None
    cuts_short: bool | None = None
    basis: str = ""
    or_more: bool = False
    is_foreseen: bool = False

    @classmethod
    def sampled(cls, design: Design, firmware: Firmware, clock: float | None) -> Timing:
        """From runs of its own under QEMU. Raises ToolError where that cannot be had."""
        costs = sample_steps(design, firmware.project, firmware.board)
        hertz = CYCLES_PER_INSTRUCTION / design.sample_time
        longest = costs.certified or costs.any
        least = _round_up(hertz * min(costs.any, (costs.stretch + costs.tail) / (1 - SHARE)))
        needed = max(least, _round_up(hertz * longest / SHARE))
        kind = "certified steps" if costs.certified else "steps"
        basis = f"{kind} took up to {longest:,} instructions in {costs.steps:,} trial steps"
        fits, cuts_short = (None, None) if clock is None else (clock >= least, clock < needed)
        return cls(design.sample_time, clock, needed, least, fits, cuts_short, basis)

    @classmethod
    def observed(
        cls,
        design: Design,
        compute_ns: Array,
        late_solves: int,
        clock: float | None,
        emulated: Firmware | None = None,
        budgeted: bool = True,
    ) -> Timing:
        """From the steps of a run, on a real board or with `emulated` firmware under QEMU.

        Unless the run was `budgeted`, each solve finished, however long the core would take.
        """
        period, longest = design.sample_time, float(compute_ns.max())
        if emulated is None:
            seconds = longest / 1e9
            needed = None if clock is None or late_solves else clock * seconds / SHARE / period
            basis = f"the longest step took {_with_unit(seconds, 's')}"
            needed = needed and _round_up(needed)
            return cls(period, clock, needed, None, seconds <= period, late_solves > 0, basis)
        instructions = round(longest / INSTRUCTION_NS)
        busy = instructions * CYCLES_PER_INSTRUCTION / period
        needed, fits = _round_up(busy / SHARE), None if clock is None else busy <= clock
        basis = f"steps took up to {instructions:,} instructions in this run"
        timing = cls(period, clock, needed, None, fits, late_solves > 0, basis)
        if clock is None or (busy <= SHARE * clock and not late_solves):
            return timing
        try:
            trials = cls.sampled(design, emulated, clock)
        except ToolError:
            trials = timing
        timing = replace(timing, least=trials.least)
        if not budgeted:
            return replace(timing, fits=fits or trials.fits, cuts_short=True, is_foreseen=True)
        if not late_solves:
            return timing
        # A step that was cut short does not show what it would have taken.
        if (trials.needed or 0) > needed:
            return replace(timing, needed=trials.needed, basis=trials.basis)
        basis = f"steps were cut short after up to {instructions:,} instructions"
        return replace(timing, basis=basis, or_more=True)

    def summary(self) -> dict[str, Any]:
        return {
            "clock_hz": self.clock,
            "needed_clock_hz": self.needed,
            "least_clock_hz": self.least,
            "fits": self.fits,
            "cuts_short": self.cuts_short,
        }

    def describe(self) -> list[str]:
        sample = f"the sample time of {_with_unit(self.sample_time, 's')}"
        if self.needed is None:
            lines = [f"Clock: {self.basis}."]
        else:
            need = _with_unit(self.needed, "Hz")
            need = f"{need} or more" if self.or_more else f"about {need}"
            lines = [f"Clock: it needs {need} to finish each solve in its budget; {self.basis}."]
        if self.least is not None and self.least != self.needed:
            least = _with_unit(self.least, "Hz")
            lines.append(f"  It needs {least} to answer in time at all, with solves cut short.")
        here = "On this board" if self.clock is None else f"At {_with_unit(self.clock, 'Hz')}"
        if self.fits is None:
            if self.clock is None and self.needed is not None:
                lines.append(f"  Give --clock HZ to learn whether a step fits {sample}.")
        elif not self.fits:
            lines.append(f"  WARNING: {here} a step cannot meet {sample}.")
            lines.append("  Lengthen the sample time, shorten the horizon, or use a faster core.")
        elif self.cuts_short:
            lines.append(
                f"  {here} a step fits {sample}, but only because long solves are cut short."
            )
            lines.append(
                "  The last plan then stays in force, and a first plan takes more samples."
            )
        else:
            lines.append(f"  {here} a step fits {sample}.")
        if self.is_foreseen:
            lines.append(
                "  This run let each solve finish. With --clock, it keeps the time budget."
            )
        return lines


def line_warning(design: Design, firmware: Firmware) -> list[str]:
    """A warning if the serial line alone takes more of each sample than the budget leaves it."""
    values = len(design.measured) + len(design.disturbances) + len(design.inputs)
    size = _FRAMING_BYTES + values * (4 if firmware.project.precision == "single" else 8)
    seconds = size * BITS_PER_BYTE / BAUD
    if seconds <= (1 - SHARE) * design.sample_time:
        return []
    return [
        f"  WARNING: The serial line takes {_with_unit(seconds, 's')} for each sample. That does "
        "for `hil`; in real time, call the controller from firmware that reads the sensors itself."
    ]


def late_at(poll: int) -> Callable[[], bool] | None:
    """The deadline of one step that a board first found late at this poll, or never if it is 0."""
    polls = count(1)
    return (lambda: next(polls) >= poll) if poll else None


def _round_up(hertz: float) -> float:
    """To two digits, and to a whole number."""
    unit = 10 ** max(math.floor(math.log10(max(hertz, 1))) - 1, 0)
    return float(max(math.ceil(hertz / unit), 1) * unit)


def _with_unit(value: float, unit: str) -> str:
    short = float(f"{value:.3g}")
    return f"{short:g} s" if unit == "s" and value >= 1 else EngFormatter(unit)(short)
