"""Compiling a program for a board, with the GNU Arm toolchain."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from zonotube.hil.target.boards import Board
from zonotube.offline.errors import ToolError

TARGET = Path(__file__).parent / "c"
FLAGS = ("-std=c99", "-O2", "-g", "-fno-math-errno", "-ffp-contract=off")
"""What every program for a board is compiled with, beside the board's own flags."""

_LINK_FLAGS = (
    "-ffunction-sections",
    "-fdata-sections",
    "-nostartfiles",
    "--specs=nano.specs",
    "--specs=nosys.specs",
    "-Wl,--gc-sections",
    "-Wl,--emit-relocs",  # They show the stack analysis which functions a pointer can reach.
)
_ERROR_LINES = 20


def run_tool(tool: str, *arguments: str | Path) -> str:
    """The output of one of the toolchain's programs, such as `gcc` or `size`."""
    program = f"arm-none-eabi-{tool}"
    if shutil.which(program) is None:
        raise ToolError(
            f"{program} is not on the PATH. On Debian or Ubuntu: "
            "sudo apt install gcc-arm-none-eabi libnewlib-arm-none-eabi. "
            "Elsewhere, install the Arm GNU Toolchain."
        )
    done = subprocess.run(
        [program, *arguments], capture_output=True, encoding="utf-8", errors="replace"
    )
    if done.returncode != 0:
        lines = done.stderr.strip().splitlines()[-_ERROR_LINES:]
        raise ToolError("\n".join([f"{program} failed:", *lines]))
    return done.stdout


def compile_program(
    board: Board, elf: Path, sources: Iterable[Path], flags: Iterable[str] = ()
) -> None:
    """Link `sources`, which define `main`, with the start-up code and the board's port."""
    memories = [
        f"-Wl,--defsym=zt_board_{name}_{key}={value:#x}"
        for name, memory in (("flash", board.flash), ("ram", board.ram))
        for key, value in memory
    ]
    run_tool(
        "gcc",
        "-mthumb",
        *FLAGS,
        *board.flags,
        *board.link.flags,
        f"-I{TARGET}",
        TARGET / "cortex_m.c",
        board.port,
        *sources,
        *flags,
        *_LINK_FLAGS,
        *memories,
        f"-T{TARGET / 'cortex_m.ld'}",
        "-lm",
        "-o",
        elf,
    )
