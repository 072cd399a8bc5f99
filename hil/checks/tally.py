"""What a run amounts to: its violations, statuses, alarms and flags, counted as the rows arrive."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from zonotube.hil.checks.limits import check_constraints, check_inputs, check_moves, check_states
from zonotube.hil.link.protocol import CERTIFIED
from zonotube.hil.steps import Mask, Steps, in_words, tracked
from zonotube.offline.design import Array, Design


class _Breaks:
    """For each limit, the number of rows that break it and the first of them."""

    def __init__(self) -> None:
        self.rows = 0
        self.limits: dict[str, tuple[int, int]] = {}

    def add(self, limits: dict[str, Mask], first_row: int) -> None:
        broken = {name: rows for name, rows in limits.items() if rows.any()}
        self.rows += int(np.any(list(broken.values()), axis=0).sum())
        for name, rows in broken.items():
            count, first = self.limits.get(name, (0, first_row + int(rows.argmax())))
            self.limits[name] = count + int(rows.sum()), first


class Tally:
    """A violation is a step whose state or input breaks a limit, a rate limit, a constraint, a
    keep-out or the region.

    A run that starts outside is *recovering* until its first certified step, or with a best-effort
    design until it is first inside. Those states are excused once it gets there, and count for as
    long as it has not.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self._aims: dict[str, Array] = {}
        """The last setpoints that are known, and the target that answered them."""
        self._falls_short = False
        self._arrived = False
        self._first_certified: int | None = None
        self.steps = 0
        self.recovery_steps = 0
        self._started_outside: bool | None = None
        self._undecided = 0
        self._statuses: Counter[str] = Counter()
        self._alarms: Counter[str] = Counter()
        self._flags: Counter[str] = Counter()
        self._strict = _Breaks()
        self._excused = _Breaks()

    @property
    def certified_steps(self) -> int:
        return sum(self._statuses[status] for status in CERTIFIED)

    @property
    def violations(self) -> int:
        return self._counted.rows

    @property
    def _recovering(self) -> bool:
        return bool(self._started_outside) and not self._arrived

    @property
    def _counted(self) -> _Breaks:
        return self._strict if self._recovering else self._excused

    def add(self, steps: Steps) -> Mask:
        """Count the next steps, and return which rows of x break a limit, excused or not.

        A state that is not a number was not measured.
        """
        design, x, u = self.design, steps.x, steps.u
        measured = ~np.isnan(x).any(axis=1)

        def padded(limits: dict[str, Mask]) -> dict[str, Mask]:
            return {name: np.pad(rows, (0, len(x) - len(u))) for name, rows in limits.items()}

        states = check_states(design, x)
        pairs = padded(check_constraints(design, x[: len(u)], u))
        states = replace(states, limits=states.limits | pairs)
        outside = states.mask & measured
        if self._started_outside is None and measured.any():
            self._started_outside = bool(outside[measured.argmax()])
        certified = np.flatnonzero(steps.certified).tolist()
        if certified and self._first_certified is None:
            self._first_certified = self.steps + certified[0]
        arrivals = certified if design.certified else np.flatnonzero(measured & ~outside).tolist()
        excused = 0
        if self._recovering:
            excused = arrivals[0] if arrivals else len(x)
            self.recovery_steps = self.steps + excused if arrivals else 0
        self._arrived |= bool(arrivals)

        held = np.full(u.shape[1], np.nan) if steps.held is None else steps.held
        before = np.vstack([held, u])[:-1] if steps.before is None else steps.before
        steered = np.array([word != "bad_input" for word in steps.status], dtype=bool)
        moves = {name: rows & steered for name, rows in check_moves(design, u, before).items()}
        inputs = padded(check_inputs(design, u).limits | moves)
        for breaks, skipped in ((self._strict, 0), (self._excused, excused)):
            counted = measured & (np.arange(len(x)) >= skipped)
            broken = {name: rows & counted for name, rows in states.limits.items()}
            breaks.add(broken | inputs, self.steps)
        self.steps += steps.steps
        self._undecided += states.undecided
        self._statuses.update(map(str, steps.status))
        self._alarms.update(str(alarm) for raised in steps.alarms for alarm in raised)
        self._flags.update(str(flag) for raised in steps.flags for flag in raised)
        if steps.setpoint is not None and steps.target is not None:
            for k in np.flatnonzero(~np.isnan(steps.setpoint + steps.target).any(axis=1))[-1:]:
                self._aims = {"setpoint": steps.setpoint[k], "target": steps.target[k]}
                self._falls_short = not design.planner or "unreachable" in steps.flags[k]
        return outside

    def summary(self) -> dict[str, Any]:
        """The counts, as plain JSON values."""
        return {
            "steps": self.steps,
            "violations": self.violations,
            "broken": [
                {"limit": name, "steps": count, "first_step": first}
                for name, (count, first) in self._counted.limits.items()
            ],
            "undecided": self._undecided,
            "started_outside": bool(self._started_outside),
            "recovery_steps": self.recovery_steps,
            "certified_steps": self.certified_steps,
            "first_certified_step": self._first_certified,
            "statuses": dict(self._statuses),
            "alarms": dict(sorted(self._alarms.items())),
            "flags": dict(sorted(self._flags.items())),
            "noise_estimated": self.design.noise.estimated,
        } | {name: values.tolist() for name, values in self._aims.items()}

    def aims(self) -> list[str]:
        """A line on the last setpoints, for a design that follows them."""
        if not self._aims:
            return []
        asked, aimed = (in_words(tracked(self.design), each) for each in self._aims.values())
        return [
            f"Setpoint: {asked}"
            + f" (steering to {aimed})" * (self._falls_short and aimed != asked)
        ]

    def describe(self) -> list[str]:
        """The counts, as lines for people."""
        lines = [f"Violations: {self.violations or 'none'}"]
        for name, (count, first) in self._counted.limits.items():
            lines.append(f"  {name}: {counted_as(count, 'step')}, first at step {first:,}")
        design = self.design
        goal = "certified control" if design.certified else "them"
        if self._recovering:
            lines.append(f"  It started outside its limits and has not reached {goal}.")
        elif self.recovery_steps:
            lines.append(
                f"  It started outside its limits and reached {goal} after "
                f"{counted_as(self.recovery_steps, 'step')}. That recovery is not counted."
            )
        if self.steps and self._started_outside is None:
            lines.append("  No state was measured, so only the inputs were checked.")
        if self._undecided:
            lines.append(f"  Too near the region's edge to decide: {self._undecided:,} states.")
        lines.append(
            f"Certified: {self.certified_steps:,} of {counted_as(self.steps, 'step')}"
            + (f" ({_listed(self._statuses)})" if self.steps else "")
        )
        waited = self.steps if self._first_certified is None else self._first_certified
        if design.certified and 0 < waited <= warm_up(design):
            what = "observer" if design.observer else "memory"
            steps = "step" if waited == 1 else counted_as(waited, "step")
            lines.append(f"  The {what} was warming up during the first {steps}.")
        if design.noise.estimated and design.certified:
            lines.append("  The promise rests on an estimate of the noise.")
        lines.append(f"Alarms: {_listed(self._alarms) or 'none'}")
        if design.planner:
            lines.append(f"Flags: {_listed(self._flags) or 'none'}")
        return lines


def warm_up(design: Design) -> int:
    """The steps to allow after a reset that are uncertified only because the past is unknown.

    An observer's window opens once its first error has faded, for which as long again is allowed.
    """
    memory = design.memory.warm_up if design.memory else 0
    return memory + (2 * design.observer.window + 1 if design.observer else 0)


def counted_as(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
