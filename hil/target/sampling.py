"""What a controller's steps cost on a board's core, counted under QEMU on a sample of states."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zonotube.codegen.emit.c_text import table
from zonotube.codegen.project import Project
from zonotube.hil.target.boards import Board, find_board
from zonotube.hil.target.cross import TARGET
from zonotube.hil.target.emulator import run_program
from zonotube.offline.design import Array, Design

_STAND_IN = "mps2-an500"
"""It runs the code of any core up to the Cortex-M7, and has memory to spare."""
_REACHES = np.geomspace(0.03, 1.05, 24)
"""How far each run starts from the reference, as a share of the way to the limits."""
_RUN_LENGTH = 8


class StepCosts(NamedTuple):
    """The most instructions seen in `steps` steps. They are samples, and no bounds.

    `stretch` lies between two polls of the deadline, and `tail` after the poll that says late.
    """

    steps: int
    certified: int
    any: int
    stretch: int
    tail: int


def sample_steps(design: Design, project: Project, board: Board) -> StepCosts:
    """Raises ToolError where QEMU is missing, or cannot run that core's code."""
    core = tuple(flag for flag in board.flags if flag.startswith(("-m", "-O", "-f")))
    stand_in = find_board(_STAND_IN).model_copy(update={"flags": core})
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        Path(scratch, "zt_runs.h").write_text(_runs_header(design, project), "utf-8")
        includes = (f"-I{folder}" for folder in (scratch, *project.include_dirs))
        flags = [*includes, *project.compile_flags, *project.glue_flags]
        output = run_program(stand_in, [TARGET / "timing.c", *project.sources], flags)
    return StepCosts(*np.frombuffer(output, "<u4").tolist())


def _runs_header(design: Design, project: Project) -> str:
    rng = np.random.default_rng(0)
    model, observer, runs = design.model, design.observer, len(_REACHES)
    n, order = len(design.states), len(design.reference.x)
    d = rng.uniform(design.limits.d.lower, design.limits.d.upper, (runs, len(design.disturbances)))
    sensors = np.eye(n) if observer is None else observer.C
    tables = {
        "model_a": model.A,
        "model_b": model.B,
        "model_c": np.pad(sensors, ((0, 0), (0, order - sensors.shape[1]))),
        "resting_input": design.reference.u,
        "starts": _starts(design, rng),
        "pushes": d @ model.E.T + model.c,
        # C has no empty arrays.
        "disturbances": np.pad(d, ((0, 0), (0, 1))),
        "setpoints": np.pad(_setpoints(design, rng), ((0, 0), (0, 1))),
    }
    sizes = {
        "ORDER": order,
        "RUNS": runs,
        "RUN_LENGTH": _RUN_LENGTH,
        "SETTLING": f"(ZT_MACRO(WARM_UP) + {0 if observer is None else observer.window})",
    }
    lines = [f"#define ZT_{name} {size}" for name, size in sizes.items()]
    lines += [table(f"zt_{name}", values, project.precision) for name, values in tables.items()]
    return "\n".join([*lines, ""])


def _starts(design: Design, rng: np.random.Generator) -> Array:
    """The spec's own start, if it has one, and then states ever farther out. Cells are at rest."""
    n, reference, box = len(design.states), design.reference.x, design.limits.x
    corners = np.where(rng.random((len(_REACHES), n)) < 0.5, box.lower[:n], box.upper[:n])
    reach = _REACHES[:, None] * rng.uniform(0.5, 1, corners.shape)
    starts: Array = np.tile(reference, (len(_REACHES), 1))
    starts[:, :n] += reach * (corners - reference[:n])
    if design.plant.x0 is not None and design.plant.C is None:
        starts[0, :n] = design.plant.x0[:n]
    return starts


def _setpoints(design: Design, rng: np.random.Generator) -> Array:
    """With tracking, every other run heads for another setpoint than the design's."""
    setpoints: Array = np.tile(design.home.x[list(design.tracked)], (len(_REACHES), 1))
    if design.tracking is not None:
        held = design.tracking.setpoints
        setpoints[1::2] = rng.uniform(held.lower, held.upper, setpoints[1::2].shape)
    return setpoints
