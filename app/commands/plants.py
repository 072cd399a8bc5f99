"""Options and live output of the commands that drive a simulated or a real plant."""

from __future__ import annotations

import argparse
import math
import re
import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from zonotube.commands import common, setpoints
from zonotube.commands.common import positive_int
from zonotube.hil.checks.tally import Tally
from zonotube.hil.link.port import BAUD
from zonotube.hil.plants.connection import TIMEOUT, Connection, measured
from zonotube.hil.plants.simulated import NOISE_KINDS, LinearPlant
from zonotube.hil.steps import Signals, in_words
from zonotube.offline.design import Array, Design
from zonotube.offline.errors import ToolError
from zonotube.process import stop_numbers
from zonotube.runtime.system import WINDOWS

_SECONDS_BETWEEN_LINES = {True: 0.1, False: 2.0}
"""On a terminal, and in a file or a pipe."""


def positive_number(text: str) -> float:
    with suppress(ValueError):
        if 1e-12 <= float(text) <= 1e12:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, from 1e-12 to 1e12")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=lambda text: 0 if text == "0" else positive_int(text),
        default=0,
        metavar="N",
        help="of everything random (default 0)",
    )


def add_run_options(parser: argparse.ArgumentParser, steps: int | str, output: str) -> None:
    """What every closed-loop run takes. `steps` is the default, and `output` the help for -o."""
    common.add_directory(parser)
    common.add_steps(parser, steps)
    parser.add_argument("-o", "--output", type=Path, metavar="CSV", help=output)
    common.add_json(parser)
    setpoints.add_option(parser)
    parser.add_argument(
        "--noise",
        choices=NOISE_KINDS,
        default="random",
        help="of the simulated plant; `worst` pushes toward the limits (default random)",
    )
    add_seed(parser)
    parser.add_argument(
        "--x0",
        nargs="+",
        type=_numbers,
        metavar="X",
        help="the simulated plant's first state, such as 20.5,21 (default: the spec's plant.x0)",
    )
    # argparse would take -8,2 and -1e3 for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def first_state(args: argparse.Namespace) -> list[float] | None:
    return args.x0 and [value for values in args.x0 for value in values]


def simulated(args: argparse.Namespace, design: Design, x0: Array | None = None) -> LinearPlant:
    return LinearPlant(design, args.noise, args.seed, first_state(args) or x0, args.steps)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.strip("[], ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers") from None


def add_connection_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plant",
        required=True,
        metavar="sim|PORT|tclab:PORT",
        help="a simulated plant, one that speaks the wire protocol, or a TCLab",
    )
    parser.add_argument(
        "--speed",
        type=positive_number,
        metavar="FACTOR",
        help="run this many times faster than real time, for a plant that is simulated",
    )
    parser.add_argument(
        "--timeout",
        type=positive_number,
        default=TIMEOUT,
        metavar="SECONDS",
        help=f"give up on a plant that is silent this long (default {TIMEOUT:g})",
    )
    parser.add_argument("--baud", type=positive_int, default=BAUD, help=f"(default {BAUD})")


def connection(args: argparse.Namespace, default_speed: float = 1.0) -> Connection:
    return Connection(args.plant, args.speed or default_speed, args.timeout, args.baud)


@contextmanager
def stop_signals(interrupt: bool = False) -> Iterator[Callable[[], bool]]:
    """A test of whether Ctrl-C, SIGTERM or a hang-up has come.

    With `interrupt`, each raises KeyboardInterrupt. So does the test, since a library can swallow
    the first.
    """
    received: list[int] = []

    def stopping() -> bool:
        if interrupt and received:
            raise KeyboardInterrupt
        return bool(received)

    def handle(number: int, _: object) -> None:
        received.append(number)
        stopping()

    before = {number: signal.signal(number, handle) for number in stop_numbers()}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def conclude(
    args: argparse.Namespace,
    tally: Tally,
    own: Mapping[str, Any],
    lines: Sequence[str],
    failure: ToolError | None = None,
) -> int:
    """Print what a run amounts to, with the command's `own` keys. Returns the exit status."""
    summary = {**tally.summary(), **own, **reported(failure)}
    common.emit_about(tally.design, args, summary, "\n".join(lines))
    return failure.exit_status if failure else int(tally.violations > 0)


def reported(failure: ToolError | None) -> dict[str, Any]:
    """Say what ended a run that still has a summary, and return its keys for that."""
    if failure is None:
        return {}
    print(f"zonotube: {failure}", file=sys.stderr)
    return {"error": str(failure), "status": failure.exit_status}


def finite(x: Array) -> list[float | None]:
    """For JSON."""
    return [value if math.isfinite(value) else None for value in x.tolist()]


class LiveLine:
    """Shows `(seconds, y, u, *words)` on stderr: in place on a terminal, else now and then.

    With a `prompt`, the terminal's next line is left for typing.
    """

    def __init__(self, signals: Signals, prompt: str = "") -> None:
        self._signals = signals
        self._terminal = sys.stderr.isatty()
        self._prompt = prompt if self._terminal else ""
        self._shown = -math.inf
        self._started = False

    def __call__(self, seconds: float, y: Array | None, u: Array, *words: str) -> None:
        if time.monotonic() - self._shown < _SECONDS_BETWEEN_LINES[self._terminal]:
            return
        self._shown = time.monotonic()
        parts = [*words, in_words(measured(self._signals), y), in_words(self._signals.inputs, u)]
        line = "  ".join(["", str(timedelta(seconds=int(seconds))), *filter(None, parts)])
        if not self._terminal:
            _write(f"{line}\n")
        elif not self._prompt:
            _write(self._fitted(line))
        elif not self._started:
            _write(f"{self._fitted(line)}\n{self._prompt}")
        elif not WINDOWS:
            # Save the cursor, write one line up, and go back.
            _write(f"\x1b7\x1b[A{self._fitted(line)}\x1b8")
        self._started = True

    def answer(self, text: str) -> None:
        """After a line was typed. The next step is shown at once."""
        _write(f"  {text}\n" * bool(text))
        self._shown, self._started = -math.inf, False

    def close(self) -> None:
        _write(f"{self._fitted('')}\r" if self._terminal else "")

    def _fitted(self, line: str) -> str:
        width = shutil.get_terminal_size().columns - 1
        return f"\r{line[:width]:{width}}"


def live_line(signals: Signals, prompt: str = "") -> closing[LiveLine]:
    return closing(LiveLine(signals, prompt))


def _write(text: str) -> None:
    """A closed terminal must not stop a plant that is meant to run on."""
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)
