"""Random plants, an independent solver of the online QP, and closed loops of the compiled C."""

import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import daqp
import numpy as np

import zonotube
from support import example
from support.logged import known_plant
from zonotube.codegen import project
from zonotube.codegen.backend import Backend
from zonotube.codegen.native import solver as native
from zonotube.hil.checks.limits import check_inputs, check_states
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.offline.errors import NotCertifiable

SABOTEUR = Path(__file__).parents[1] / "runtime" / "c" / "saboteur.c"


def random_design(seed, states, inputs, horizon, center=0.0, **controller):
    """A certified design of a random plant, in mixed units, with its limits around `center`."""
    rng = np.random.default_rng(seed)
    x_unit, u_unit = 10 ** rng.uniform(0, 1.5, states), 10 ** rng.uniform(0, 1.5, inputs)
    if center:
        x_unit, u_unit = 100 * x_unit, 100 * u_unit
    A = rng.normal(size=(states, states))
    A *= rng.uniform(0.6, 1.15) / np.abs(np.linalg.eigvals(A)).max()
    A = A * x_unit[:, None] / x_unit
    B = 0.4 * rng.normal(size=(states, inputs)) * x_unit[:, None] / u_unit
    x_ref, u_ref = np.full(states, center), np.full(inputs, center)

    def signal(reference, unit):
        low, high = rng.uniform(0.4, 1.0, 2) * unit
        weight = 10 ** rng.uniform(-2, 1) / unit**2
        return {"min": reference - low, "max": reference + high, "weight": weight}

    spec = known_plant(A, B, x_unit, x_unit, u_unit, horizon=horizon, precision="single")
    spec["model"]["c"] = (x_ref - A @ x_ref - B @ u_ref).tolist()
    spec["states"] = {
        f"x{i}": {**signal(center, unit), "setpoint": center} for i, unit in enumerate(x_unit)
    }
    spec["inputs"] = {
        f"u{j}": {**signal(center, unit), "abs_weight": rng.choice([0, 0.02, 0.5]) / unit}
        for j, unit in enumerate(u_unit)
    }
    spec["controller"] |= controller
    if controller.get("tube") == "growing":
        for entry, unit in zip(spec["inputs"].values(), u_unit, strict=True):
            del entry["abs_weight"]
            if rng.random() < 0.3:
                entry["max_rate"] = rng.uniform(0.2, 1) * unit / spec["sample_time"]
    for size in (0.02, 0.004, 0.0005):
        spec["noise"] = {"bound": (size * x_unit).tolist()}
        try:
            return zonotube.design(spec)
        except NotCertifiable:
            continue
    return None


class ReferenceQP:
    """The online problem, condensed from the Design alone and solved by DAQP.

    Its variables are x̄₀, the offsets c, and t >= |ū|, which carries half of the input's weight.
    """

    def __init__(self, design):
        self.design = design
        loop, cost, horizon = design.loop, design.cost, design.horizon
        n, m = loop.B.shape
        unit = np.eye(n + 2 * horizon * m)
        offsets, sizes = unit[n:].reshape(2, horizon, m, -1)
        self.states, self.inputs = [unit[:n]], []
        for offset in offsets:
            self.inputs.append(loop.K @ self.states[-1] + offset)
            self.states.append(loop.A @ self.states[-1] + loop.B @ self.inputs[-1])
        half = self.states[-1].T @ cost.terminal @ self.states[-1]
        tight, terminal, far = design.tightened, design.terminal.polytope, np.full(m, 1e30)
        rows = [
            (design.tube.normals @ unit[:n], -design.tube.bounds, design.tube.bounds),
            (terminal.normals @ self.states[-1], terminal.lower, terminal.upper),
            *((x, tight.x.lower, tight.x.upper) for x in self.states[1:-1]),
        ]
        for x, u, t in zip(self.states, self.inputs, sizes, strict=False):
            half += (x.T * cost.state) @ x + (u.T * cost.input) @ u / 2 + (t.T * cost.input) @ t / 2
            rows += [
                (u, tight.u.lower, tight.u.upper),
                (t - u, 0 * far, far),
                (t + u, 0 * far, far),
            ]
        self.half, self.linear = half, cost.absolute @ sizes.sum(axis=0)
        self.rows, self.lower, self.upper = (
            np.concatenate(part) for part in zip(*rows, strict=True)
        )

    def solve(self, x, shrink=0.0):
        """The optimal nominal states and inputs in user units and their cost, or None.

        `shrink` moves the limits inward, to tell a state that is only just feasible.
        """
        design = self.design
        shift = np.zeros(len(self.rows))
        scaled = (x - design.reference.x) / design.scale.x
        shift[: len(design.tube.bounds)] = design.tube.normals @ scaled
        margin = shrink * (self.upper < 1e30)
        size = np.abs(self.half).max()
        z, _, flag, _ = daqp.solve(
            2 * self.half / size,
            self.linear / size,
            self.rows,
            self.upper + shift - margin,
            self.lower + shift + margin,
            np.zeros(len(shift), dtype=np.intc),
            primal_tol=1e-10,
        )
        if flag < 1:
            return None
        states = design.reference.x + design.scale.x * (np.array(self.states) @ z)
        inputs = design.reference.u + design.scale.u * (np.array(self.inputs) @ z)
        return states, inputs, plan_cost(design, states, inputs)


