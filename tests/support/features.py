"""Known plants that between them use every part of the runtime, and closed loops on them."""

from collections import Counter
from copy import deepcopy
from functools import cache

import daqp
import numpy as np

import zonotube
from support.core import built, random_state
from zonotube.offline.design import entry_matrix

SPECS = {
    "mass": {
        "sample_time": 0.2,
        "states": {
            "p": {"min": 9.0, "max": 12.0, "setpoint": 10.0},
            "v": {"min": -0.6, "max": 0.8, "weight": 0.1},
        },
        "inputs": {"f": {"min": -1.0, "max": 1.5, "weight": 0.1}},
        "model": {"A": [[1.0, 0.2], [0.0, 1.0]], "B": [[0.02], [0.2]]},
        "noise": {"bound": [0.002, 0.01]},
        "controller": {"horizon": 8},
    },
    "rooms": {
        "sample_time": 10.0,
        "states": {
            "T1": {"min": 15.0, "max": 30.0, "setpoint": 22.0},
            "T2": {"min": 15.0, "max": 30.0, "setpoint": 21.0, "weight": 4.0},
        },
        "inputs": {
            "Q1": {"min": 0.0, "max": 100.0, "weight": 1e-3, "max_rate": 1.5, "safe": 0.0},
            "Q2": {"min": 0.0, "max": 100.0, "weight": 1e-3, "rate_weight": 1e-3, "safe": 0.0},
        },
        "disturbances": {"sun": {"min": 0.0, "max": 1.0}},
        "constraints": ["Q1 + Q2 <= 130", "T1 - T2 <= 5"],
        "model": {
            "A": [[0.85, 0.05], [0.05, 0.85]],
            "B": [[0.025, 0.0], [0.0, 0.025]],
            "E": [[0.05], [0.02]],
            "c": [1.0, 1.0],
        },
        "noise": {"bound": [0.03, 0.03]},
        "controller": {"horizon": 6},
    },
    "pipe": {
        "sample_time": 1.0,
        "states": {"T": {"min": 20.0, "max": 80.0, "setpoint": 50.0}},
        "inputs": {
            "Q": {"min": 0.0, "max": 100.0, "weight": 0.01, "delay": 2.0, "lag": 1.5, "safe": 10.0}
        },
        "disturbances": {"inlet": {"min": -1.0, "max": 1.0, "delay": 1.0}},
        "model": {"A": [[0.9]], "B": [[0.08]], "E": [[0.1]], "c": [1.0]},
        "noise": {"bound": [0.2]},
        "controller": {"horizon": 8},
    },
    "servo": {
        "sample_time": 0.2,
        "states": {
            "p": {"min": -1.0, "max": 1.0, "setpoint": 0.0},
            "v": {"min": -1.0, "max": 1.0, "weight": 0.1},
        },
        "inputs": {"f": {"min": -2.0, "max": 2.0, "weight": 0.1, "safe": 0.0}},
        "outputs": {"encoder": {"noise": 1e-3}},
        "model": {"A": [[1.0, 0.2], [0.0, 0.95]], "B": [[0.02], [0.2]], "C": [[1.0, 0.0]]},
        "noise": {"bound": [0.0005, 0.004]},
        "controller": {"horizon": 8},
    },
}
KINDS = {
    "tracking": {},
    "growing": {"tracking": False},
    "rigid": {"tracking": False, "tube": "rigid"},
}


def feature_spec(name, kind="tracking"):
    """`kind` is one of KINDS, or "planner"."""
    spec = deepcopy(SPECS[name]) | {"name": name, "edition": 3 if kind == "planner" else 2}
    spec["controller"] |= {"precision": "single", **KINDS.get(kind, {})}
    return spec


@cache
def feature_design(name, kind="tracking"):
    return zonotube.design(feature_spec(name, kind))


@cache
def _compiled(name, kind, precision, backend):
    controller = built(feature_design(name, kind), precision, backend)
    return controller, controller.max_iterations, controller.setpoint


def feature_controller(name, kind="tracking", precision="double", backend="native"):
    """Compiled once, and handed out as good as new."""
    controller, cap, setpoint = _compiled(name, kind, precision, backend)
    controller.max_iterations = cap
    controller.set_deadline(None)
    if controller.design.tracking is not None:
        controller.set_setpoint(setpoint)
    controller.reset()
    return controller


