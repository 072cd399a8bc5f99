"""The call to acados_template, and all that differs between the versions of acados.

acados_template changes the working directory, prints, and reads the environment as it loads. So it
runs in a process of its own, with this module as the program.
"""

from __future__ import annotations

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from zonotube.codegen.acados_install import Installation
from zonotube.offline.errors import ToolError

REQUEST = "request.pickle"
OUTPUT = "generated"
PATIENCE = 300
"""Seconds that acados_template may take."""


@dataclass(frozen=True)
class Ocp:
    """A problem in acados's own names. `model` maps x, u and p to the model's expressions."""

    model: ca.Function
    cost: Mapping[str, Any]
    constraints: Mapping[str, Any]
    options: Mapping[str, Any]


def generate(installation: Installation, name: str, nodes: int, ocp: Ocp) -> dict[str, str]:
    """The solver's C sources and headers, by their relative paths."""
    with tempfile.TemporaryDirectory(prefix="zonotube-") as directory:
        scratch = Path(directory)
        (scratch / REQUEST).write_bytes(pickle.dumps((name, nodes, vars(ocp))))
        _run_template(installation, scratch)
        output = scratch / OUTPUT
        paths = [*output.glob(f"acados_solver_{name}.[ch]"), *output.glob(f"{name}_*/*.[ch]")]
        return {path.relative_to(output).as_posix(): path.read_text() for path in sorted(paths)}


def c_calls(installation: Installation) -> str:
    """C macros for the two calls whose arguments have changed, to suit the installed header."""
    header = (installation.root / "include" / "acados_c" / "ocp_nlp_interface.h").read_text()

    def takes(function: str, kind: str) -> bool:
        return bool(re.search(rf"\bvoid\s+{function}\s*\([^)]*\b{kind}\b", header))

    problem = "(c)->nlp_in, " if takes("ocp_nlp_out_set", "ocp_nlp_in") else ""
    config = "(c)->nlp_config, " if takes("ocp_nlp_get", "ocp_nlp_config") else ""
    return (
        "#define ZT_ACADOS_SET(c, node, field, values) ocp_nlp_out_set( \\\n"
        f"    (c)->nlp_config, (c)->nlp_dims, (c)->nlp_out, {problem}node, field, values)\n"
        "#define ZT_ACADOS_REPORT(c, field, value) ocp_nlp_get( \\\n"
        f"    {config}(c)->nlp_solver, field, value)"
    )


def link_flags(library: Path) -> tuple[str, ...]:
    """The old kind of rpath also serves the libraries that libacados itself needs."""
    inherited = ("-Wl,--disable-new-dtags",) if sys.platform == "linux" else ()
    return (f"-L{library}", f"-Wl,-rpath,{library}", *inherited, "-lacados", "-lhpipm", "-lblasfeo")


def _run_template(installation: Installation, scratch: Path) -> None:
    # acados_template pastes these two paths into a shell command, so it gets plain names for them.
    (scratch / "acados_template").symlink_to(installation.package)
    (scratch / "t_renderer").symlink_to(installation.renderer)
    environment = os.environ | {
        "ACADOS_SOURCE_DIR": str(installation.root),
        "ACADOS_PYTHON_INTERFACE_PATH": str(scratch / "acados_template"),
        "TERA_PATH": str(scratch / "t_renderer"),
    }
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__],
            cwd=scratch,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired as error:
        raise ToolError(f"acados_template did not finish within {PATIENCE} s.") from error
    if done.returncode:
        reason = (done.stderr.strip() or done.stdout.strip()).rpartition("\n")[2]
        raise ToolError(
            f"the acados in {installation.root} could not generate the solver: {reason}\n"
            "The build that `zonotube setup acados` installs is the tested one; "
            "it is used while ACADOS_SOURCE_DIR is unset."
        )


def _export(name: str, nodes: int, parts: Mapping[str, Any]) -> None:
    template = import_module("acados_template")
    ocp, model = template.AcadosOcp(), parts["model"]
    symbols = model.sx_in()
    fields = [*model.name_in(), *model.name_out()]
    ocp.model.name = name
    _assign(ocp.model, dict(zip(fields, [*symbols, *model.call(symbols)], strict=True)))
    _assign(ocp.cost, parts["cost"])
    _assign(ocp.constraints, parts["constraints"])
    _assign(ocp.solver_options, {**parts["options"], "tf": float(nodes)})
    ocp.parameter_values = np.ones(ocp.model.p.numel())
    if hasattr(ocp.solver_options, "N_horizon"):
        ocp.solver_options.N_horizon = nodes
    else:
        ocp.dims.N = nodes
    holders = [
        getattr(ocp, key) for key in ("code_gen_options", "code_gen_opts") if hasattr(ocp, key)
    ]
    (holders or [ocp])[0].code_export_directory = str(Path(OUTPUT).absolute())
    template.AcadosOcpSolver.generate(ocp, json_file=str(Path("ocp.json").absolute()))


def _assign(target: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        setattr(target, key, value)


if __name__ == "__main__":
    _export(*pickle.loads(Path(REQUEST).read_bytes()))
