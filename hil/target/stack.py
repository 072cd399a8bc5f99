"""An upper bound on a firmware's stack, from its machine code, library routines included.

A function's frame is the sum of everything that it pushes or reserves on any of its paths. It may
reach each function that it calls, branches into or runs on into, and, through a pointer, each
function whose address is taken.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from zonotube.hil.target.cross import run_tool

INTERRUPT_FRAME = 108
"""The timer's interrupt: 26 registers and one word of alignment. Its handler takes nothing."""

_ENTRY = "zt_board_boot"
_CONDITION = "(?:eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"
_LABEL = re.compile(r"([0-9a-f]+) <(.+)>:")
_INSTRUCTION = re.compile(r" *[0-9a-f]+:\t([a-z][a-z0-9]*)\S*\s*([^@;]*)")
_BRANCH = re.compile(rf"(?:(bl){_CONDITION}|b{_CONDITION}|cbn?z) (?:\w+, )?([0-9a-f]+) <")
_THROUGH_POINTER = re.compile(rf"bl?x{_CONDITION} (?!lr)")
_PUSH = re.compile(r"(?:v?push\w*|v?stmdb\w* sp!,) \{(.*)\}")
_RESERVE = re.compile(r"sub\w* sp, (?:sp, )?#(\d+)|str\w* .*\[sp, #-(\d+)\]!")
_RESERVE_UNKNOWN = re.compile(r"(?!mov sp, r7$)\w+ sp, (?:sp, )?(?!sp,)[a-z]")
_WORD = re.compile(r"(?m)^ *([0-9a-f]+):\t\.word\t0x([0-9a-f]+)")
_LOAD_WORD = re.compile(r"\tldr\t(r\d), \[pc, #\d+\]\t[@;] \(([0-9a-f]+) ")
_LOAD_NUMBER = re.compile(r"(movs|lsls) (r\d), (?:\2, )?#(\d+)$")
_ADD_TO_STACK = re.compile(r"add sp, (r\d)$")
_WRITES_ONE = re.compile(r"(?!b|cb|pop|ldm|stm)\w+ (\w*)")
_PADDING = ("nop", "movs r0, r0")
_LEAVES = re.compile(r"bx? |udf |(?:pop|ldm|ldmia) .*pc\}|ldr pc,")
_ADDRESS_TAKEN = re.compile(r"R_ARM_(?:ABS32|THM_MOVW_ABS_NC) +(\S+)")


@dataclass
class _Function:
    name: str = ""
    frame: int | None = 0
    """None if its size is only known at run time."""
    branches: list[tuple[int, bool]] = field(default_factory=list)
    """Each target's address, and whether it is called."""
    uses_pointer: bool = False
    runs_on: bool = False

    def add(self, instruction: str) -> None:
        if branch := _BRANCH.match(instruction):
            self.branches.append((int(branch[2], 16), bool(branch[1])))
        elif _THROUGH_POINTER.match(instruction):
            self.uses_pointer = True
        elif _RESERVE_UNKNOWN.match(instruction):
            self.frame = None
        elif self.frame is not None:
            self.frame += _bytes_reserved(instruction)
        if instruction not in _PADDING:
            # On a Cortex-M0, a far jump within a function is a `bl`.
            jumps = instruction.startswith("bl ") and f"<{self.name}+" in instruction
            self.runs_on = not (jumps or _LEAVES.match(instruction))


def stack_bound(elf: Path) -> int | None:
    """Bytes, or None if the program may recurse or sizes a frame at run time."""
    functions = _functions(run_tool("objdump", "-d", "--no-show-raw-insn", elf))
    symbols = re.findall(r"(?m)^([0-9a-f]+) [tTW] (\S+)$", run_tool("nm", elf))
    relocations = run_tool("objdump", "-r", "-j.text", "-j.rodata", "-j.data", elf)
    taken = set(_ADDRESS_TAKEN.findall(relocations))
    pointed_at = {int(address, 16) for address, name in symbols if name in taken} & set(functions)
    entry = next(int(address, 16) for address, name in symbols if name == _ENTRY)

    reaches = _call_graph(functions, entry, pointed_at)
    try:
        callees_first = list(TopologicalSorter(reaches).static_order())
    except CycleError:
        return None
    depth: dict[int, int] = {}
    for start in callees_first:
        frame = functions[start].frame
        if frame is None:
            return None
        depth[start] = frame + max((depth[callee] for callee in reaches[start]), default=0)
    return depth[entry] + INTERRUPT_FRAME


def _functions(listing: str) -> dict[int, _Function]:
    functions: dict[int, _Function] = {}
    current = _Function()
    for line in _with_constants(listing):
        if label := _LABEL.fullmatch(line):
            current = functions[int(label[1], 16)] = _Function(label[2])
        elif instruction := _INSTRUCTION.match(line):
            current.add(f"{instruction[1]} {instruction[2]}".strip())
    return functions


def _with_constants(listing: str) -> Iterator[str]:
    """The listing's lines. A Cortex-M0 adds a large frame to `sp` from a register that it has just
    loaded with a constant, and that is rewritten as what it reserves."""
    words = {int(at, 16): int(value, 16) for at, value in _WORD.findall(listing)}
    known: dict[str, int] = {}
    for line in listing.splitlines():
        parsed = _INSTRUCTION.match(line)
        instruction = f"{parsed[1]} {parsed[2]}".strip() if parsed else ""
        number = _LOAD_NUMBER.match(instruction)
        if (load := _LOAD_WORD.search(line)) and int(load[2], 16) in words:
            known[load[1]] = words[int(load[2], 16)]
        elif number and number[1] == "movs":
            known[number[2]] = int(number[3])
        elif number and number[2] in known:
            known[number[2]] = (known[number[2]] << int(number[3])) % 2**32
        elif (added := _ADD_TO_STACK.match(instruction)) and added[1] in known:
            word = known[added[1]]
            line = f"0:\tsub\tsp, #{2**32 - word if word >= 2**31 else 0}"
        elif written := _WRITES_ONE.match(instruction):
            known.pop(written[1], None)
        else:
            known.clear()
        yield line


def _bytes_reserved(instruction: str) -> int:
    if reserved := _RESERVE.match(instruction):
        return int(reserved[1] or reserved[2])
    pushed = _PUSH.match(instruction)
    total = 0
    for registers in pushed[1].split(", ") if pushed else ():
        ends = [int(number) for number in re.findall(r"\d+", registers)] or [0]
        total += (ends[-1] - ends[0] + 1) * (8 if registers.startswith("d") else 4)
    return total


def _call_graph(
    functions: dict[int, _Function], entry: int, pointed_at: set[int]
) -> dict[int, set[int]]:
    """What each function can reach directly, for those that `entry` leads to."""
    starts = sorted(functions)
    reaches: dict[int, set[int]] = {}
    waiting = [entry]
    while waiting:
        start = waiting.pop()
        if start in reaches:
            continue
        function = functions[start]
        reached = reaches[start] = set(pointed_at) if function.uses_pointer else set()
        for target, called in function.branches:
            owner = starts[bisect_right(starts, target) - 1]
            if owner != start or (called and target == start):
                reached.add(owner)
        if function.runs_on:
            reached.update(starts[bisect_right(starts, start) :][:1])
        waiting.extend(reached)
    return reaches