def plan_cost(design, states, inputs):
    x = (states - design.reference.x) / design.scale.x
    u = (inputs - design.reference.u) / design.scale.u
    cost = design.cost
    stages = x[:-1] ** 2 @ cost.state + u**2 @ cost.input + np.abs(u) @ cost.absolute
    return stages.sum() + x[-1] @ cost.terminal @ x[-1]


def sabotaged(problem):
    """The native back end behind a solver that fails or returns rubbish; see saboteur.c."""
    honest = native.backend(problem)
    solver = (
        f"#define zt_solve honest_solve\n#define zt_solver_reset honest_reset\n{honest.solver}\n"
        f"#undef zt_solve\n#undef zt_solver_reset\n{SABOTEUR.read_text()}"
    )
    workspace = f"{honest.workspace}\nunsigned long long noise, calls;"
    return Backend("sabotaged", solver, workspace, honest.max_iterations, parts=honest.parts)


def built(design, precision="double", backend="native"):
    """A controller, without its project."""
    with tempfile.TemporaryDirectory() as folder:
        return project.build(design, folder, backend, precision)


@cache
def _example_controller(name, precision, backend):
    controller = built(example(name), precision, backend)
    return controller, controller.max_iterations


def example_controller(name, precision="double", backend="native"):
    """An example's controller, compiled once and handed out as good as new."""
    controller, cap = _example_controller(name, precision, backend)
    controller.max_iterations = cap
    controller.reset()
    return controller


def random_state(design, rng):
    """Anywhere within the limits, or nearer to the reference."""
    limits, reference = design.limits.x, design.reference.x
    return reference + rng.choice([1.0, 1.0, 0.5, 0.2]) * (
        rng.uniform(limits.lower, limits.upper) - reference
    )


def keep_the_promise(controller, steps, run_length=50, seed=0):
    """Run from random certified starts under worst-case noise, and count the statuses."""
    design, rng, statuses = controller.design, np.random.default_rng(seed), Counter()
    states, inputs = [], []
    for run in range(100 * steps // run_length):
        start = random_state(design, rng)
        controller.reset()
        if not controller.step(start, design.reference.d).status.certified:
            continue
        controller.reset()
        plant = LinearPlant(design, "worst", seed + run, start, run_length)
        for step in range(run_length):
            result = controller.step(plant.x, plant.d)
            assert result.status.certified and not result.alarms, (start, step, result)
            statuses[result.status] += 1
            inputs.append(result.u)
            states.append(plant.step(result.u))
        if len(states) >= steps:
            break
    assert len(states) >= steps, "too few starts were certified"
    assert not check_states(design, states).limits
    assert not check_inputs(design, inputs).limits
    return statuses
