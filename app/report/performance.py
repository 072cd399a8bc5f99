"""What a design gives on its own model, in a controls engineer's figures, beside a tuned PID."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from zonotube.offline.design import Array, Design
from zonotube.report import pid
from zonotube.report.bench import LOAD, NOISE, STEP, Bench, Response, Trials
from zonotube.report.stability import Stability, measured_stability, stability

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

_SHORTEST, _LONGEST = 150, 2400
_AT_REST = 0.003
"""A run has settled once its last two quarters differ by less than this part of its swing."""
_BAND = 0.02
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Merit:
    """How one state follows, in user units and seconds. A time is None if it is never reached.

    `rise_time` is from 10 % to 90 % of the step, and `settling_time` is to within 2 % of it. `dip`
    is the furthest that the load moves it. An error is the integral of its absolute value, and an
    offset the mean over a trial's last tenth. `scatter` is the RMS error under noise.
    """

    state: str
    start: float
    setpoint: float
    rise_time: float | None
    settling_time: float | None
    overshoot: float
    step_error: float
    offset: float
    dip: float
    load_error: float
    load_offset: float
    scatter: float


@dataclass(frozen=True)
class Figures:
    """`movement` is each input's RMS change in a sample, under noise."""

    merits: list[Merit]
    movement: list[float]
    keeps_limits: bool


@dataclass(frozen=True)
class Setting:
    """One loop of a PID, with its times in seconds. A split range has its first input's gain."""

    input: str
    state: str
    gain: float
    integral_time: float
    derivative_time: float
    filter_time: float
    setpoint_weight: float
    unwinding_time: float


@dataclass(frozen=True)
class Rival:
    """`peak` is the sensitivity that it was allowed."""

    settings: list[Setting]
    figures: Figures
    margins: list[Stability]
    peak: float
    response: Response

    @property
    def name(self) -> str:
        return "PID" if any(each.derivative_time for each in self.settings) else "PI"


@dataclass(frozen=True)
class Performance:
    """There are no trials without setpoints that can change, and no `figures` if one ran away.

    `paired` says that each input has a state for a PID to hold.
    """

    bench: Bench
    margins: list[Stability]
    trials: Trials | None = None
    response: Response | None = None
    figures: Figures | None = None
    paired: bool = False
    rival: Rival | None = None


def performance(design: Design, controller: Controller) -> Performance:
    """The controller is left reset, with the setpoints that it had."""
    bench, before = Bench(design, design.home), controller.setpoint
    with threadpool_limits(1):
        if design.tracking is None or not design.tracked:
            found = Performance(bench, measured_stability(bench, controller))
        else:
            found = _tried(bench.away(controller), controller, bench.start)
            controller.set_setpoint(before)
    controller.reset()
    return found


def _tried(bench: Bench, controller: Controller, goal: Array) -> Performance:
    """The trials are made long enough to settle, up to a limit."""
    margins, steps = measured_stability(bench, controller), _SHORTEST
    while True:
        trials = bench.trials(goal, steps)
        runs = [
            bench.compiled(controller, setpoint, trials.pushes[:, k], trials.errors[:, k])
            for k, setpoint in enumerate(trials.setpoints)
        ]
        response = Response(*(np.stack(part, axis=1) for part in zip(*runs, strict=True)))
        n, design = len(bench.design.states), bench.design
        if not (np.abs(response.x - bench.rest.x[:n]) < 1e3 * design.scale.x[:n]).all():
            return Performance(bench, margins, trials)
        if 2 * steps > _LONGEST or _has_settled(response.x[:, :NOISE, list(design.tracked)]):
            break
        steps *= 2
    figures, loops = _figures(bench, trials, response), pid.paired(bench, steps)
    rival = _rival(loops, trials, response, margins) if loops else None
    return Performance(bench, margins, trials, response, figures, loops is not None, rival)


def _has_settled(values: Array) -> bool:
    *_, third, last = (each.mean(axis=0) for each in np.array_split(values, 4))
    return bool((_AT_REST * np.ptp(values, axis=0).max(axis=1) >= np.abs(last - third).T).all())


def _rival(
    loops: pid.Loops, trials: Trials, ours: Response, margins: list[Stability]
) -> Rival | None:
    """It may be as sensitive as the design, as restless, and as far beyond the limits."""
    design, h = loops.bench.design, loops.bench.design.sample_time
    peak = max([pid.ROBUST, *(each.peak for each in margins)])
    quiet = pid.QUIET * (design.limits.u.upper - design.limits.u.lower)
    moves, leeway = np.maximum(pid.movement(ours), quiet), loops.bench.leaves_limits(ours).max()
    if (tuning := pid.Search(loops, trials, peak, moves, leeway).best()) is None:
        return None
    response = Response(*(part[:, 0] for part in loops.run(tuning, trials)))
    states = [design.states[design.tracked[i]].name for i in loops.held]
    values = np.array(tuning)[:, 0].T.tolist()
    names = [signal.name for signal in design.inputs]
    moved = [" and ".join(names)] if loops.opposed else names
    settings = [
        Setting(name, state, K, Ti * h, Td * h, Td * h / N, b, Tt * h)
        for name, state, (K, Ti, Td, N, b, Tt) in zip(moved, states, values, strict=True)
    ]
    spectra = zip(loops.working, loops.sensitivity(tuning)[0].T, strict=True)
    own = [stability(names[j], spectrum, h) for j, spectrum in spectra]
    return Rival(settings, _figures(loops.bench, trials, response), own, peak, response)


def _figures(bench: Bench, trials: Trials, response: Response) -> Figures:
    design = bench.design
    merits = [
        merit(design.states[i].name, response.x[:, :, i], start, goal, design.sample_time)
        for i, (goal, start, _) in zip(design.tracked, trials.setpoints.T.tolist(), strict=True)
    ]
    kept = bool(bench.leaves_limits(response).max() <= _ROUNDING)
    return Figures(merits, pid.movement(response).tolist(), kept)


def merit(name: str, values: Array, start: float, setpoint: float, period: float) -> Merit:
    """`values` are over the time and the trials."""
    errors = values - [setpoint, start, start]
    step, rise_time, settling_time, overshoot = setpoint - start, None, None, 0.0
    if step:
        progress = np.maximum.accumulate(1 + errors[:, STEP] / step)
        overshoot = max(float(progress[-1]) - 1, 0.0)
        if progress[-1] >= 0.9:
            rise_time = period * (_crossing(progress, 0.9) - _crossing(progress, 0.1))
        if (settled := unsettled(errors[:, STEP], abs(step))) < len(errors):
            settling_time = period * settled
    summed = period * np.abs(errors).sum(axis=0)
    offsets = errors[-max(1, len(errors) // 10) :].mean(axis=0)
    return Merit(
        state=name,
        start=start,
        setpoint=setpoint,
        rise_time=rise_time,
        settling_time=settling_time,
        overshoot=overshoot,
        step_error=float(summed[STEP]),
        offset=float(offsets[STEP]),
        dip=float(np.abs(errors[:, LOAD]).max()),
        load_error=float(summed[LOAD]),
        load_offset=float(offsets[LOAD]),
        scatter=float(np.sqrt(np.mean(errors[:, NOISE] ** 2))),
    )


def unsettled(errors: Array, size: float) -> int:
    """The steps until the errors stay within a narrow band, as a part of `size`."""
    return int(np.flatnonzero(np.abs(errors) > _BAND * size).max(initial=-1)) + 1


def _crossing(rising: Array, level: float) -> float:
    after = int(np.argmax(rising >= level))
    return after and after - float((rising[after] - level) / (rising[after] - rising[after - 1]))
