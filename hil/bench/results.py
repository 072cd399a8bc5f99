"""What a benchmark found, and its JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonotube.codegen.online.condensed import condense
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.project import pose
from zonotube.offline.design import Array, Design, Precision, Slabs

WORKLOADS = ("closed_loop", "jumps")
PARTS = {
    "floor": ("floor", "settled"),
    "settled": ("native", "settled"),
    "monitor": ("monitor", "settled"),
    "monitor_jumps": ("monitor", "jumps"),
}
"""The subject and the workload behind each part of the step."""
PLAIN = "daqp_plain"
"""The peer that solves another problem: MPC with no tube and no terminal set."""
SOLVERS = ("native", "daqp", PLAIN, "osqp", "casadi", "acados")
AGREEMENT = {"double": 1e-4, "single": 1e-2}
"""On a convex design, inputs that differ by more than this share of their range disagree."""


@dataclass(frozen=True)
class Trace:
    """One subject on one workload, a row for each step. `cost` is in ns or in instructions.

    `x` is z in user units, and `target` is θ. Each of `passes` is the time of a whole pass over its
    steps. There are none where instructions are counted.
    """

    x: Array
    target: Array
    u: Array
    cost: Array
    solved: NDArray[np.bool_]
    passes: tuple[float, ...] = ()

    @classmethod
    def parse(cls, records: bytes, problem: Problem) -> Trace:
        """From an array of `zt_record`."""
        design, real = problem.design, "f8" if problem.precision == "double" else "f4"
        n = len(design.loop.A)
        sizes = {"x": n, "target": problem.plan.states - n}
        sizes |= {"y": len(design.measured), "u": len(design.inputs)}
        layout = [(name, real, (size,)) for name, size in sizes.items()]
        rows = np.frombuffer(records, dtype=np.dtype([*layout, ("cost", "f4"), ("solved", "i4")]))
        x, target, u, cost = (
            rows[name].astype(np.float64) for name in ("x", "target", "u", "cost")
        )
        return cls(x, target, u, cost, rows["solved"] != 0)

    def part(self, start: int, count: int) -> Trace:
        rows = slice(start, start + count)
        return Trace(
            self.x[rows], self.target[rows], self.u[rows], self.cost[rows], self.solved[rows]
        )

    def statistics(self) -> dict[str, float]:
        return {
            "pass": float(np.median(self.passes) if self.passes else self.cost.mean()),
            "mean": float(self.cost.mean()),
            "median": float(np.median(self.cost)),
            "p99": float(np.quantile(self.cost, 0.99, method="higher")),
            "max": float(self.cost.max()),
        }


Traces = Mapping[tuple[str, str], Trace]
"""By subject and workload."""


@dataclass(frozen=True)
class WorstCase:
    """Instructions of a step that runs to the iteration cap, extrapolated from counted steps.

    `iteration_cap` is the solver's cap plus the recovery's.
    """

    iteration_cap: int
    outside_iterations: int
    dearest_iteration: int
    largest_observed: int
    most_iterations: int

    @property
    def at_cap(self) -> int:
        return self.outside_iterations + self.iteration_cap * self.dearest_iteration


@dataclass(frozen=True)
class Results:
    """`overhead` is the cost of an empty step; it has been taken off every trace."""

    design: Design
    precision: Precision
    target: str | None
    traces: Traces
    overhead: float
    skipped: Mapping[str, str]
    setting: Mapping[str, Any] = field(default_factory=dict)
    worst_case: WorstCase | None = None

    @property
    def unit(self) -> str:
        return "instructions" if self.target else "ns"

    @property
    def solvers(self) -> tuple[str, ...]:
        return tuple(name for name in SOLVERS if (name, WORKLOADS[0]) in self.traces)

    def check(self, solver: str, workload: str) -> dict[str, Any]:
        """How a solver's answers compare with the native ones.

        A nonconvex design has several local optima, and plain MPC is another problem, so there the
        closed loop's cost is compared. So it is for a QP peer of a planner, which has the true
        state and no filter.
        """
        trace, native = self.traces[solver, workload], self.traces["native", workload]
        found: dict[str, Any] = {"steps": len(trace.u), "failed": int((~trace.solved).sum())}
        others = (PLAIN,) if self.design.planner is None else (PLAIN, "daqp", "osqp")
        if self.design.nonconvex is None and solver not in others:
            limits = self.design.limits.u
            errors = np.abs(trace.u - native.u) / (limits.upper - limits.lower)
            worst = np.nan_to_num(errors[trace.solved], nan=1.0).max(axis=1)
            found["max_input_error"] = float(worst.max(initial=0.0))
            found["disagreed"] = int((worst > AGREEMENT[self.precision]).sum())
        elif workload == "closed_loop":
            found["cost_ratio"] = self._stage_cost(trace) / self._stage_cost(native)
        return found

    def _stage_cost(self, trace: Trace) -> float:
        design, cost = self.design, self.design.cost
        x, u = trace.x - design.home.x, trace.u - design.home.u
        if design.planner is not None:  # `cost` is the fallback's
            signals, values = (*design.states, *design.inputs), np.c_[x[:, : len(design.states)], u]
            return float((values**2 @ [signal.weight for signal in signals]).sum())
        x, u = x / design.scale.x, u / design.scale.u
        return float((x**2 @ cost.state + u**2 @ cost.input + np.abs(u) @ cost.absolute).sum())

    @cached_property
    def _needs_no_solve(self) -> Slabs:
        problem = pose(self.design, self.precision)
        if self.design.planner is None:
            return problem.settled
        qp = condense(problem.plan)
        return Slabs(-qp.slopes, qp.lower, qp.upper)

    def unsettled_median(self, solver: str, workload: str) -> float:
        """The median over the states that are not settled: no back end can skip its solver."""
        trace, design = self.traces[solver, workload], self.design
        settled = self._needs_no_solve
        values = np.hstack([(trace.x - design.reference.x) / design.scale.x, trace.target])
        values = values @ settled.normals.T
        outside = ((values < settled.lower) | (values > settled.upper)).any(axis=1)
        return float(np.median(trace.cost[outside])) if outside.any() else 0.0

    def _entry(self, solver: str, workload: str) -> dict[str, Any]:
        unsettled = {
            f"unsettled_median_{self.unit}": round(self.unsettled_median(solver, workload), 1)
        }
        return self._figures(solver, workload) | unsettled | self.check(solver, workload)

    def _figures(self, subject: str, workload: str) -> dict[str, float]:
        statistics = self.traces[subject, workload].statistics()
        return {f"{name}_{self.unit}": round(value, 1) for name, value in statistics.items()}

    def summary(self) -> dict[str, Any]:
        """The content of bench.json."""
        content = {
            "design": self.design.name,
            "horizon": self.design.horizon,
            "precision": self.precision,
            "target": self.target,
            **self.setting,
            f"overhead_{self.unit}": round(self.overhead, 1),
            "solvers": {
                solver: {workload: self._entry(solver, workload) for workload in WORKLOADS}
                for solver in self.solvers
            },
            "parts": {part: self._figures(*source) for part, source in PARTS.items()},
            "skipped": dict(self.skipped),
        }
        if self.worst_case:
            content["worst_case"] = vars(self.worst_case) | {"at_cap": self.worst_case.at_cap}
        return content
