"""A simulated plant behind the plant's end of the link, with its watchdog."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from zonotube.hil.link.ends import LinkTimeout, Mismatch, PlantEnd, SessionEnded, SessionLost
from zonotube.hil.link.port import LinkError
from zonotube.hil.link.protocol import Reply, Situation, Welcome
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.runs.account import Account
from zonotube.hil.runs.setpoints import Setpoints, Wisher, stated
from zonotube.hil.steps import Step, in_words, tracked
from zonotube.offline.design import Array, Design


class Player:
    """Steps the plant once for each sample: with the controller's answer to that very sample, or
    else with the safe input. `input` is what the plant's actuators hold now.

    `timeout` is how long an answer may take, and how late a poll may be, in seconds. `observe` is
    given every step. The `account` is complete after `close`.

    `setpoints` needs a controller that has the protocol's extension. Without them, one that keeps
    the clock has its own, and any other is sent the spec's. The extension is asked for if the
    design can use it, or with `extend`. `wishes` needs one that offers its filter.
    """

    def __init__(
        self,
        design: Design,
        plant: Dynamics,
        end: PlantEnd,
        timeout: float,
        observe: Callable[[Step], object] = lambda _: None,
        setpoints: Setpoints | None = None,
        extend: bool = False,
        account: Account | None = None,
        wishes: Wisher | None = None,
    ) -> None:
        self.design = design
        self.end = end
        self.setpoints = setpoints
        self._wishes = wishes
        self._extend = extend or bool(design.tracking or design.memory or design.planner)
        self.account = account or Account(design)
        self.begin(plant)
        self._observe = observe
        self._timeout = timeout
        self._welcome: Welcome | None = None

    def begin(self, plant: Dynamics) -> None:
        """Choose the plant, before the first sample."""
        self.plant = plant
        self.input = plant.start.input

    def connect(self, wait: float) -> Welcome:
        try:
            return self._connect(wait)
        except LinkError as error:
            self.input = self.design.safe_input
            raise type(error)(self.explain(error)) from error

    def play(self, patience: float = 0.0, period: float | None = None) -> Iterator[Step]:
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
        self.account.count(self.plant.x)

    def explain(self, cause: object) -> str:
        """`cause`, and what the plant has done about it."""
        safe = in_words(self.design.inputs, self.design.safe_input)
        return f"{cause}. The plant has the safe input: {safe}."

    @property
    def _poll_period(self) -> float:
        return self._welcome.period_ms / 1000 if self._welcome else 0.0

    def _connect(self, wait: float) -> Welcome:
        welcome = self.end.connect(wait, self._extend, self.design.planner is not None)
        wanted = len(tracked(self.design))
        if self.end.setpoints not in (None, wanted):
            raise Mismatch(
                f"the controller on {self.end.port.name} takes {self.end.setpoints} setpoints, "
                f"not {wanted}"
            )
        if self.end.setpoints is None and self.setpoints:
            raise Mismatch(
                f"the controller on {self.end.port.name} takes no setpoints over the link: it "
                "lacks the protocol's extension"
            )
        if self._wishes and not self.end.filters:
            raise Mismatch(f"the controller on {self.end.port.name} offers no filter over the link")
        self._welcome = welcome
        if not self.account.steps:
            self.begin(self.plant)
        return welcome

    def _setpoint(self) -> Array | None:
        """None where none is sent."""
        if self._wishes or not self.end.setpoints or (self._poll_period and not self.setpoints):
            return None
        return self.setpoints.at(self.account.steps) if self.setpoints else stated(self.design)

    def _step(self, period: float | None) -> Step:
        sample, fault = self.account.steps, None
        wish = np.ravel(self._wishes(sample, self.plant.y)) if self._wishes else None
        try:
            reply = self._ask(period, wish)
        except LinkError as error:
            self.input = self.design.safe_input
            if isinstance(error, SessionLost):
                self._welcome = None
            if isinstance(error, SessionEnded):
                raise
            reply, fault = Reply(self.input, "bad_input", zone=""), error
        # Without the extension, a controller cannot know what the actuators held at the start.
        before = self.input if sample or self.end.setpoints is not None else None
        known: dict[str, Any] = vars(reply) | self.plant.now | {"wish": wish}
        step = Step(**known, sample=sample, setpoint=self._setpoint(), before=before, fault=fault)
        self.input = reply.u
        self.plant.step(self.input)
        self.account.add(step)
        self._observe(step)
        return step

    def _ask(self, period: float | None, wish: Array | None) -> Reply:
        timeout = min(self._timeout, period or self._timeout)
        if self._welcome is None:
            self._connect(timeout)
        if self._poll_period:
            timeout = self._timeout
            self.end.await_poll(self._poll_period + timeout)
        rested = self.plant.start.rested and not self.account.steps
        situation = Situation(self.input, rested, self._setpoint(), wish)
        return self.end.exchange(self.plant.y, self.plant.d, timeout, situation)
