"""Optional solvers from PyPI, kept outside the user's Python environment."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from zonotube.offline.errors import ToolError
from zonotube.runtime import system

PATIENCE = 600
"""Seconds that pip may take."""


def home() -> Path:
    """ZONOTUBE_HOME, or else a folder with the user's other data."""
    variable = "LOCALAPPDATA" if system.WINDOWS else "XDG_DATA_HOME"
    data = Path(os.environ.get(variable) or "~/.local/share")
    return Path(os.environ.get("ZONOTUBE_HOME") or data / "zonotube").expanduser().absolute()


def run_pip(arguments: Sequence[str], scratch: Path, what: str, advice: str) -> None:
    """Run this Python's pip. Where it has none, a throwaway venv under `scratch` lends one."""
    python = sys.executable
    if find_spec("pip") is None:
        _run([python, "-m", "venv", str(scratch / "venv")], what, "Install pip and try again.")
        python = str(scratch / "venv" / ("Scripts" if system.WINDOWS else "bin") / "python")
    _run([python, "-m", "pip", "--disable-pip-version-check", *arguments], what, advice)


def _run(command: list[str], what: str, advice: str) -> None:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired as error:
        raise ToolError(f"cannot fetch {what} within {PATIENCE} s. {advice}") from error
    if done.returncode:
        reason = "\n".join(done.stdout.strip().splitlines()[-3:])
        raise ToolError(f"cannot fetch {what}:\n{reason}\n{advice}")
