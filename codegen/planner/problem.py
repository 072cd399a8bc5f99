"""A design with a planner. The back ends solve the planner's problem, and the filter is native."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.constraints import shrunk
from zonotube.codegen.online.growing import GrowingProblem
from zonotube.codegen.online.kernel import KERNEL, add_kernel
from zonotube.codegen.online.plan import PlanProblem, Stagewise
from zonotube.codegen.online.target import add_held, add_setpoints
from zonotube.codegen.planner.aim import FARTHEST_SETPOINT, add_aim, nearest_problem
from zonotube.codegen.planner.fallback import Fallback
from zonotube.codegen.planner.planner import Planning
from zonotube.offline.design import Slabs


class PlannedProblem(GrowingProblem):
    """Of the growing tube it keeps the sets that the monitor tests."""

    @cached_property
    def planning(self) -> Planning:
        design = self.design
        assert design.planner is not None
        return Planning(design.planner, design.loop, design.horizon, self.precision)

    @cached_property
    def fallback(self) -> Fallback:
        return Fallback(self.design, self.precision)

    @cached_property
    def kernel(self) -> PlanProblem:
        return self.planning.problem

    @cached_property
    def plan(self) -> Stagewise:
        return self.kernel.stagewise(self.planning.loop, self.planning.row_map)

    @cached_property
    def kernels(self) -> dict[str, PlanProblem]:
        found = {} if self.design.filter is None else {"fallback": self.fallback.kernel}
        if self.inputs > 1:
            found["nearest"] = nearest_problem(self.planning.planner.target, self.precision)
        return found

    @property
    def sources(self) -> tuple[str, ...]:
        return (
            *(*KERNEL, *(f"{name} kernel" for name in self.kernels)),
            *("estimate/loads.c", "plan/aim.c", "guard/actuator.c"),
            *("monitor/convex.h", "monitor/theta.c", "monitor/monitor.c", "interface.c"),
            *("plan/planner.c", "filter/filter.c" if self.design.filter else "filter/none.c"),
            "step.c",
        )

    def iterations(self, solver: int) -> int:
        """The planner and its target have half of them, if there is a filter."""
        caps = {name: plan.iterations for name, plan in self.kernels.items()}
        planner = solver + caps.get("nearest", 0)
        return 2 * max(planner, caps["fallback"]) if self.design.filter else planner

    @property
    def recovery_iterations(self) -> int:
        return 0

    @property
    def screen(self) -> Slabs:
        """A certified plant may be anywhere within its limits."""
        n = len(self.design.states)
        limits = shrunk(self.limits, -self.design.rounding.state)
        return self.outer(Slabs(np.eye(n), limits.lower[:n], limits.upper[:n]))

    def add_planning(self, tables: Tables) -> None:
        design, tracking = self.design, self.design.tracking
        add_kernel(tables, self.kernel)
        self.planning.add_tables(tables)
        add_setpoints(tables, self, FARTHEST_SETPOINT)
        add_aim(tables, self.planning.planner.target, list(design.tracked))
        nothing = Slabs(np.zeros((0, 0)), np.zeros(0), np.zeros(0))
        add_held(tables, self, tracking.held if tracking else nothing)
        steady = tracking.steady[: self.entries] if tracking else np.zeros((self.entries, 0))
        nearest = design.filter.nearest if design.filter else np.linalg.pinv(steady)
        tables.array("theta_by_state", np.reshape(nearest, steady.T.shape))
        if design.filter is not None:
            self.fallback.add_planning(tables)
