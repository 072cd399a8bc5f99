"""The command's own process: its signals, its temporary files and its standard streams."""

from __future__ import annotations

import io
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_SIGNALLED = 128
"""A shell reports a signal as this much more than its number."""


class _Signalled(KeyboardInterrupt):
    """Its argument is the signal's number."""


class _Pipe(io.FileIO):
    """Drops what is written once its reader has left, as `head` does, so the command goes on."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return len(content)


def exit_status(interrupt: KeyboardInterrupt) -> int:
    number: int = interrupt.args[0] if isinstance(interrupt, _Signalled) else signal.SIGINT
    return _SIGNALLED + number


def stop_numbers() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and a hang-up unless that is ignored, as under `nohup`."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]


def escape_unprintable() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def owned() -> Iterator[None]:
    """Any signal to stop ends the block with KeyboardInterrupt, and no temporary file is left.

    A signal that comes while the last is being handled, or after the block, cuts nothing short.
    """
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        # A library may have swallowed the first.
        if running and not isinstance(sys.exception(), KeyboardInterrupt):
            raise _Signalled(number)

    running = False
    for number in stop_numbers():
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handle)
    try:
        _outlast_readers()
        with _scratch():
            # One that came while the folder was being made has waited until it can be removed.
            running = True
            try:
                if received:
                    raise _Signalled(received[0])
                yield
            finally:
                running = False
    except Exception:
        # An extension that is interrupted while it loads reports that as an error of its own.
        if not received:
            raise
        raise _Signalled(received[0]) from None


def _outlast_readers() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__") and not stream.isatty():
            stream.flush()
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(pipe, stream.encoding, stream.errors, None, True))


@contextmanager
def _scratch() -> Iterator[None]:
    """One folder for all temporary files, those of a compiler that is killed too."""
    with ExitStack() as held:
        # A command that needs no temporary file also runs where none can be made.
        with suppress(OSError):
            made = tempfile.TemporaryDirectory(prefix="zonotube-", ignore_cleanup_errors=True)
            folder = held.enter_context(made)
            held.callback(_use_for_temporary_files, tempfile.gettempdir())
            _use_for_temporary_files(folder)
        yield


def _use_for_temporary_files(folder: str) -> None:
    tempfile.tempdir = os.environ["TMPDIR"] = folder
