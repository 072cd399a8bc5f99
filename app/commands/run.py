"""`zonotube run`: the controller on this machine, in real time."""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

from zonotube.api import load_certified
from zonotube.commands import common, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.plants.connection import Connection
from zonotube.hil.runs.live import Durations, LiveRun, build_loop, new_dial, run_live
from zonotube.hil.steps import Step, in_words, tracked
from zonotube.offline.errors import SpecError
from zonotube.runtime.realtime import Schedule

_HIGHEST_PRIORITY = 99


def configure(parser: argparse.ArgumentParser) -> None:
    plants.add_run_options(parser, "until Ctrl-C", "a new file (default DIR/run-DATE-TIME.csv)")
    plants.add_connection_options(parser)
    parser.add_argument(
        "--priority",
        type=common.positive_int,
        metavar="1..99",
        help="schedule the loop first-in, first-out at this real-time priority",
    )
    parser.add_argument("--lock-memory", action="store_true", help="keep the loop out of swap")
    common.add_build_options(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    connection = plants.connection(args)
    if not connection.simulated and (args.x0 or args.seed or args.noise != "random"):
        raise SpecError("--x0, --noise and --seed apply only to --plant sim.")
    if (args.priority or 0) > _HIGHEST_PRIORITY:
        raise SpecError(f"--priority is at most {_HIGHEST_PRIORITY}.")
    schedule = Schedule(
        period=design.sample_time / connection.speed,
        timeout=connection.timeout,
        steps=args.steps,
        lockstep=connection.lockstep,
        priority=args.priority,
        lock_memory=args.lock_memory,
    )
    log = args.output or _new_log(common.folder(args))
    wanted = setpoints.chosen(args, design)
    typing = bool(tracked(design)) and sys.stdin is not None and sys.stdin.isatty()
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        program = build_loop(design, Path(scratch), args.backend, args.precision)
        common.progress(f"a step every {schedule.period:.4g} s, logged to {log}; Ctrl-C stops")
        if not design.certified:
            common.progress(common.best_effort_notice(design))
        with (
            plants.stop_signals() as stopping,
            plants.live_line(design, "  new setpoint: " * typing) as show,
            new_dial(design, wanted) as dial,
            setpoints.typed(design, dial.turn, show.answer),
        ):

            def watch(step: Step) -> None:
                asked = in_words(tracked(design), step.setpoint)
                words = (
                    step.status,
                    *sorted(step.alarms | step.flags),
                    asked and f"setpoint {asked};",
                )
                show(step.sample * design.sample_time, step.y, step.u, *words)

            result = run_live(
                design,
                program,
                connection,
                schedule,
                log,
                simulation=lambda: plants.simulated(args, design),
                watch=watch,
                stopping=stopping,
                dial=dial,
            )

    tally = result.account.tally
    own = result.summary() | {"csv": str(log) if tally.steps else None}
    return plants.conclude(args, tally, own, _describe(result, connection, log), result.failure)


def _new_log(folder: Path) -> Path:
    stem = time.strftime("run-%Y%m%d-%H%M%S")
    paths = (folder / f"{stem}{f'-{number}' * (number > 1)}.csv" for number in count(1))
    return next(path for path in paths if not path.exists())


def _describe(result: LiveRun, connection: Connection, log: Path) -> list[str]:
    design, tally = result.account.design, result.account.tally
    if not tally.steps:
        return [f"{design.name}: stopped before the first step"]
    lines = [
        f"{design.name}: {result.ended} after {counted_as(tally.steps, 'step')}",
        *tally.aims(),
        *tally.describe(),
        f"Deadlines: {result.missed_deadlines:,} missed, "
        f"{counted_as(result.account.late_solves, 'solve')} cut short, "
        f"{counted_as(result.lost_measurements, 'measurement')} lost",
        f"Jitter: {_spread(result.jitter)}",
        f"Compute: {_spread(result.compute)}",
    ]
    if result.unlogged_steps:
        lines.append(f"Not logged or counted: {counted_as(result.unlogged_steps, 'step')}")
    if not connection.tclab:
        safe = in_words(design.inputs, design.safe_input)
        verb = "Left to the plant's watchdog" if result.failure else "Applied"
        lines.append(f"{verb}: the safe input, {safe}")
    elif not result.failure:
        lines.append("The heaters are off.")
    return [*lines, f"Wrote {log}"]


def _spread(durations: Durations) -> str:
    return ", ".join(
        f"{name.removesuffix('_ns')} {value / 1000:,g} µs"
        for name, value in durations.summary().items()
    )
