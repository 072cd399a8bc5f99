"""A Problem as the constants that runtime/c reads: the text of its tables.h."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from zonotube.codegen.emit import c_text
from zonotube.codegen.online.problem import UNIT_ROUNDOFF, Problem, RegionMap
from zonotube.codegen.online.riccati import Factors, factorise
from zonotube.offline.design import Array, Box, KeepOut, Precision, Slabs

SHORTEST_ROW = 1e-6
"""A shorter row of the QP competes to become active as if it were this long."""
STEEPNESS = 4
"""Every solution is polished if this many roundoffs in v can move its path by the back-off."""
SEEDS = 32
"""How many starting points the search for a region's factors can choose from."""


def padded(count: int, precision: Precision) -> int:
    """ZT_PADDED of lanes.h."""
    padding = 8 if precision == "single" else 4
    return -(-count // padding) * padding


@dataclass
class Tables:
    """C definitions in the making. Each name gets the prefix `zt_`."""

    precision: Precision
    lines: list[str] = field(default_factory=list)

    def macro(self, name: str, value: float) -> None:
        text = c_text.literal(value, self.precision) if isinstance(value, float) else int(value)
        self.lines.append(f"#define ZT_{name} {text}")

    def array(self, name: str, values: ArrayLike) -> None:
        """Nothing for an empty array, which C does not have."""
        if np.size(values):
            self.lines.append(c_text.table(f"zt_{name}", values, self.precision))

    def box(self, name: str, box: Box, inward: float = 1.0) -> None:
        """With `inward` zero, the bounds are rounded to nearest."""
        self.array(f"{name}_lower", c_text.rounded(box.lower, self.precision, inward))
        self.array(f"{name}_upper", c_text.rounded(box.upper, self.precision, -inward))

    def slabs(self, name: str, rows: Slabs) -> None:
        """A `zt_slabs`. The rows' margins cover their rounding to nearest."""
        self.lines.append(f"static const zt_slabs zt_{name} = {self._slabs(name, rows)};")

    def layer(self, name: str, rows: Slabs, levels: tuple[int, ...]) -> None:
        self.array(f"{name}_levels", levels)
        members = f"{self._slabs(name, rows)}, {f'zt_{name}_levels' if levels else 'NULL'}"
        self.lines.append(f"static const zt_layer zt_{name} = {{{members}, {len(levels)}}};")

    def _slabs(self, name: str, rows: Slabs) -> str:
        count, states = rows.normals.shape
        columns = np.zeros((states + 2, padded(count, self.precision)))
        columns[-2], columns[-1] = -1.0, 1.0
        columns[:, :count] = np.vstack([rows.normals.T, rows.lower, rows.upper])
        self.array(f"{name}_table", columns.ravel())
        return f"{{zt_{name}_table, {count}}}"

    def text(self) -> str:
        return "\n".join(self.lines) + "\n"


def runtime_tables(problem: Problem) -> str:
    tables = Tables(problem.precision)
    for add in (_add_signals, _add_model, _add_problem, _add_monitor, _add_keep_outs, _add_region):
        add(tables, problem)
    return tables.text()


def safe_input(problem: Problem) -> Array:
    """The design's safe input, still within its limits when rounded."""
    limits, precision = problem.design.limits.u, problem.precision
    return np.clip(
        problem.design.safe_input,
        c_text.rounded(limits.lower, precision, 1.0),
        c_text.rounded(limits.upper, precision, -1.0),
    )


def _add_signals(tables: Tables, problem: Problem) -> None:
    design = problem.design
    # Rounding is monotone, so a measurement within its limits is within the nearest ones.
    tables.box("user_state", design.limits.x, inward=0.0)
    tables.box("user_disturbance", design.limits.d, inward=0.0)
    tables.box("user_input", design.limits.u)
    tables.array("state_reference", design.reference.x)
    tables.array("state_inverse_scale", 1 / design.scale.x)
    tables.array("disturbance_reference", design.reference.d)
    tables.array("disturbance_inverse_scale", 1 / design.scale.d)
    tables.array("input_reference", design.reference.u)
    tables.array("input_scale", design.scale.u)


def _add_model(tables: Tables, problem: Problem) -> None:
    loop = problem.design.loop
    tables.array("a", loop.A)
    tables.array("b", loop.B)
    tables.array("e", loop.E)
    tables.array("theta", problem.theta)
    tables.array("gain", loop.K)
    tables.array("feedforward", loop.F)


def _add_problem(tables: Tables, problem: Problem) -> None:
    checked, cost, factors = problem.checked, problem.cost, factorise(problem)
    tables.macro("PLAN_STATES", len(problem.levels))
    tables.macro("KINKS", bool(cost.absolute.any()))
    tables.macro("HIGHEST_COST", _highest_cost(problem) * factors.cost_scale)
    tables.macro("BACK_OFF", problem.back_off)
    tables.slabs("tube", checked.tube)
    tables.box("input", checked.inputs)
    tables.box("state", checked.states)
    tables.slabs("terminal", checked.terminal)
    tables.array("state_weight", cost.state * factors.cost_scale)
    tables.array("input_weight", cost.input * factors.cost_scale)
    tables.array("absolute_weight", cost.absolute * factors.cost_scale)
    tables.array("terminal_weight", cost.terminal * factors.cost_scale)
    _add_qp(tables, problem, factors)


def _highest_cost(problem: Problem) -> float:
    """More than any plan costs: its inputs lie within ±1, and its states, even x̄₀, within ±2."""
    cost = problem.cost
    stage = 4 * cost.state.sum() + cost.input.sum() + cost.absolute.sum()
    return float(problem.horizon * stage + 4 * np.abs(cost.terminal).sum())


def _add_qp(tables: Tables, problem: Problem, factors: Factors) -> None:
    """The matrices of qp_path.h, and for each row of qp_rows.h the inverse length of its normal."""
    n, spare = problem.states, np.zeros(padded(1, problem.precision))
    states_first = np.roll(factors.stages, n, axis=1)
    tables.array("qp_start", np.append(factors.start.T, spare))
    tables.array("qp_start_transposed", np.append(factors.start, spare))
    tables.array("qp_stages", np.append(factors.stages.mT, spare))
    tables.array("qp_stages_transposed", np.append(states_first, spare))
    path, checked = factors.path(), problem.checked
    noise = UNIT_ROUNDOFF[problem.precision] * np.linalg.norm(path, axis=1).max()
    tables.macro("STEEP", bool(STEEPNESS * noise > problem.back_off))
    inverse_norms = []
    for rows in (path, checked.tube.normals @ path[:n], checked.terminal.normals @ path[-n:]):
        norms = np.maximum(np.linalg.norm(rows, axis=1), SHORTEST_ROW)
        inverse_norms += [1 / norms, np.zeros(padded(len(rows), problem.precision) - len(rows))]
    tables.array("qp_inverse_norms", np.concatenate(inverse_norms))


def _add_monitor(tables: Tables, problem: Problem) -> None:
    design, layers = problem.design, problem.design.layers
    tables.slabs("residual", problem.outer(design.uncertainty.residual))
    # `may_meet` takes the user's numbers, so their scaling may err too.
    settled = problem.outer(layers.settled)
    error = np.abs(settled.normals) @ design.rounding.state
    tables.slabs("envelope", Slabs(settled.normals, settled.lower - error, settled.upper + error))
    tables.layer("core_layer", problem.inner(layers.core.polytope), layers.core.levels)
    tables.layer("scenario_layer", problem.inner(layers.scenario.polytope), layers.scenario.levels)
    tables.layer("outer_layer", problem.outer(layers.outer.polytope), layers.outer.levels)


def _add_keep_outs(tables: Tables, problem: Problem) -> None:
    spaces = problem.spaces
    tables.macro("NONCONVEX", bool(spaces))
    tables.macro("KEEP_OUTS", len(spaces[0].keep_outs) if spaces else 0)
    if not spaces:
        return
    rows = [
        [_keep_out_row(problem, keep_out, grow=level > 0) for keep_out in space.keep_outs]
        for level, space in enumerate(spaces)
    ]
    tables.array("stage_level", problem.levels)
    tables.array("keep_out_is_box", [int(shape.shape == "box") for shape in spaces[0].keep_outs])
    tables.array("keep_out_center", [[center for center, _ in level] for level in rows])
    tables.array("keep_out_inverse_radius", [[inverse for _, inverse in level] for level in rows])


def _keep_out_row(problem: Problem, keep_out: KeepOut, grow: bool) -> tuple[Array, Array]:
    """A keep-out's centre and inverse radii, with the test's rounding error taken into account.

    A plan is tested against a keep-out grown by that error. A measurement is tested against one
    shrunk by it, so that a state on the boundary is allowed.
    """
    states = list(keep_out.states)
    shift = UNIT_ROUNDOFF[problem.precision] * np.abs(keep_out.center)
    if not grow:
        shift = shift + problem.design.rounding.state[states]
    factor = 1 + 2 * problem.gamma + 2 * np.linalg.norm(shift / keep_out.radii)
    center, inverse = np.zeros((2, problem.states))
    center[states] = keep_out.center
    inverse[states] = (1 / factor if grow else factor) / keep_out.radii
    return center, inverse


def _add_region(tables: Tables, problem: Problem) -> None:
    region, nonconvex, precision = problem.region, problem.design.nonconvex, problem.precision
    tables.macro("FACTORS", problem.factors)
    if region is None or nonconvex is None:
        return
    seeds = _seeds(region, problem.states)
    bounds = [space.factor_bounds for space in problem.spaces]
    tables.macro("REGION_ROWS", len(region.coefficients))
    tables.macro("MONOMIALS", region.exponents.shape[1])
    tables.macro("REGION_TOLERANCE", float(c_text.rounded(region.tolerance, precision, -1.0)))
    tables.macro("SEEDS", len(seeds))
    tables.array("coefficients", region.coefficients.T)
    tables.array("exponents", region.exponents.T)
    tables.array("factor_bounds", c_text.rounded(bounds, precision, -1.0))
    tables.array("reference_factors", nonconvex.reference_factors)
    tables.array("seed_factors", seeds)
    tables.array("seed_states", region(seeds)[:, : problem.states])


def _seeds(region: RegionMap, states: int) -> Array:
    """Factors that nearly meet the region's constraints, with their states spread far apart."""
    count = len(region.exponents)
    factors = np.random.default_rng(0).uniform(-0.95, 0.95, (32 * SEEDS, count))
    if len(region.coefficients) > states:
        step = 1e-6
        for _ in range(12):
            miss = region(factors)[:, states:]
            moved = region(factors[:, None] + step * np.eye(count))[..., states:]
            jacobian = (moved - miss[:, None]).mT / step
            factors = np.clip(factors - (np.linalg.pinv(jacobian) @ miss[..., None])[..., 0], -1, 1)
        miss_size = np.abs(region(factors)[:, states:]).max(axis=1)
        factors = factors[miss_size <= max(region.tolerance, np.sort(miss_size)[SEEDS])]
    points = region(factors)[:, :states]
    distances = np.linalg.norm(points, axis=1)
    chosen = []
    for _ in range(SEEDS):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return factors[chosen]
