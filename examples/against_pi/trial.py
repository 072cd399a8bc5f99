"""A run under a controller: a rest, a step up, a step down, and then the room cools."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonotube.examples.against_pi.lab import ROOM, Lab
from zonotube.offline.design import Array
from zonotube.runtime.binding import Controller

Law = Callable[[float, float], float]
"""From the setpoint and the reading to the power."""

START_POWER = 31.7
"""The plant rests at this power, and 40 °C, when the trial begins."""
PHASES = ((40.0, ROOM), (50.0, ROOM), (42.0, ROOM), (42.0, ROOM - 5))
"""The setpoint and the room in each phase."""
PHASE_SECONDS = 1200
_REST_SECONDS = 1800
_SETTLED_SECONDS = 300


@dataclass(frozen=True)
class Trial:
    """Each array has a row for each phase. A temperature is the true one, after each power."""

    sample_time: float
    start: float
    temperatures: Array
    powers: Array

    @property
    def errors(self) -> Array:
        return np.asarray(self.temperatures - np.array(PHASES)[:, :1])

    @property
    def absolute_error(self) -> float:
        """Its integral, by the trapezoid rule."""
        errors = np.abs(self.errors)
        first = np.abs(np.r_[self.start, self.temperatures[:-1, -1]] - np.array(PHASES)[:, 0])
        return float(np.trapezoid(np.column_stack([first, errors]), dx=self.sample_time).sum())

    @property
    def overshoot(self) -> float:
        return float(max(self.errors[1].max(), -self.errors[2].min(), 0.0))

    @property
    def offset(self) -> float:
        """The largest mean error over the end of a phase."""
        settled = round(_SETTLED_SECONDS / self.sample_time)
        return float(np.abs(self.errors[:, -settled:].mean(axis=1)).max())

    @property
    def movement(self) -> float:
        return float(np.abs(np.diff(np.r_[START_POWER, *self.powers])).sum())


def run_trial(law: Law, sample_time: float, seed: int) -> Trial:
    lab, rows = Lab(sample_time, seed), []
    while lab.time < _REST_SECONDS:
        lab.heat(START_POWER)
    start = lab.temperature
    for setpoint, room in PHASES:
        for _ in range(round(PHASE_SECONDS / sample_time)):
            power = law(setpoint, lab.read())
            lab.heat(power, room)
            rows.append((lab.temperature, power))
    temperatures, powers = np.array(rows).T.reshape(2, len(PHASES), -1)
    return Trial(sample_time, start, temperatures, powers)


def pi(gain: float, integral_time: float, sample_time: float) -> Law:
    """It takes over without a bump, and does not integrate into a limit."""
    integral = START_POWER

    def law(setpoint: float, reading: float) -> float:
        nonlocal integral
        push = gain * (setpoint - reading)
        moved = integral + push * sample_time / integral_time
        if 0 <= moved + push <= 100:
            integral = moved
        return min(max(integral + push, 0.0), 100.0)

    return law


def predictive(controller: Controller) -> Law:
    controller.reset(held_input=[START_POWER])

    def law(setpoint: float, reading: float) -> float:
        controller.set_setpoint([setpoint])
        return float(controller.step([reading]).u[0])

    return law
