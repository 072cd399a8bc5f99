"""`--setpoint` and `--wish`: values, a schedule in a file, or lines that are typed during a run."""

from __future__ import annotations

import argparse
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from zonotube.commands.schedules import read_schedule
from zonotube.hil.runs.setpoints import Setpoints, Wanted, Wisher, need_tracking, stated, wisher
from zonotube.hil.steps import tracked
from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.errors import SpecError
from zonotube.offline.text import shortened

_LONGEST_LINE = 4096
_BACKGROUND_SECONDS = 0.5


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--setpoint",
        nargs="+",
        metavar="VALUE|NAME=VALUE|CSV",
        help="a value for each state that has a setpoint, such as 45 or T1=45,T2=40; or a CSV "
        "with a column of seconds and one for each of those states",
    )


def add_wish_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wish",
        nargs="+",
        metavar="VALUE|NAME=VALUE|CSV",
        help="inputs to pass through the filter in the planner's place, given as --setpoint is",
    )


def chosen(args: argparse.Namespace, design: Design) -> Setpoints | None:
    if args.setpoint is None:
        return None
    need_tracking(design)
    return _read(args.setpoint, design, tracked(design), "setpoint", stated(design))


def wished(args: argparse.Namespace, design: Design) -> Wisher | None:
    """An input that is not named is wished to be safe."""
    if args.wish is None:
        return None
    if args.setpoint is not None:
        raise SpecError("--wish takes the planner's place, so --setpoint does not go with it.")
    return wisher(design, _read(args.wish, design, design.inputs, "wish", design.safe_input))


def _read(
    words: list[str], design: Design, signals: Sequence[Signal], noun: str, first: Array
) -> Setpoints:
    text = " ".join(words)
    wanted: Wanted
    if _is_file(text):
        wanted = read_schedule(Path(text), design, signals, noun, first)
    elif re.search(r"=|^[-+.\d\s,eE\[\]]*$|^[-+]?(nan|inf)$", text):
        values = parse(text, signals, noun)
        wanted = np.where(np.isnan(values), first, values)
    else:
        raise SpecError(f"--{noun}: `{shortened(text)}` is neither numbers nor a file that exists.")
    return Setpoints.over(design, signals, noun, wanted, first)


def _is_file(text: str) -> bool:
    with suppress(OSError, ValueError):
        return Path(text).is_file()
    return False


def parse(text: str, signals: Sequence[Signal], noun: str = "setpoint") -> Array:
    """`45, 40` or `T1=45`. One that is not named is NaN."""
    names = [signal.name for signal in signals]
    if "=" not in text:
        words = text.strip("[] \t\r").replace(",", " ").split()
        if len(words) != len(names):
            raise SpecError(f"a {noun} needs one number for each of: {', '.join(names)}.")
        return np.array([_number(word, noun) for word in words])
    values, end = np.full(len(names), np.nan), 0
    for pair in re.finditer(r"(.+?)=\s*([^\s,=]+)(?:[\s,]+|$)", text):
        name, end = pair[1].strip(), pair.end()
        if name not in names:
            raise SpecError(f"`{shortened(name)}` has no {noun}. These do: {', '.join(names)}.")
        values[names.index(name)] = _number(pair[2], noun)
    if end < len(text):
        raise SpecError(f"`{shortened(text[end:])}` is not NAME=VALUE.")
    return values


def _number(word: str, noun: str) -> float:
    with suppress(ValueError):
        if math.isfinite(float(word)):
            return float(word)
    raise SpecError(f"a {noun} is a finite number, and `{shortened(word)}` is not.")


@contextmanager
def typed(
    design: Design, turn: Callable[[Array], None], say: Callable[[str], None]
) -> Iterator[None]:
    """Meanwhile, each line of standard input is a setpoint. A bad one changes nothing."""
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        descriptor = None
    if descriptor is None or not tracked(design):
        yield
        return
    listening = threading.Event()
    listening.set()

    def listen() -> None:
        for line in _lines(descriptor, listening.is_set):
            try:
                turn(parse(line, tracked(design)))
                say("")
            except (SpecError, OSError) as error:
                say(f"The setpoint is unchanged: {error}")

    # Otherwise, reading a terminal from the background would suspend the whole run.
    stop = getattr(signal, "SIGTTIN", None)
    before = stop and signal.signal(stop, signal.SIG_IGN)
    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        listening.clear()
        if stop:
            signal.signal(stop, before)


def _lines(descriptor: int, wanted: Callable[[], bool]) -> Iterator[str]:
    """Unbuffered, since Python cannot exit while a thread waits in `sys.stdin`."""
    rest = b""
    while wanted():
        try:
            received = os.read(descriptor, _LONGEST_LINE)
        except OSError:
            time.sleep(_BACKGROUND_SECONDS)
            continue
        *lines, rest = (rest[:_LONGEST_LINE] + (received or b"\n")).split(b"\n")
        texts = (line.decode(errors="replace").strip() for line in lines)
        yield from (text for text in texts if text and wanted())
        if not received:
            return
