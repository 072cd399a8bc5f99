"""The text of a generated project: one header, one source file and a CMakeLists.txt."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from zonotube import runtime
from zonotube.codegen.backend import Backend
from zonotube.codegen.emit import c_text, tables
from zonotube.codegen.emit.constants import padded
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Design, Signal

RUNTIME = Path(runtime.__file__).parent / "c"
_TAKEN_IN_CMAKE = {"all", "clean", "help", "install", "package", "test", "depend", "m", "c"}
_INCLUDE = re.compile(r'^#include "([^"]+)"\n', re.MULTILINE)


def glue_names(name: str) -> dict[str, str]:
    """The macros that runtime/c/controller.h needs."""
    return {"ZT_HEADER": f"<{name}.h>", "ZT_PREFIX": name, "ZT_MACRO_PREFIX": name.upper()}


def project_files(problem: Problem, backend: Backend) -> dict[str, str]:
    """Every file of the project, by its path there."""
    design, name = problem.design, c_text.c_prefix(problem.design.name)
    render = partial(c_text.render, name=name, design=design, problem=problem, backend=backend)
    parts = {"tables.h": tables.runtime_tables(problem), **backend.parts}
    names = {**glue_names(name), "ZT_HEADER": f'"{name}.h"'}
    files = {
        f"include/{name}.h": render(
            "common/header.h.j2",
            NAME=name.upper(),
            summary=_summary(design),
            safe_input=c_text.initialiser(tables.safe_input(problem), problem.precision).replace(
                "\n", ""
            ),
            padded=partial(padded, precision=problem.precision),
        ),
        f"src/{name}.c": _amalgamate(render("common/source.c.j2", names=names), parts),
        **backend.files,
    }
    target = f"{name}_controller" if name in _TAKEN_IN_CMAKE else name
    files["CMakeLists.txt"] = render(
        "common/CMakeLists.txt.j2", target=target, sources=compiled(files)
    )
    return files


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

    def describe(array: str, index: int, signal: Signal, lower: float, upper: float) -> str:
        return f"{array}[{index}]  {signal.name}: {lower:.9g} to {upper:.9g} {signal.unit}"

    groups = (
        ("x", design.states, design.limits.x),
        ("d", design.disturbances, design.limits.d),
        ("u", design.inputs, design.limits.u),
    )
    lines = [
        describe(array, index, *row)
        for array, signals, box in groups
        for index, row in enumerate(zip(signals, box.lower, box.upper, strict=True))
    ]
    lines += [
        "",
        "After one certified step, every later state and input is within its limits, as long as",
        "the plant is linear, its noise and disturbances keep their bounds, and each step gets the",
        "true state and has its input applied.",
    ]
    if design.noise.estimated:
        lines.append("This promise rests on an estimate of the noise bound.")
    return lines
