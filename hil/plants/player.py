"""A simulated plant behind the plant's end of the link, with its watchdog."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.hil.checks.tally import Tally
from zonotube.hil.link.ends import LinkTimeout, PlantEnd, SessionEnded, SessionLost
from zonotube.hil.link.port import LinkError
from zonotube.hil.link.protocol import Reply, Welcome
from zonotube.hil.plants.simulated import Dynamics
from zonotube.offline.design import Array, Design

_BATCH = 500


@dataclass(frozen=True)
class Sample:
    """What was measured and what was applied. With a `fault`, that is the safe input."""

    x: Array
    d: Array
    reply: Reply
    fault: LinkError | None = None


class Player:
    """Steps the plant once for each sample: with the controller's answer to that very sample, or
    else with the safe input. `input` is what the plant's actuators hold now.

    `timeout` is how long an answer may take, and how late a poll may be, in seconds. `observe` is
    given every sample. `tally` is complete after `close`.
    """

    def __init__(
        self,
        design: Design,
        plant: Dynamics,
        end: PlantEnd,
        timeout: float,
        observe: Callable[[Sample], object] = lambda _: None,
    ) -> None:
        self.design = design
        self.plant = plant
        self.end = end
        self.input = design.safe_input
        self.tally = Tally(design)
        self._uncounted: list[Sample] = []
        self._observe = observe
        self._timeout = timeout
        self._welcome: Welcome | None = None

    def connect(self, wait: float) -> Welcome:
        try:
            self._welcome = self.end.connect(wait)
        except LinkError as error:
            raise type(error)(self.explain(error)) from error
        return self._welcome

    def play(self, patience: float = 0.0, period: float | None = None) -> Iterator[Sample]:
        """Yield each sample until the controller ends the session.

        A time-out or a reset is ridden out for `patience` seconds. Any other fault, or a longer
        one, is raised after its sample. Unless the controller polls, `period` paces the samples;
        without it, each follows the last at once.
        """
        heard = due = time.monotonic()
        while True:
            try:
                sample = self._step(period)
            except SessionEnded:
                return
            if sample.fault is None:
                heard = time.monotonic()
            elif time.monotonic() >= heard + patience or not isinstance(
                sample.fault, LinkTimeout | SessionLost
            ):
                raise type(sample.fault)(self.explain(sample.fault)) from sample.fault
            yield sample
            if period and not self._poll_period:
                due = max(due + period, time.monotonic())
                time.sleep(max(0.0, due - time.monotonic()))

    def close(self) -> None:
        self.input = self.design.safe_input
        self.end.close()
        self._count(self.plant.x)

    def explain(self, cause: object) -> str:
        """`cause`, and what the plant has done about it."""
        pairs = zip(self.design.inputs, self.design.safe_input, strict=True)
        safe = ", ".join(f"{signal.name} = {u:.5g} {signal.unit}".rstrip() for signal, u in pairs)
        return f"{cause}. The plant has the safe input: {safe}."

    @property
    def _poll_period(self) -> float:
        return self._welcome.period_ms / 1000 if self._welcome else 0.0

    def _step(self, period: float | None) -> Sample:
        x, d = self.plant.x, self.plant.d
        try:
            sample = Sample(x, d, self._ask(x, d, period))
        except LinkError as fault:
            self.input = self.design.safe_input
            if isinstance(fault, SessionLost):
                self._welcome = None
            if isinstance(fault, SessionEnded):
                raise
            sample = Sample(x, d, Reply(self.input, "bad_input", zone=""), fault)
        self.input = sample.reply.u
        with np.errstate(over="ignore", invalid="ignore"):
            self.plant.step(self.input)
        self._uncounted.append(sample)
        if len(self._uncounted) == _BATCH:
            self._count()
        self._observe(sample)
        return sample

    def _ask(self, x: Array, d: Array, period: float | None) -> Reply:
        timeout = min(self._timeout, period or self._timeout)
        if self._welcome is None:
            self._welcome = self.end.connect(timeout)
        if self._poll_period:
            timeout = self._timeout
            self.end.await_poll(self._poll_period + timeout)
        return self.end.exchange(x, d, timeout)

    def _count(self, *last_state: Array) -> None:
        samples, self._uncounted = self._uncounted, []
        replies = [sample.reply for sample in samples]
        self.tally.add(
            np.array([*(sample.x for sample in samples), *last_state]),
            np.reshape([reply.u for reply in replies], (len(replies), len(self.input))),
            [reply.status for reply in replies],
            [reply.alarms for reply in replies],
        )
