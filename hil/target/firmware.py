"""A design as firmware for a board."""

from __future__ import annotations

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zonotube.codegen.project import Project, generate
from zonotube.hil.target.boards import Board, find_board
from zonotube.hil.target.budget import budget_ns, emulated_budget_ns
from zonotube.hil.target.cross import TARGET, compile_program, run_tool
from zonotube.hil.target.emulator import INSTRUCTION_NS
from zonotube.hil.target.stack import stack_bound
from zonotube.offline.design import Design, Precision, write_atomically
from zonotube.offline.errors import SpecError, ToolError

WIRE = Path(__file__).parents[1] / "link" / "c"
SOURCES = (TARGET / "main.c", WIRE / "zt_frame.c", WIRE / "zt_link.c")


@dataclass(frozen=True)
class Firmware:
    """Sizes are in bytes. `stack` is an upper bound, or None where none can be proven."""

    board: Board
    project: Project
    elf: Path
    binary: Path
    flash: int
    static: int
    stack: int | None

    @property
    def ram(self) -> int:
        return self.static + (self.stack or 0)

    @property
    def sizes(self) -> dict[str, int | None]:
        return {"flash": self.flash, "ram": self.ram, "static": self.static, "stack": self.stack}

    def summary(self) -> dict[str, Any]:
        return {
            "board": self.board.name,
            "backend": self.project.backend,
            "precision": self.project.precision,
            "elf": str(self.elf),
            "bin": str(self.binary),
            "serial": next(iter(self.board.serial), None),
            **self.sizes,
        }

    def describe(self) -> str:
        board = self.board
        stack = "no proven bound on the" if self.stack is None else f"at most {self.stack:,} of"
        return "\n".join(
            [
                f"Firmware for {board.name}"
                + (f" ({board.description})" if board.description else "")
                + f": {self.project.backend}, {self.project.precision} precision",
                f"  flash {self.flash:9,} bytes of {board.flash.size:,}",
                f"  RAM   {self.ram:9,} bytes of {board.ram.size:,}: {self.static:,} static, "
                + f"{stack} stack",
                f"  {self.elf}",
                f"  {self.binary}, to be flashed at {board.flash.origin:#010x}",
                *self._describe_serial(),
                *self._describe_precision(),
            ]
        )

    def _describe_serial(self) -> list[str]:
        name, link = next(iter(self.board.serial), None), self.board.link
        return [] if name is None else [f"  It talks on {name}: {link.pins}. {link.note}".rstrip()]

    def _describe_precision(self) -> list[str]:
        built = self.project.backend, self.project.precision, self.board.precision
        if built != ("native", "double", "single"):
            return []
        return [
            "  This core is many times slower in double precision. A design with "
            'controller.precision = "single" builds in single.'
        ]


def build_firmware(
    design: Design,
    directory: str | os.PathLike[str],
    backend: str,
    precision: Precision | None,
    board: str,
    serial: str | None = None,
    emulated_clock: float | None = None,
) -> Firmware:
    """Write the C project to `directory`, and its ELF and .bin to `directory`/BOARD.

    `board` is a name or a port's file. By default the precision is that of the board's FPU, unless
    the design is certified for double precision only. `serial` names one of the board's ports.

    With `emulated_clock` the firmware is for QEMU alone, whose timer runs at another pace: its
    time budget is the instructions that a core with that clock would have.
    """
    target = find_board(board, serial)
    if backend == "acados":
        raise SpecError(
            "the acados back end needs a heap and its shared libraries, so it runs on the host "
            "only. For a board, use --backend native or casadi."
        )
    if precision is None:
        single = backend == "native" and design.rounding.precision == "single"
        precision = target.precision if single else "double"
    project = generate(design, directory, backend, precision)
    includes = (f"-I{folder}" for folder in (WIRE, *project.include_dirs))
    budget = budget_ns(design.sample_time)
    if emulated_clock is not None:
        budget = emulated_budget_ns(design.sample_time, emulated_clock, INSTRUCTION_NS)
    flags = [*includes, *project.compile_flags, *project.glue_flags, f"-DZT_BUDGET_NS={budget}"]
    output = Path(directory) / target.name / project.name
    with tempfile.TemporaryDirectory() as scratch:
        elf, binary = Path(scratch) / "firmware.elf", Path(scratch) / "firmware.bin"
        compile_program(target, elf, [*SOURCES, *project.sources], flags)
        project.check_current()
        run_tool("objcopy", "-O", "binary", elf, binary)
        _, data, bss = (int(size) for size in run_tool("size", elf).splitlines()[1].split()[:3])
        firmware = Firmware(
            board=target,
            project=project,
            elf=output.with_suffix(".elf"),
            binary=output.with_suffix(".bin"),
            flash=binary.stat().st_size,
            static=data + bss,
            stack=stack_bound(elf),
        )
        if firmware.ram > target.ram.size:
            raise ToolError(
                f"the firmware needs {firmware.ram:,} bytes of RAM, stack included, and "
                f"{target.name} has {target.ram.size:,}. A shorter horizon needs less."
            )
        write_atomically(firmware.elf, elf.read_bytes())
        write_atomically(firmware.binary, binary.read_bytes())
    return firmware