class ModelPlant:
    """A design's own model, with its cells as true states, which has rested at the input `held`.

    Unless it is `quiet`, its noise and disturbances take extreme values. For a while at a time they
    push one state, input or row as far as they can, and its sensors err as far as they may.
    """

    def __init__(self, design, x, held, rng, quiet=False):
        self.design, self.rng, self.quiet, self.n = design, rng, quiet, len(design.states)
        self.d, self.load = design.reference.d.copy(), np.zeros(self.n)
        self.z = design.reference.x.copy()
        model, cells = design.model, slice(self.n, None)
        driven = model.B @ held + model.E @ self.d + model.c + model.A[:, : self.n] @ x
        self.z[cells] = np.linalg.solve(
            np.eye(len(self.z))[cells, cells] - model.A[cells, cells], driven[cells]
        )
        self.z[: self.n] = x
        self._pushes = []

    @property
    def x(self):
        return self.z[: self.n]

    def read(self):
        observer = self.design.observer
        if observer is None:
            return self.x
        noise = np.array([output.noise for output in observer.outputs])
        return observer.C @ self.x + (not self.quiet) * noise * self.rng.choice([-1, 1], len(noise))

    def step(self, u):
        design, model = self.design, self.design.model
        self.z = model.A @ self.z + model.B @ u + model.E @ self.d + model.c
        self.z[: self.n] += self.load
        if not self.quiet:
            self._pushes = self._pushes or self._plan_pushes()
            factors, signs = self._pushes.pop()
            scale = design.scale.x
            entry = entry_matrix(design.states, design.cells, scale)
            self.z += scale * (entry @ (design.noise.generators @ factors / scale[: self.n]))
            self.d = np.where(signs > 0, design.limits.d.upper, design.limits.d.lower)

    def _plan_pushes(self):
        """Last first."""
        design, loop, rng = self.design, self.design.loop, self.rng
        rows = [np.eye(len(loop.A)), loop.K]
        if design.rows is not None:
            rows.append(design.rows.states + design.rows.inputs @ loop.K)
        direction, pushes = rng.choice([-1, 1]) * rng.choice(np.vstack(rows)), []
        generators = design.noise.generators / design.scale.x[: self.n, None]
        for _ in range(rng.integers(1, 25)):
            factors = np.where(direction[: self.n] @ generators > 0, 1.0, -1.0)
            direction = direction @ loop.theta
            pushes.append((factors, direction @ (loop.E + loop.B @ loop.F)))
        return pushes


def at_rest(controller, x=None, seed=0, quiet=True):
    """A plant that has rested at the reference input, with the controller reset for it."""
    design = controller.design
    controller.reset(held_input=design.reference.u)
    x = design.reference.x[: len(design.states)] if x is None else np.array(x, dtype=float)
    return ModelPlant(design, x, design.reference.u, np.random.default_rng(seed), quiet)


def run(controller, plant, steps):
    """Each step's result."""
    results = []
    for _ in range(steps):
        results.append(controller.step(plant.read(), plant.d))
        plant.step(results[-1].u)
    return results


def assert_inputs_keep_limits(design, u, last):
    """The inputs' limits and rates, with no tolerance."""
    assert (design.limits.u.lower <= u).all() and (u <= design.limits.u.upper).all(), u
    for signal, change in zip(design.inputs, np.abs(u - last), strict=True):
        assert signal.max_rate is None or change <= signal.max_rate * design.sample_time, (u, last)


def assert_keeps_constraints(design, x, u, states_too=True):
    for row in () if design.rows is None else design.rows.constraints:
        if states_too or not row.states.any():
            value = row.states @ x + row.inputs @ u
            assert row.lower is None or value >= row.lower, (row.text, x, u)
            assert row.upper is None or value <= row.upper, (row.text, x, u)


def random_setpoint(design, rng):
    """Within the limits, well beyond them, or absurd."""
    tracked = list(design.tracked)
    lower, upper = design.limits.x.lower[tracked], design.limits.x.upper[tracked]
    stretch = rng.choice([0.5, 1.0, 3.0, 1e30], len(tracked))
    return (lower + upper) / 2 + stretch * (upper - lower) / 2 * rng.uniform(-1, 1, len(tracked))


def hostile_wish(design, rng):
    """For each input: one of its limits, anything between them, or no input at all."""
    lower, upper = design.limits.u.lower, design.limits.u.upper
    odd = rng.choice([np.nan, np.inf, -np.inf, 1e300, -1e30], len(lower))
    return np.choose(
        rng.integers(6, size=len(lower)), 2 * [lower, upper] + [rng.uniform(lower, upper), odd]
    )


