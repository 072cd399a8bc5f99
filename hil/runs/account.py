"""The account of a run that is under way."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from zonotube.hil.checks.tally import Tally
from zonotube.hil.runs.table import Stream, new_stream, run_header, run_rows
from zonotube.hil.steps import Step, Steps
from zonotube.offline.design import Array, Design

_BATCH = 500


class Account:
    """Logs each step at once, and counts them in batches. `timed` adds the loop's own times."""

    def __init__(self, design: Design, log: Stream | None = None, timed: bool = False) -> None:
        self.design = design
        self.steps = self.faults = self.late_solves = 0
        self._log, self._timed = log, timed
        self._tally = Tally(design)
        self._uncounted: list[Step] = []

    @property
    def tally(self) -> Tally:
        self.count()
        return self._tally

    def add(self, *steps: Step) -> None:
        self.log(*steps)
        self.steps += len(steps)
        self.faults += sum(step.fault is not None for step in steps)
        self.late_solves += sum(step.late_poll > 0 for step in steps)
        self._uncounted += steps
        if len(self._uncounted) >= _BATCH:
            self.count()

    def log(self, *steps: Step) -> None:
        if self._log:
            self._log.write(list(run_rows(Steps.of(self.design, steps), self._timed)))

    def count(self, *last_state: Array) -> None:
        """Bring the tally up to date. A run that has ended may have one more state."""
        if self._uncounted or last_state:
            steps, self._uncounted = Steps.of(self.design, self._uncounted), []
            self._tally.add(replace(steps, x=np.vstack([steps.x, *last_state])))


@contextmanager
def new_account(design: Design, path: Path | None, timed: bool = False) -> Iterator[Account]:
    """With a `path`, the steps are logged to that new file."""
    with new_stream(path, run_header(design, timed)) if path else nullcontext() as log:
        yield Account(design, log, timed)
