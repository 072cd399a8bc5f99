"""The programs to measure: the controller's back ends, the QP peers, and parts of the step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np

from zonotube.codegen.emit.c_text import literal, table
from zonotube.codegen.online.condensed import Condensed, condense, in_plan_variables
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.project import Project, generate
from zonotube.hil.bench import daqp
from zonotube.offline.design import Array
from zonotube.offline.errors import ToolError

C_FOLDER = Path(__file__).parent / "c"
ACCURACY = {"double": 1e-6, "single": 1e-5}
"""By how much a QP peer may break a scaled constraint. The native step may break none."""


@dataclass(frozen=True)
class Subject:
    """What implements zt_subject.h. `project` has sources only where the subject calls them."""

    project: Project
    sources: tuple[Path, ...]
    flags: tuple[str, ...] = ()
    version: str | None = None


@dataclass(frozen=True)
class Workshop:
    """Writes each subject's files under `folder`. `native` is the design's own project."""

    problem: Problem
    native: Project
    folder: Path
    progress: Callable[[str], None]

    def subject(self, name: str) -> Subject:
        """Raises ToolError, with the reason, for a solver that cannot take part."""
        stateless = C_FOLDER / "stateless.c"
        match name:
            case "native":
                return Subject(self.native, (C_FOLDER / "step.c",))
            case "monitor":
                return Subject(self.native, (C_FOLDER / "monitor.c", stateless))
            case "empty":
                return Subject(self._headers_only, (C_FOLDER / "empty.c", stateless))
            case "floor":
                return self._floor(stateless)
            case "daqp":
                return self._daqp()
            case "osqp":
                return self._osqp()
        problem = self.problem
        project = generate(problem.design, self.folder / name, name, problem.precision)
        return Subject(project, (C_FOLDER / "step.c",), ("-DZT_ALWAYS_SOLVE=1",))

    @property
    def _headers_only(self) -> Project:
        return replace(self.native, sources=())

    def _floor(self, stateless: Path) -> Subject:
        tube = self.problem.design.tube
        include = self._tables("floor", tube.normals / tube.bounds[:, None], 0.0, {}, {})
        return Subject(self._headers_only, (C_FOLDER / "floor.c", stateless), (include,))

    def _daqp(self) -> Subject:
        version = self._peer_version("daqp")
        folder = daqp.source_folder(version, self.progress)
        flags = [self._peer_tables("daqp", condense(self.problem)), f"-I{folder / 'include'}"]
        if self.problem.precision == "single":
            flags += ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
        sources = (C_FOLDER / "daqp_subject.c", *sorted(folder.glob("src/*.c")))
        return Subject(self._headers_only, sources, tuple(flags), version)

    def _osqp(self) -> Subject:
        version = self._peer_version("osqp")
        hessian, gradient, rows, lower, upper = in_plan_variables(self.problem)
        peer = Condensed(rows, lower, upper, np.eye(len(hessian)), np.zeros(len(hessian)))
        include, folder = self._peer_tables("osqp", peer), self.folder / "osqp" / "generated"
        _generate_osqp(2 * hessian, gradient, peer, self.problem.precision, folder)
        includes = (folder, folder / "inc" / "public", folder / "inc" / "private")
        sources = (C_FOLDER / "osqp_subject.c", folder / "workspace.c", *folder.glob("src/*.c"))
        flags = (include, *(f"-I{path}" for path in includes))
        return Subject(self._headers_only, sources, flags, version)

    def _peer_version(self, package: str) -> str:
        if self.problem.design.nonconvex:
            raise ToolError("it solves convex problems, and this design is not convex.")
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            raise ToolError(f"it is not installed. Run `pip install {package}`.") from None

    def _peer_tables(self, name: str, peer: Condensed) -> str:
        problem = self.problem
        scale = problem.design.scale.u
        first = slice(problem.states, problem.states + problem.inputs)
        arrays = {
            "rows": peer.rows,
            "lower": peer.lower,
            "upper": peer.upper,
            "solution_gain": peer.plan_gain[first] * scale[:, None],
        }
        macros = {
            "ROWS": len(peer.rows),
            "VARIABLES": peer.rows.shape[1],
            "ACCURACY": literal(ACCURACY[problem.precision], problem.precision),
        }
        normals = problem.target.tube.normals
        return self._tables(name, normals, peer.plan_offset[first] * scale, arrays, macros)

    def _tables(
        self,
        name: str,
        normals: Array,
        input_offset: Array | float,
        arrays: Mapping[str, Array],
        macros: Mapping[str, object],
    ) -> str:
        """Write the zt_tables.h that zt_affine.h reads, and return the flag that finds it."""
        design = self.problem.design
        reference = design.reference
        arrays = {
            "reference_x": reference.x,
            "columns": (normals / design.scale.x).T,
            "gain": design.gain,
            "feedforward": design.feedforward,
            "input_offset": reference.u - design.feedforward @ reference.d + input_offset,
            **arrays,
        }
        macros = {"TUBE_ROWS": len(normals), **macros}
        lines = [f"#define ZT_{key} {value}" for key, value in macros.items()]
        lines += [
            table(f"zt_{key}", values, self.problem.precision)
            for key, values in arrays.items()
            if values.size
        ]
        folder = self.folder / name
        folder.mkdir(exist_ok=True)
        (folder / "zt_tables.h").write_text("\n".join(lines) + "\n")
        return f"-I{folder}"


def _generate_osqp(
    hessian: Array, gradient: Array, peer: Condensed, precision: str, folder: Path
) -> None:
    """OSQP does best in the plan's own variables, which are scaled already.

    With `parameters="matrices"`, the generated solver keeps its adaptive step size.
    """
    import osqp
    import scipy.sparse

    accuracy = ACCURACY[precision]
    solver = osqp.OSQP()
    solver.setup(
        scipy.sparse.csc_matrix(np.triu(hessian)),
        gradient,
        scipy.sparse.csc_matrix(peer.rows),
        peer.lower,
        peer.upper,
        verbose=False,
        scaling=0,
        eps_abs=accuracy,
        eps_rel=accuracy,
        check_termination=5,
        check_dualgap=False,
    )
    options = {"parameters": "matrices", "extension_name": None, "use_float": precision == "single"}
    solver.codegen(str(folder), **options)