def keep_every_promise(controller, runs, steps=60, seed=0):
    """Run under worst-case noise and random setpoints, and count the certified steps' statuses.

    A filter mostly gets hostile wishes, each for a while, and otherwise the planner steers.
    """
    design, rng, statuses = controller.design, np.random.default_rng(seed), Counter()
    n, limits, reference = len(design.states), design.limits, design.reference
    for _ in range(runs):
        reach = rng.choice([1.0, 0.6, 0.2])
        x = (reference.x + reach * (rng.uniform(limits.x.lower, limits.x.upper) - reference.x))[:n]
        last = reference.u + 0.3 * (rng.uniform(limits.u.lower, limits.u.upper) - reference.u)
        plant, certified, wish = ModelPlant(design, x, last, rng), False, None
        controller.reset(**{rng.choice(["held_input", "last_input"]): last})
        for step in range(steps):
            if design.tracking is not None and rng.random() < 0.06:
                controller.set_setpoint(random_setpoint(design, rng))
            if design.planner is not None and (step == 0 or rng.random() < 0.08):
                wish = hostile_wish(design, rng) if rng.random() < 0.7 else None
            if wish is None:
                result = controller.step(plant.read(), plant.d)
            else:
                result = controller.filter(plant.read(), wish, plant.d)
            assert_inputs_keep_limits(design, result.u, last)
            assert_keeps_constraints(design, plant.x, result.u, certified)
            assert "model" not in result.alarms, (x, step, result)
            if certified:
                assert result.status.certified and not result.alarms, (x, step, result)
                assert (limits.x.lower[:n] <= plant.x).all() and (
                    plant.x <= limits.x.upper[:n]
                ).all()
                statuses[result.status] += 1
            certified, last = result.status.certified, result.u
            plant.step(result.u)
    return statuses


def assert_is_optimal(controller, runs, accuracy, seed=0):
    """Cold and warm, for a growing tube with no tracking whose past is known from the start."""
    design, rng, found = controller.design, np.random.default_rng(seed), 0
    for _ in range(runs):
        plant = at_rest(controller, random_state(design, rng)[: len(design.states)])
        for _ in range(3):
            best = optimal_plan(design, (plant.z - design.reference.x) / design.scale.x)
            (result,) = run(controller, plant, 1)
            assert result.status.certified == (best is not None), result
            if best is None:
                break
            assert np.abs((result.u - best) / design.scale.u).max() < accuracy
            found += 1
    assert found > runs / 10


def optimal_plan(design, z, theta=()):
    """A growing tube's best first input, less F d, or None. By DAQP, from the Design alone.

    `z` and the target `theta` are scaled.
    """
    loop, growing, horizon = design.plan_loop, design.growing, design.horizon
    m, free = len(design.inputs), len(theta)
    unit = np.eye(horizon * m + free + 1)
    state = np.outer(np.concatenate([z, theta]), unit[-1])
    state[len(z) :] += unit[horizon * m : -1]
    rows, lower, upper = [], [*growing.stages.lower.copy()], [*growing.stages.upper.copy()]
    for offset in np.split(unit[: horizon * m], horizon):
        u = loop.K @ state + offset
        rows.append(u)
        if design.rows is not None:
            rows.append(design.rows.states @ state[: len(z)] + design.rows.inputs @ u)
        state = loop.A @ state + loop.B @ u
        rows.append(state[: len(z)])
    end = design.terminal.polytope
    matrix = np.vstack([*rows, end.normals @ state])
    lower = np.concatenate([*lower, end.lower + growing.margins]) - matrix[:, -1]
    upper = np.concatenate([*upper, end.upper - growing.margins]) - matrix[:, -1]
    hessian = np.zeros((len(unit) - 1,) * 2)
    hessian[: horizon * m, : horizon * m] = np.kron(np.eye(horizon), growing.weight)
    if free:
        hessian[-free:, -free:] = design.tracking.weight
    moves = matrix[:, :-1].any(axis=1)
    if (lower[~moves] > 0).any() or (upper[~moves] < 0).any():
        return None
    solution, _, flag, _ = daqp.solve(
        hessian / np.abs(hessian).max(),
        np.zeros(len(hessian)),
        matrix[moves, :-1],
        upper[moves],
        lower[moves],
        np.zeros(moves.sum(), dtype=np.intc),
        primal_tol=1e-10,
    )
    return (
        None
        if flag < 1
        else design.reference.u + design.scale.u * (rows[0] @ np.append(solution, 1))
    )
