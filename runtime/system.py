"""What differs between operating systems."""

from __future__ import annotations

import os
import sys
from importlib import import_module

from zonotube.offline.errors import ToolError

WINDOWS = sys.platform == "win32"
LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
PROGRAM_SUFFIX = ".exe" if WINDOWS else ""


def is_posix() -> bool:
    """Whether this Python has terminals, and can hand a descriptor to another process."""
    try:
        import_module("termios")
    except ImportError:
        return False
    return not WINDOWS and hasattr(os, "openpty")


def need_posix(what: str, advice: str = "") -> None:
    """Raise ToolError unless this is a POSIX system. `what` begins the message."""
    if not is_posix():
        raise ToolError(f"{what} needs a POSIX system: Linux, macOS or WSL. {advice}".rstrip())
