"""What both exports share: the controller's C, the signals' ranges, templates and the zip."""

from __future__ import annotations

import io
import time
import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from zonotube.codegen.emit.c_text import c_prefix, comment, literal
from zonotube.codegen.native.solver import backend
from zonotube.codegen.project import pose
from zonotube.codegen.sources import RUNTIME, glue_names, project_files
from zonotube.offline.design import Array, Design, Precision, write_atomically
from zonotube.offline.errors import SpecError

Files = Mapping[str, str | bytes]

GLUE = "zt_controller.h"
"""runtime/c/controller.h, under a name that no controller's own header can have."""

_EARLIEST = (1980, 1, 1, 0, 0, 0)
"""Of a zip. A computer without a clock starts before it."""


def controller_files(design: Design, precision: Precision) -> dict[str, str]:
    """NAME.h and NAME.c, with the native solver."""
    problem = pose(design, precision)
    files = project_files(problem, backend(problem))
    return {Path(path).name: text for path, text in files.items() if path.endswith((".c", ".h"))}


def glue(design: Design, header: str, **macros: object) -> str:
    """The text of GLUE, with what a build would define. `header` is as #include takes it."""
    names = {**glue_names(c_prefix(design.name)), "ZT_HEADER": header, **macros}
    defines = "".join(f"#define {name} {value}\n" for name, value in names.items())
    return defines + "\n" + (RUNTIME / "controller.h").read_text("utf-8")


def glued(source: Path) -> str:
    """One of our C files, made to include GLUE."""
    return source.read_text("utf-8").replace('#include "controller.h"', f'#include "{GLUE}"')


def measured_at(design: Design, states: Array) -> Array:
    """What a step takes when the plant is at these states, or at each row of them."""
    x = states[..., : len(design.states)]
    return x if design.observer is None else x @ design.observer.C[:, : x.shape[-1]].T


def setpoints(design: Design) -> Array:
    return np.array([design.states[i].setpoint for i in design.tracked], np.float64)


def promise(design: Design) -> str:
    if not design.certified:
        return "Best effort: nothing proves that it keeps its limits."
    estimate = " That rests on an estimate of the noise." * design.noise.estimated
    return (
        f"After one certified step it keeps its limits, while the plant fits its model.{estimate}"
    )


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def c_string(text: str) -> str:
    """A C string literal. All but plain ASCII is in octal, so nothing in it can act as C."""
    plain = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode()) + '"'


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=comment, literal=literal, c_string=c_string, line=one_line)
    return environment


def check_destination(path: Path) -> None:
    """An export replaces an earlier one, and no other file."""
    if path.is_dir():
        raise SpecError(f"{path} is a folder. -o names the file to write.")
    if path.exists() and not (path.is_file() and zipfile.is_zipfile(path)):
        raise SpecError(f"{path} exists, and is not an export. Choose another file with -o.")


def write_zip(path: Path, files: Files) -> None:
    """The files are dated now, as build tools take a file with the same date for the same."""
    check_destination(path)
    content, now = io.BytesIO(), max(time.localtime()[:6], _EARLIEST)
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            entry = zipfile.ZipInfo(name, now)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    write_atomically(path, content.getvalue())
