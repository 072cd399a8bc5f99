"""The call to acados_template.

It changes the working directory, prints, and reads the environment as it loads. So it runs in a
process of its own, in a scratch folder.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zonotube.codegen.acados import versions as acados_versions
from zonotube.codegen.acados.install import Installation
from zonotube.offline.design import Array
from zonotube.offline.errors import ToolError

PATIENCE = 300
"""Seconds that acados_template may take."""


@dataclass(frozen=True)
class Ocp:
    """A problem in acados's own names. `model` is a CasADi function of x, u and p."""

    name: str
    nodes: int
    model: Any
    parameters: Array
    cost: Mapping[str, Any]
    constraints: Mapping[str, Any]
    options: Mapping[str, Any]


def generate(installation: Installation, ocp: Ocp) -> dict[str, str]:
    """The solver's C sources and headers, by their relative paths."""
    with tempfile.TemporaryDirectory(prefix="zonotube-") as directory:
        output = Path(directory) / "generated"
        _run(installation, ocp, output)
        paths = [*output.glob(f"acados_solver_{ocp.name}.[ch]"), *output.glob("*/*.[ch]")]
        return {
            path.relative_to(output).as_posix(): path.read_text("utf-8") for path in sorted(paths)
        }


def _run(installation: Installation, ocp: Ocp, output: Path) -> None:
    # acados_template pastes these two paths into a shell command, so it gets plain names for them.
    package, renderer = output.with_name("acados_template"), output.with_name("t_renderer")
    package.symlink_to(installation.package)
    renderer.symlink_to(installation.renderer)
    environment = os.environ | {
        "ACADOS_SOURCE_DIR": str(installation.root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(package),
        "TERA_PATH": str(renderer),
    }
    try:
        done = subprocess.run(
            # Without -P, the casadi.py beside the program would hide CasADi.
            [sys.executable, "-P", acados_versions.__file__, str(output)],
            input=pickle.dumps(vars(ocp)),
            cwd=output.parent,
            env=environment,
            capture_output=True,
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired as error:
        raise ToolError(f"acados_template did not finish within {PATIENCE} s.") from error
    if done.returncode:
        said = (done.stderr.strip() or done.stdout.strip()).decode(errors="replace")
        reason = said.rpartition("\n")[2]
        raise ToolError(
            f"the acados in {installation.root} could not generate the solver: {reason}\n"
            "The tested build is the one that `zonotube setup acados` installs. "
            "It is used while ACADOS_SOURCE_DIR is unset."
        )
