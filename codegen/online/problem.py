"""A Design in one precision, as the runtime and every back end consume it.

All values are scaled. A plan's state is s = [z; θ], where θ is empty without tracking, and a step
hands the solver x = [z; the target θ]. Each tube has its own kind of Problem, and `project.pose`
chooses it. Nothing else asks which one it has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.constraints import Constraints, shrunk
from zonotube.codegen.online.plan import PlanProblem, Stagewise, design_rows
from zonotube.codegen.online.precision import LARGEST, UNIT_ROUNDOFF, check_precision
from zonotube.codegen.online.region import RegionMap, region_map
from zonotube.offline.design import Array, Box, Design, FreeSpace, Precision, Slabs
from zonotube.offline.errors import NotCertifiable


@dataclass(frozen=True)
class Problem(ABC):
    """What both tubes share, and what each provides."""

    design: Design
    precision: Precision = "double"

    def __post_init__(self) -> None:
        check_precision(self.design, self.precision)

    @cached_property
    @abstractmethod
    def plan(self) -> Stagewise:
        """The convex problem that a back end solves."""

    @cached_property
    @abstractmethod
    def settled(self) -> Slabs:
        """Inner: the states whose optimal plan is zero, and valid."""

    @property
    @abstractmethod
    def widest(self) -> tuple[Box, Box]:
        """The widest checked bounds of any stage, on the input and on z."""

    @property
    @abstractmethod
    def tube_sources(self) -> tuple[str, ...]:
        """The files of runtime/c with the kernel for `plan`, and with all of guard/tube.h."""

    @abstractmethod
    def add_planning(self, tables: Tables) -> None:
        """The tables of those, of the target and of recovery."""

    @property
    def sources(self) -> tuple[str, ...]:
        """The files of runtime/c that take a step on from its z."""
        return (
            "estimate/target.c" if self.design.tracking else "estimate/fixed_target.c",
            "rigid/free_space.c" if self.spaces else "monitor/convex.h",
            *("guard/tube.h", *self.tube_sources, "plan/recovery.c", "guard/actuator.c"),
            *("monitor/monitor.c", "interface.c", "guard/step.c"),
        )

    @property
    def kernels(self) -> dict[str, PlanProblem]:
        """The problems beside `plan`, by their names in C."""
        return {}

    def iterations(self, solver: int) -> int:
        """The cap on a whole step's iterations, given that on the back end's."""
        return solver

    @property
    def screen(self) -> Slabs | None:
        """Outer: where `may_meet` takes a certified plant to be, if not in the envelope."""
        return None

    @property
    def kept_states(self) -> int:
        """How many of its states a plan holds."""
        return 1

    @property
    def has_settled_cube(self) -> bool:
        """Whether the monitor tests `settled` through a cube inside it."""
        return False

    @property
    def states(self) -> int:
        """The length of s."""
        return len(self.design.plan_loop.A)

    @property
    def entries(self) -> int:
        """The length of z."""
        return len(self.design.loop.A)

    @property
    def inputs(self) -> int:
        return len(self.design.inputs)

    @property
    def rows(self) -> int:
        return len(self.row_map)

    @property
    def warm_up(self) -> int:
        """The uncertified steps after a plain reset."""
        memory, observer = self.design.memory, self.design.observer
        cells = 0 if memory is None else memory.warm_up
        return cells if observer is None else cells + observer.window

    @property
    def recovery_iterations(self) -> int:
        """The cap for the QPs of recovery.c, which have fewer rows and no kinks."""
        return 3 * self.plan.variables + 2 * self.states + 4 * self.plan.horizon * self.rows

    @cached_property
    def row_map(self) -> Array:
        """From [s; u] to the design's rows."""
        steady = [self.entries] * (self.states - self.entries)
        return np.insert(design_rows(self.design), steady, 0.0, axis=1)

    @property
    def steerable(self) -> NDArray[np.bool_]:
        """Which rows have an input. At stage 0 the others are past changing, and have no bound."""
        return np.asarray(self.row_map[:, self.states :].any(axis=1))

    @property
    def gamma(self) -> float:
        """A bound on the relative error of any of the runtime's sums of products over one stage."""
        design = self.design
        outputs = 0 if design.observer is None else len(design.observer.outputs)
        terms = self.states + outputs + self.inputs + len(design.disturbances) + 4
        return 1.01 * terms * UNIT_ROUNDOFF[self.precision]

    @cached_property
    def limits(self) -> Box:
        """The limits of z, scaled."""
        design = self.design
        box, reference, scale = design.limits.x, design.reference.x, design.scale.x
        return Box((box.lower - reference) / scale, (box.upper - reference) / scale)

    def without_first_rows(self, stages: Box) -> Box:
        absent = np.zeros(stages.lower.shape, dtype=bool)
        absent[0, self.inputs : self.inputs + self.rows] = ~self.steerable
        return Box(np.where(absent, -np.inf, stages.lower), np.where(absent, np.inf, stages.upper))

    def limit_sets(self, checked: Constraints) -> list[Box]:
        """The stages' bounds for each set of limits after ZT_PLAN_LIMITS in plan/solver.h.

        Recovery promises nothing, so each of its stages has the widest bounds of any.
        """
        m, steerable = self.inputs, self.steerable
        sides = []
        for sign, side in ((-1.0, "lower"), (1.0, "upper")):
            stages = sign * getattr(checked.stages, side)
            widest = np.where(np.isinf(stages), -np.inf, stages).max(axis=0)
            widest[-self.entries :] = sign * getattr(self.widest[1], side)
            everything = np.tile(np.where(np.isinf(widest), np.inf, widest), (len(stages), 1))
            everything[0, m : m + self.rows][~steerable] = np.inf
            sets = [everything]
            for rows in [False, steerable] if steerable.any() else [False]:
                kept = np.arange(len(widest)) < m
                kept[m : m + self.rows] = rows
                sets.append(np.where(kept, everything, np.inf))
            sides.append(sign * np.array(sets))
        return [Box(*pair) for pair in zip(*sides, strict=True)]

    def add_return(self, tables: Tables, spread: Array) -> None:
        """The A z from which each state can reach its limits, if a plan starts `spread` from z."""
        inputs, states = self.widest
        pushes = self.design.loop.B * np.array([inputs.lower, inputs.upper])[:, None]
        spread = np.abs(self.design.loop.A) @ spread
        least, most = (
            pushes.min(axis=0).sum(axis=1) - spread,
            pushes.max(axis=0).sum(axis=1) + spread,
        )
        tables.box("return", Box(states.lower - most, states.upper - least))

    def check_cost(self, highest: float) -> None:
        """Refuse weights with which a plan's cost could overflow."""
        if not highest < LARGEST[self.precision] / 64:
            raise NotCertifiable(
                f"{self.design.name}: its weights lie so far apart that the cost of a plan can "
                f"overflow in {self.precision} precision. Bring them closer together.",
                "precision",
            )

    def inner(self, rows: Slabs) -> Slabs:
        """The rows less the error of evaluating them: a point that passes is in the set."""
        return self._moved(rows, inward=1.0)

    def outer(self, rows: Slabs) -> Slabs:
        """The rows plus the error of evaluating them: a point that fails is not in the set."""
        return self._moved(rows, inward=-1.0)

    def _moved(self, rows: Slabs, inward: float) -> Slabs:
        reach = np.maximum(np.abs(rows.lower), np.abs(rows.upper))[: rows.normals.shape[1]]
        return shrunk(rows, inward * 2 * self.gamma * (np.abs(rows.normals) @ reach))

    @property
    def spaces(self) -> tuple[FreeSpace, ...]:
        """The keep-outs and factor bounds at each level. Empty for a convex design."""
        return self.design.nonconvex.spaces if self.design.nonconvex else ()

    @property
    def levels(self) -> tuple[int, ...]:
        """The level of each state that a plan holds: x̄₀, which is not checked, to its tail's end.

        A convex design has N + 1 states, and no use for their levels.
        """
        return (1,) * self.plan.horizon + (self.design.terminal.levels or (1,))

    @cached_property
    def region(self) -> RegionMap | None:
        return region_map(self.design, self.precision)

    @property
    def factors(self) -> int:
        return 0 if self.region is None else len(self.region.exponents)
