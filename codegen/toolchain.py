"""Finding this machine's C compiler, and running it."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec

from zonotube.offline.errors import ToolError
from zonotube.runtime import system

Command = tuple[str, ...]

INSTALL_ZIG = "pip install ziglang"
_USUAL = ("cc", "gcc", "clang")
_ERROR_LINES = 20


def compiler() -> Command:
    """The command of this machine's C compiler: $CC, or else a usual one, or else zig.

    Windows prefers zig, because its other compilers do not all take GCC's options.
    """
    if chosen := _chosen():
        if not shutil.which(chosen[0]):
            raise ToolError(f"the C compiler `{chosen[0]}`, which CC names, was not found.")
        return chosen
    if system.WINDOWS and (command := zig()):
        return command
    for name in _USUAL:
        # Without its developer tools, macOS has a `cc` that compiles nothing.
        if shutil.which(name) and accepts((name,)):
            return (name,)
    if command := zig():
        return command
    raise ToolError(f"no C compiler was found. `{INSTALL_ZIG}` installs one, or name yours in CC.")


def zig() -> Command | None:
    """The compiler of PyPI's ziglang, if that is installed. It also builds for other systems."""
    return (sys.executable, "-m", "ziglang", "cc") if find_spec("ziglang") else None


@cache
def accepts(command: Command) -> bool:
    """Whether the compiler runs, with the options that follow it."""
    return _run([*command, "-E", "-x", "c", "-"]).returncode == 0


def run_compiler(command: Command, arguments: Sequence[str], what: object) -> None:
    """Raises ToolError, with the compiler's first complaints about `what`."""
    result = _run([*command, *arguments])
    if result.returncode:
        name = "zig" if command == zig() else command[0]
        complaint = "\n".join(result.stderr.strip().splitlines()[:_ERROR_LINES])
        raise ToolError(f"{name} could not compile {what}:\n{complaint}")


def _chosen() -> Command:
    text = os.environ.get("CC", "")
    if shutil.which(text):
        return (text,)
    try:
        return tuple(shlex.split(text.replace("\\", "\\\\") if system.WINDOWS else text))
    except ValueError as error:
        raise ToolError(f"CC is not a valid command: {error}") from error


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, input="", capture_output=True, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise ToolError(f"cannot run {command[0]}: {error.strerror}") from error
