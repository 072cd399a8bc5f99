"""The text of a generated project: one header, one source file and a CMakeLists.txt."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from zonotube import runtime
from zonotube.codegen.backend import Backend
from zonotube.codegen.emit import c_text
from zonotube.codegen.emit.constants import padded
from zonotube.codegen.online import signals, tables
from zonotube.codegen.online.kernel import KERNEL
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Box, Design, Signal

RUNTIME = Path(runtime.__file__).parent / "c"
_TAKEN_IN_CMAKE = {"all", "clean", "help", "install", "package", "test", "depend", "m", "c"}
_PLAN = "typedef struct ZT_API(qp_plan) zt_qp_plan;\n"
_UNSTAMPED = "@stamp@"
_INCLUDE = re.compile(r'^#include "([^"]+)"\n', re.MULTILINE)


def glue_names(name: str) -> dict[str, str]:
    """The macros that runtime/c/controller.h needs."""
    return {
        "ZT_HEADER": f"<{name}.h>",
        "ZT_API(x)": f"{name}_##x",
        "ZT_MACRO(x)": f"{name.upper()}_##x",
    }


def project_files(problem: Problem, backend: Backend) -> dict[str, str]:
    """Every file of the project, by its path there."""
    design, name = problem.design, c_text.c_prefix(problem.design.name)
    render = partial(c_text.render, name=name, design=design, problem=problem, backend=backend)
    parts = {"tables.h": tables.runtime_tables(problem), **backend.parts}
    parts |= {f"{other} kernel": kernel_for(other) for other in problem.kernels}
    names = {**glue_names(name), "ZT_HEADER": f'"{name}.h"'}
    header = render(
        "common/header.h.j2",
        NAME=name.upper(),
        summary=_summary(design),
        safe_input=c_text.initialiser(signals.safe_input(problem), problem.precision),
        padded=partial(padded, precision=problem.precision),
        stamp=_UNSTAMPED,
    )
    # The stamp ties the header to its source, for the compiler and for the linker.
    stamp = hashlib.sha256(header.encode()).hexdigest()[:8]
    source = render("common/source.c.j2", names=names, stamp=stamp)
    summary, guard, rest = header.partition("\n#ifndef ")
    files = {
        f"include/{name}.h": summary + guard + rest.replace(_UNSTAMPED, stamp),
        f"src/{name}.c": _amalgamate(source, parts),
        **backend.files,
    }
    target = f"{name}_controller" if name in _TAKEN_IN_CMAKE else name
    files["CMakeLists.txt"] = render(
        "common/CMakeLists.txt.j2", target=target, sources=compiled(files)
    )
    return files


def kernel_for(name: str) -> str:
    """The kernel once more, for a further problem: with `name` in place of `qp`."""
    text = _PLAN + "".join((RUNTIME / file).read_text("utf-8") for file in KERNEL)
    return re.sub(r"\b(zt_|ZT_API\()qp", rf"\1{name}", text).replace("ZT_QP", f"ZT_{name.upper()}")


def compiled(files: Mapping[str, str]) -> list[str]:
    return [path for path in files if path.startswith("src/") and path.endswith(".c")]


def _amalgamate(text: str, parts: Mapping[str, str]) -> str:
    """`text` with each of our own files in place of its first #include."""
    seen: set[str] = set()

    def expand(match: re.Match[str]) -> str:
        name = match[1]
        if name in seen:
            return ""
        if name not in parts and not (RUNTIME / name).is_file():
            return match[0]
        seen.add(name)
        content = parts[name] if name in parts else (RUNTIME / name).read_text("utf-8")
        return f"\n/* ---- {name} ---- */\n" + _INCLUDE.sub(expand, content)

    return re.sub(r"\n{3,}", "\n\n", _INCLUDE.sub(expand, text)).rstrip() + "\n"


def _summary(design: Design) -> list[str]:
    """The header's opening lines: the order of the signals, and what the promise rests on."""

    def ranges(array: str, signals: tuple[Signal, ...], box: Box) -> list[str]:
        return [
            f"{array}[{i}]  {signal.name}: {box.lower[i]:.9g} to {box.upper[i]:.9g} {signal.unit}"
            for i, signal in enumerate(signals)
        ]

    limits, observer = design.limits, design.observer
    lines = ranges("x" if observer is None else "state", design.states, limits.x)
    for index, output in enumerate(() if observer is None else observer.outputs):
        lines.append(f"x[{index}]  {output.name}: measured within {output.noise:.9g} {output.unit}")
    lines += ranges("d", design.disturbances, limits.d) + ranges("u", design.inputs, limits.u)
    if design.tracking is not None:
        tracked = tuple(design.states[i] for i in design.tracked)
        lines += ranges("setpoint", tracked, design.tracking.setpoints)
    lines += [
        f"{signal.name} changes by at most {signal.max_rate:.9g} in a second."
        for signal in design.inputs
        if signal.max_rate is not None
    ]
    lines += [row.text for row in (() if design.rows is None else design.rows.constraints)]
    if not design.certified:
        return [
            *lines,
            "",
            "This controller is a best effort. Nothing is proven, a state may leave its limits,",
            "and no step returns a certified status. The inputs keep their limits.",
        ]
    measured = "true state" if observer is None else "outputs"
    lines += [
        "",
        "After one certified step, every later state and input is within its limits, as long as",
        "the plant is linear, its noise and disturbances keep their bounds, and each step gets the",
        f"{measured} and has its input applied.",
    ]
    if design.noise.estimated:
        lines.append("This promise rests on an estimate of the noise bound.")
    return lines
