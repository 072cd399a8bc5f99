"""The programs to measure: the controller's back ends, the QP peers, and parts of the step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np

from zonotube.codegen.emit.c_text import literal, table
from zonotube.codegen.online.condensed import condense, in_plan_variables
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.project import Project, generate
from zonotube.hil.bench import daqp
from zonotube.hil.bench.peers import PeerQP, own_problem, plain_mpc, settled_state
from zonotube.hil.bench.results import PLAIN
from zonotube.offline.design import Array, entry_matrix
from zonotube.offline.errors import ToolError

C_FOLDER = Path(__file__).parent / "c"
_HANDED = C_FOLDER / "handed.c"
_STATELESS = (C_FOLDER / "stateless.c", _HANDED)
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
        match name:
            case "native":
                return self._own(self.native)
            case "monitor":
                return Subject(self.native, (C_FOLDER / "monitor.c", *_STATELESS))
            case "empty":
                return Subject(self._headers_only, (C_FOLDER / "empty.c", *_STATELESS))
            case "floor":
                return self._floor()
            case "daqp" | "daqp_plain":
                return self._daqp(name)
            case "osqp":
                return self._osqp()
        problem = self.problem
        project = generate(problem.design, self.folder / name, name, problem.precision)
        return self._own(project, "-DZT_ALWAYS_SOLVE=1")

    @property
    def _headers_only(self) -> Project:
        return replace(self.native, sources=())

    def _own(self, project: Project, *flags: str) -> Subject:
        """A generated controller, with the tables of zt_own.h."""
        design, n = self.problem.design, len(self.problem.design.states)
        macros = {"CELLS": len(design.cells), "WINDOW": 0, "RATES": 0}
        arrays: dict[str, Array] = {}
        if design.observer is not None:
            macros["WINDOW"] = design.observer.window
        if design.cells or design.observer or design.planner:
            lacking = entry_matrix(design.states, design.cells, design.scale.x)
            lacking[:n] = 0.0
            arrays = {"reference": design.reference.x, "inverse_scale": 1 / design.scale.x}
            arrays |= {"lacking": lacking.max(axis=1), "source": 1.0 * lacking.argmax(axis=1)}
        rated = [j for j, signal in enumerate(design.inputs) if signal.max_rate is not None]
        if rated:
            held = [None if cell.keep else cell.source for cell in design.cells]
            last = [n + held.index(design.inputs[j].name) for j in rated]
            macros["RATES"] = len(rated)
            arrays |= {"rated": np.array(rated, float), "last": np.array(last, float)}
        return Subject(
            project, (C_FOLDER / "step.c",), (self._header("own", arrays, macros), *flags)
        )

    def _floor(self) -> Subject:
        problem, plan, settled = self.problem, self.problem.plan, self.problem.settled
        law = PeerQP(
            rows=np.zeros((len(settled.lower), 0)),
            lower=settled.lower,
            upper=settled.upper,
            slopes=settled.normals @ settled_state(problem),
            taken=plan.states,
            offset=np.zeros(problem.inputs),
            law=plan.loop.K,
            effect=np.zeros((problem.inputs, 0)),
            F=plan.loop.F,
        )
        sources = (C_FOLDER / "floor.c", *_STATELESS)
        return Subject(self._headers_only, sources, (self._tables("floor", law),))

    def _daqp(self, name: str) -> Subject:
        version, problem = self._peer_version("daqp"), self.problem
        folder = daqp.source_folder(version, self.progress)
        qp = (
            plain_mpc(problem)
            if name == PLAIN
            else own_problem(problem.plan, condense(problem.plan))
        )
        flags = [self._tables(name, qp), f"-I{folder / 'include'}"]
        if problem.precision == "single":
            flags += ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
        sources = (C_FOLDER / "daqp_subject.c", _HANDED, *sorted(folder.glob("src/*.c")))
        return Subject(self._headers_only, sources, tuple(flags), version)

    def _osqp(self) -> Subject:
        version = self._peer_version("osqp")
        hessian, gradient, condensed = in_plan_variables(self.problem.plan)
        qp, folder = own_problem(self.problem.plan, condensed), self.folder / "osqp" / "generated"
        include = self._tables("osqp", qp)
        _generate_osqp(2 * hessian[:, : len(hessian)], gradient, qp, self.problem.precision, folder)
        includes = (folder, folder / "inc" / "public", folder / "inc" / "private")
        generated = (folder / "workspace.c", *folder.glob("src/*.c"))
        flags = (include, *(f"-I{path}" for path in includes))
        sources = (C_FOLDER / "osqp_subject.c", _HANDED, *generated)
        return Subject(self._headers_only, sources, flags, version)

    def _peer_version(self, package: str) -> str:
        if self.problem.design.nonconvex:
            raise ToolError("it solves convex problems, and this design is not convex.")
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            raise ToolError(f"it is not installed. Run `pip install {package}`.") from None

    def _tables(self, name: str, qp: PeerQP) -> str:
        """The header that zt_affine.h reads, in user units."""
        problem, design = self.problem, self.problem.design
        reference, scale, count = design.reference, design.scale, qp.slopes.shape[1]
        steady = np.zeros(qp.taken - problem.entries)
        sizes = np.r_[scale.x, steady + 1, scale.d][:count]
        moving = int(np.flatnonzero(qp.slopes.any(axis=1)).max(initial=0)) + 1
        feedforward = qp.F * scale.u[:, None] / scale.d
        arrays = {
            "reference": np.r_[reference.x, steady, reference.d][:count],
            "columns": (qp.slopes[:moving] / sizes).T,
            "gain": qp.law * scale.u[:, None] / sizes[: qp.taken],
            "feedforward": feedforward,
            "input_offset": reference.u - feedforward @ reference.d + qp.offset * scale.u,
            "rows": qp.rows,
            "lower": qp.lower,
            "upper": qp.upper,
            "solution_gain": qp.effect * scale.u[:, None],
        }
        macros = {
            "TAKEN": qp.taken,
            "PARAMETERS": count,
            "MOVING_ROWS": moving,
            "ROWS": len(qp.rows),
            "VARIABLES": qp.rows.shape[1],
            "ACCURACY": literal(ACCURACY[problem.precision], problem.precision),
        }
        return self._header(name, arrays, macros)

    def _header(self, name: str, arrays: Mapping[str, Array], macros: Mapping[str, object]) -> str:
        """Write a subject's zt_tables.h, and return the flag that finds it."""
        lines = [f"#define ZT_{key} {value}" for key, value in macros.items()]
        lines += [
            table(f"zt_{key}", values, self.problem.precision)
            for key, values in arrays.items()
            if values.size
        ]
        folder = self.folder / name
        folder.mkdir(exist_ok=True)
        (folder / "zt_tables.h").write_text("\n".join(lines) + "\n", "utf-8")
        return f"-I{folder}"


def _generate_osqp(
    hessian: Array, gradient: Array, peer: PeerQP, precision: str, folder: Path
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
