"""All that differs between the versions of acados: in its C, and in acados_template.

Features are detected, never version numbers. This file is also the program that
`acados_process` runs, so it imports nothing of zonotube.
"""

from __future__ import annotations

import inspect
import pickle
import re
import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any


def c_calls(header: str) -> str:
    """C macros for the calls whose arguments have changed, to suit ocp_nlp_interface.h."""

    def takes(function: str, kind: str) -> bool:
        return bool(re.search(rf"\b(void|int)\s+{function}\s*\([^)]*\b{kind}\b", header))

    problem = "(c)->nlp_in, " if takes("ocp_nlp_out_set", "ocp_nlp_in") else ""
    config = "(c)->nlp_config, " if takes("ocp_nlp_get", "ocp_nlp_config") else ""
    result = "(c)->nlp_out, " if takes("ocp_nlp_constraints_model_set", "ocp_nlp_out") else ""
    return (
        "#define ZT_ACADOS_BOUND(c, node, field, values) \\\n"
        "    ocp_nlp_constraints_model_set((c)->nlp_config, (c)->nlp_dims, (c)->nlp_in, "
        f"{result}node, field, values)\n"
        "#define ZT_ACADOS_SET(c, node, field, values) \\\n"
        "    ocp_nlp_out_set((c)->nlp_config, (c)->nlp_dims, (c)->nlp_out, "
        f"{problem}node, field, values)\n"
        "#define ZT_ACADOS_REPORT(c, field, value) \\\n"
        f"    ocp_nlp_get({config}(c)->nlp_solver, field, value)"
    )


def export(template: Any, request: Mapping[str, Any], output: Path) -> None:
    """Have `template`, the acados_template package, write the C for an `acados_process.Ocp`."""
    ocp, model, nodes = template.AcadosOcp(), request["model"], request["nodes"]
    symbols = model.sx_in()
    fields = zip(model.name_in() + model.name_out(), symbols + model.call(symbols), strict=True)
    _assign(ocp.model, {"name": request["name"], **dict(fields)})
    _assign(ocp.cost, request["cost"])
    _assign(ocp.constraints, request["constraints"])
    _assign(ocp.solver_options, {**request["options"], "tf": float(nodes)})
    ocp.parameter_values = request["parameters"]
    if hasattr(ocp.solver_options, "N_horizon"):
        ocp.solver_options.N_horizon = nodes
    else:
        ocp.dims.N = nodes
    paths = getattr(ocp, "code_gen_options", None) or getattr(ocp, "code_gen_opts", ocp)
    paths.code_export_directory = str(output)
    ocp.name = request["name"]  # from 0.6.0 on, the solver is not named after the model
    generate = template.AcadosOcpSolver.generate
    if "json_file" in inspect.signature(generate).parameters:
        paths.json_file = str(output.with_suffix(".json"))
        generate(ocp, json_file=paths.json_file)
    else:
        generate(ocp)


def _assign(target: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        setattr(target, key, value)


if __name__ == "__main__":
    sys.path.insert(0, str(Path.cwd()))
    export(import_module("acados_template"), pickle.load(sys.stdin.buffer), Path(sys.argv[1]))
