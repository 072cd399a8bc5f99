"""`zonotube record`: excite a plant, and write a log that `design` reads."""

from __future__ import annotations

import argparse
import json
import math
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from zonotube import api
from zonotube.commands import common, plants
from zonotube.hil.checks.limits import bounds
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.plants.connection import SIMULATED, Connection
from zonotube.hil.plants.simulated import Dynamics, LinearPlant
from zonotube.hil.plants.system import Belief, System
from zonotube.hil.runs.excitation import LONGEST_DELAY, ClosedLoopExcitation, OpenLoopExcitation
from zonotube.hil.runs.recording import Excitation, Layout, Recorded, Recorder
from zonotube.hil.runs.room import Actuators, Room
from zonotube.hil.steps import Signals
from zonotube.offline.design import Array, Box, Design
from zonotube.offline.errors import SpecError
from zonotube.offline.logs.cells import Column
from zonotube.offline.logs.names import split_unit
from zonotube.offline.logs.times import stated_unit
from zonotube.offline.nonconvex.inequalities import asked_region
from zonotube.offline.spec import SECONDS_PER, DataSpec, Spec
from zonotube.offline.spec.reader import MissingLog, read_spec

_HOLD_SAMPLES = 2
_FEEDBACK_SAMPLES = 4
_TCLAB_HOLD_SECONDS = 60.0
_TCLAB_MOVE_PERCENT = 30.0
_UNSTABLE = 1 + 1e-4
"""The growth in one sample that tells a plant which runs away from one which integrates."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="the signals and their limits")
    plants.add_connection_options(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="LOG", help="a new CSV")
    common.add_steps(parser, 200)
    parser.add_argument(
        "--hold",
        type=plants.positive_number,
        metavar="SECONDS",
        help="keep each random input this long (default 2 samples; TCLab 60 s). With --design, "
        "the time between kicks (default 4 samples)",
    )
    parser.add_argument(
        "--move",
        type=plants.positive_number,
        metavar="PERCENT",
        help="move an input at most this much of its range in a sample (default 100; TCLab 30)",
    )
    parser.add_argument(
        "--design",
        type=Path,
        metavar="DIR",
        help="record under this design's feedback gain, for data.closed_loop",
    )
    plants.add_seed(parser)
    common.add_overrides(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.design and args.move:
        raise SpecError("--move does not go with --design, whose feedback law sets the input.")
    spec = _read(args)
    design = api.load_certified(args.design) if args.design else None
    if design and _outline(design) != _outline(spec):
        raise SpecError(
            f"{args.design} has other signals, limits or another sample time than {args.spec}."
        )
    if design and (design.cells or design.observer):
        raise SpecError(
            f"--design needs a law of the measured states alone, and that of {args.design} has "
            "memory. Record without it."
        )
    connection = plants.connection(args, math.inf if args.plant == SIMULATED else 1.0)
    room = Room(spec.states, spec.keep_outs, asked_region(spec, spec.limits), spec.constraints)
    excitation = _excitation(args, spec, design, connection, room)
    if math.isfinite(connection.speed):
        minutes = args.steps * spec.sample_time / connection.speed / 60
        common.progress(f"recording for {minutes:.3g} min; Ctrl-C stops and keeps the log")
    with plants.stop_signals() as stopping, plants.live_line(spec) as show:
        recorder = Recorder(spec, connection, _layout(spec), room, excitation, show, stopping)
        recorded = recorder.record(
            args.output, args.steps, lambda: _simulation(spec, design, args.seed, args.output)
        )

    summary = {
        "log": str(args.output) if recorded.rows else None,
        "rows": recorded.rows,
        "transitions": recorded.transitions,
        "near": recorded.near,
        "gain": design and design.gain.tolist(),
    }
    summary |= plants.reported(recorded.failure)
    text = _describe(args, spec, design, recorded)
    if design:
        common.emit_about(design, args, summary, text)
    else:
        common.emit(args, summary, text)
    return recorded.failure.exit_status if recorded.failure else int(recorded.near is not None)


def _read(args: argparse.Namespace) -> Spec:
    """The spec, which need not name a log yet."""
    try:
        spec = read_spec(args.spec, overrides=args.overrides)
    except MissingLog:
        spec = read_spec(args.spec, data=args.output, overrides=args.overrides)
    if spec.outputs:
        raise SpecError(
            "A log holds what is measured as states, and this spec has `outputs` for a known "
            "model. To learn the plant instead, make each sensor a state."
        )
    for signal in spec.signals:
        if signal.lower is None or signal.upper is None:
            raise SpecError(f"Recording needs both limits of {signal.name}: its `min` and `max`.")
    return spec


def _outline(signals: Signals) -> object:
    groups = signals.states, signals.inputs, signals.disturbances
    return signals.sample_time, [[(s.name, s.lower, s.upper) for s in group] for group in groups]


def _layout(spec: Spec) -> Layout:
    data = spec.data or DataSpec(())
    header = str(data.time or "")
    column = Column("", header, split_unit(header)[1], (), np.zeros(0, dtype=np.int64))
    unit = data.time_unit or stated_unit(column) or "s"
    return Layout(spec, data.time, data.run, SECONDS_PER[unit])


def _excitation(
    args: argparse.Namespace, spec: Spec, design: Design | None, connection: Connection, room: Room
) -> Excitation:
    seconds = args.hold or (_TCLAB_HOLD_SECONDS if connection.tclab and not design else 0)
    hold = math.ceil(round(seconds / spec.sample_time, 6))
    move = args.move or (_TCLAB_MOVE_PERCENT if connection.tclab and not design else 100)
    actuators = Actuators(spec.inputs, spec.sample_time, spec.constraints, move / 100)
    if design:
        return ClosedLoopExcitation(room, actuators, design, hold or _FEEDBACK_SAMPLES, args.seed)
    delay = LONGEST_DELAY if spec.searches_memory or spec.cells else 0
    hold = hold or _HOLD_SAMPLES
    return OpenLoopExcitation(room, actuators, spec.disturbances, hold, args.seed, delay)


def _simulation(spec: Spec, design: Design | None, seed: int, log: Path) -> Dynamics:
    """The spec's `[plant]` or its known model, or else a model drawn from the model set.

    It starts at `plant.x0`, unless it is unstable there: no excitation could catch it in time.
    """
    if spec.plant.model is None and not spec.plant.rates and spec.model is None:
        if design is None and _is_read_by(spec, log):
            raise SpecError("--plant sim needs a plant: give [plant] `rates`, or A and B.")
        design = design or api.design(spec)
        plant: Dynamics = LinearPlant(design, seed=seed, x0=spec.plant.x0)
        home = design.home.x[: len(spec.states)]
        return LinearPlant(design, seed=seed, x0=home) if _is_unstable(plant) else plant
    noise, model = spec.noise, spec.model
    if model is not None and noise.center is not None:
        model = replace(model, c=model.c + noise.center)
    system = Belief(spec, model, spec.cells, noise.generators, noise.center).system(spec.plant)
    inputs, d_range = Box(*bounds(spec.inputs)), Box(*bounds(spec.disturbances))
    d, u = ((box.lower + box.upper) / 2 for box in (d_range, inputs))
    pairs = zip(spec.states, np.mean(bounds(spec.states), axis=0), strict=True)
    wanted = np.array([middle if s.setpoint is None else s.setpoint for s, middle in pairs])
    whole = np.linalg.pinv(system.states) @ wanted

    def started(seen: System, x0: Array, guess: Array | None = None) -> Dynamics:
        start = seen.start(x0, d, inputs, u, guess)
        return Dynamics(system, d_range, start, np.random.default_rng([seed, 1]))

    x0 = whole if system.size == len(wanted) else wanted
    plant = started(system, x0 if spec.plant.x0 is None else spec.plant.x0)
    if not _is_unstable(plant):
        return plant
    # The states that have no setpoint rest, as hidden ones do.
    held = [i for i, state in enumerate(spec.states) if state.setpoint is not None] or slice(None)
    x0 = whole if system.size == len(wanted[held]) else wanted[held]
    guess = whole + plant.state - np.linalg.pinv(system.states) @ plant.x
    return started(replace(system, states=system.states[held]), x0, guess)


def _is_unstable(plant: Dynamics) -> bool:
    model = plant.system.about(plant.state, plant.start.input, plant.d).model
    return bool(np.abs(np.linalg.eigvals(model.A)).max() > _UNSTABLE)


def _is_read_by(spec: Spec, log: Path) -> bool:
    logs = spec.data.logs if spec.data else ()
    return any(isinstance(each, Path) and each.resolve() == log.resolve() for each in logs)


def _describe(
    args: argparse.Namespace, spec: Spec, design: Design | None, recorded: Recorded
) -> str:
    if not recorded.rows:
        return "Stopped before the first row."
    lines = [f"Wrote {args.output}: {counted_as(recorded.transitions, 'transition')}"]
    if recorded.near:
        lines.append(
            f"Stopped early: the state came near {recorded.near}. Start further from it, "
            "or widen the limits for the recording with --set."
        )
    if spec.data and recorded.transitions > len(spec.signals):
        path = json.dumps(str(args.output.resolve()), ensure_ascii=False)
        if design:
            changes = [f"data.closed_loop={path}", f"controller.gain={design.gain.tolist()}"]
        else:
            changes = [] if _is_read_by(spec, args.output) else [f"data.file={path}"]
        words = ["zonotube", "design", str(args.spec), "-o", "out"]
        words += [word for change in changes for word in ("--set", change)]
        lines.append(f"Next: {shlex.join(words)}")
    return "\n".join(lines)
