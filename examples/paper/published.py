"""Table I, replayed from the published figures of the baseline (Farjadnia et al. 2024).

Nothing here is certified: the published tube is not invariant, and the setpoint's input lies
outside the tightened limits. All values are deviations from the setpoint.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import DataError
from zonotube.offline.logs.cells import numbers
from zonotube.offline.logs.table import read_table
from zonotube.offline.sets import CPZ, Polytope

Method = Literal["A", "B"]

STEPS = 120
SAMPLE_HOURS = 4 / 60
HORIZONS = range(2, 12)
PRINTED: dict[Method, list[int]] = {
    "A": [96, 101, 105, 108, 110, 112, 114, 116, 118, 120],
    "B": [120] * len(HORIZONS),
}

A = np.array([[0.05544851, 0.69364162], [0.04285714, 0.95588235]])
B = np.array([[0.20809249], [0.0]])
E = np.array([0.04281738, 0.0012605])
K = np.array([[1.60390059, -5.28578464]])
P = np.array([[0.14084537, 0.03849455], [0.03849455, 2.76146605]])
LEVEL = 0.00556533
INPUT_WEIGHT = 0.01
START = np.array([-2.0, -1.0])
SETPOINT_STATE = np.array([22.0, 21.37])
SETPOINT_INPUT = 28.62
TUBE = Polytope.box([-0.335720, -0.083777], [0.333203, 0.083593])
STATES = Polytope.box([-1.664280, -3.037651], [1.666797, 0.794978])
INPUTS = Polytope.box([0.358330], [12.400759])


@dataclass(frozen=True)
class Replay:
    """One closed-loop run: a row for each step, and whether that step had a plan."""

    states: Array
    inputs: Array
    feasible: list[bool]


def read_weather(path: Path | None) -> Array:
    """The outside temperature's deviation at each step. Without a file, it is calm."""
    if path is None:
        return np.zeros(STEPS)
    table = read_table(path, path.name, None)
    columns = {column.name: column for column in table.columns}
    if "T_out" not in columns:
        raise DataError(f"{path} needs a header row with a T_out column")
    values = numbers(columns["T_out"], table.mark)[:STEPS]
    if len(values) < STEPS or not np.isfinite(values).all():
        raise DataError(f"{path} needs a number for T_out in each of its first {STEPS} rows")
    return values


def ellipsoid() -> CPZ:
    """Method A's terminal set, `xᵀ P x <= LEVEL`: the image of a disc, with one slack factor."""
    disc = CPZ([0, 0], np.eye(2), np.eye(3, 2), [[1, 1, 0.5]], [0.5], np.diag([2, 2, 1]))
    return disc.map(np.linalg.cholesky(LEVEL * np.linalg.inv(P)))


def invariant_set() -> Polytope:
    """Method B's terminal set: the largest in the state limits that `A + B K` maps into itself."""
    current = STATES
    while not (before := current.preimage(A + B @ K)).includes(current):
        current = (current & before).compact()
    return current


def replay(method: Method, horizon: int, weather: Array) -> Replay:
    """Run the baseline's controller. A step without a plan applies `K x`."""
    state = cp.Parameter(2)
    x, u = cp.Variable((2, horizon + 1)), cp.Variable((1, horizon))
    cost = cp.sum_squares(x[:, :-1]) + INPUT_WEIGHT * cp.norm1(u) + cp.quad_form(x[:, -1], P)
    constraints = [
        x[:, 1:] == A @ x[:, :-1] + B @ u,
        _within(TUBE, state[:, None] - x[:, :1]),
        _within(STATES, x[:, :-1]),
        _within(INPUTS, u),
        cp.quad_form(x[:, -1], P) <= LEVEL
        if method == "A"
        else _within(invariant_set(), x[:, -1:]),
    ]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    states, inputs, feasible = [START], [], []
    for outside in weather:
        state.value = now = states[-1]
        problem.solve(cp.CLARABEL)
        feasible.append(problem.status == cp.OPTIMAL)
        inputs.append(u.value[:, 0] + K @ (now - x.value[:, 0]) if feasible[-1] else K @ now)
        states.append(A @ now + B @ inputs[-1] + E * outside)
    return Replay(np.array(states[:-1]), np.array(inputs), feasible)


def _within(polytope: Polytope, columns: Any) -> Any:
    return polytope.normals @ columns <= polytope.offsets[:, None]
