"""Random continuous plants that swing within a sample, and their path on a fine grid."""

from collections import deque

import numpy as np
from scipy.linalg import expm

TICKS = 40
"""To a sample. Each delay is a whole number of them."""


def continuous_spec(seed, *features):
    """The `features`: delay, lag, disturbance, observer, constraint, rate, centre, stiff."""
    rng = np.random.default_rng(seed)
    n, h, sizes = 2 + seed % 2, 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 2, 3)
    turn, A, B = rng.uniform(0.3, 1.6), rng.normal(0, 0.15, (n, n)), rng.normal(0, 0.3, (n, 1))
    A[:2, :2] += [[-0.1, turn], [-turn, -0.1]]
    A[2:, 2:] -= 300 if "stiff" in features else 0.5
    B[1], sizes, rest = 1.0, sizes[:n], sizes[:n] * rng.uniform(-5, 5, n)
    A = A * sizes[:, None] / sizes / h
    spec = {
        "edition": 3,
        "sample_time": h,
        "states": {
            f"x{i}": {"min": at - size * rng.uniform(0.7, 1), "max": at + size}
            for i, (at, size) in enumerate(zip(rest, sizes, strict=True))
        },
        "inputs": {"u": {"min": -1.5, "max": 2.0, "safe": 0.0}},
        "model": {"continuous": True, "A": A, "B": B * sizes[:, None] / h, "c": -A @ rest},
        "noise": {"bound": 0.003 * sizes},
        "controller": {},
    }
    spec["states"]["x0"]["setpoint"] = rest[0]
    if "delay" in features:
        spec["inputs"]["u"]["delay"] = h * rng.integers(1, 2 * TICKS) / TICKS
    if "lag" in features:
        spec["inputs"]["u"]["lag"] = h * rng.uniform(0.1, 1)
    if "rate" in features:
        spec["inputs"]["u"]["max_rate"] = 2.5 / h
    if "disturbance" in features:
        spec["disturbances"] = {"d": {"min": -1.0, "max": 1.0, "delay": h / 4, "lag": h / 2}}
        spec["model"]["E"] = (rng.normal(0, 0.02, n) * sizes / h)[:, None]
    if "observer" in features:
        spec["outputs"] = {f"x{i}": {"noise": 1e-3 * sizes[i]} for i in {0, n - 1}}
    if "centre" in features:
        spec["noise"]["center"] = rng.normal(0, 0.02, n) * sizes
    if "constraint" in features:
        x0, x1 = (f"(x{i} - {rest[i]:.17g})/{sizes[i]:.17g}" for i in (0, 1))
        spec["constraints"] = [f"{x0} + {x1} <= 0.9", f"{x0} - 0.2*u >= -0.8"]
    return spec


class FinePlant:
    """A spec's continuous model in exact small steps, with a true delay line and true lags."""

    def __init__(self, spec, x):
        model, self.n, h = spec["model"], len(x), spec["sample_time"]
        signals = [*spec["inputs"].values(), *spec.get("disturbances", {}).values()]
        given = np.column_stack([model["B"], model.get("E", np.zeros((self.n, 0)))])
        n, m = given.shape
        rates = np.zeros((n + 2 * m + 1,) * 2)
        rates[:n, :n], rates[:n, -1] = model["A"], model.get("c", 0.0)
        for j, signal in enumerate(signals):
            rates[:n, n + j + (0 if "lag" in signal else m)] = given[:, j]
            rates[n + j, [n + j, n + m + j]] = np.array([-1, 1]) / signal.get("lag", np.inf)
        self._tick, self._y = expm(rates * h / TICKS), np.r_[x, np.zeros(2 * m), 1.0]
        self._lines = [deque([0.0] * round(each.get("delay", 0) / h * TICKS)) for each in signals]
        self._centre = np.zeros(n) + spec["noise"].get("center", 0.0)

    @property
    def x(self):
        return self._y[: self.n].copy()

    def step(self, signals, noise):
        """The path over this sample, without the `noise` that it ends with."""
        path = [self.x]
        for _ in range(TICKS):
            for j, (line, value) in enumerate(zip(self._lines, signals, strict=True)):
                line.append(value)
                self._y[j - 1 - len(signals)] = line.popleft()
            self._y = self._tick @ self._y
            path.append(self.x)
        self._y[: self.n] += self._centre + noise
        return np.array(path) + np.outer(np.linspace(0, 1, TICKS + 1), self._centre)


def watched(design):
    """Each state's limits and each constraint: its row over [x; u], its limits, and its scale."""
    n, rows = len(design.states), design.rows.constraints if design.rows else ()
    normals = [*np.eye(n, n + len(design.inputs)), *(np.r_[c.states, c.inputs] for c in rows)]
    lower = [-np.inf if each.lower is None else each.lower for each in (*design.states, *rows)]
    upper = [np.inf if each.upper is None else each.upper for each in (*design.states, *rows)]
    scale = np.r_[design.scale.x[:n], design.rows.scale[: len(rows)] if rows else ()]
    return np.array(normals), np.array(lower), np.array(upper), scale


def worst_excess(spec, controller, runs=12, steps=40, seed=0):
    """How far past each watched limit any certified sample went, scaled, and how many there were.

    The controller is driven at its limits, by wishes if it takes them, and the noise is extreme at
    every instant but in the first certified sample.
    """
    design, rng, count = controller.design, np.random.default_rng(seed), 0
    (normals, lower, upper, scale), n = watched(design), len(design.states)
    bound, box, inputs = np.array(spec["noise"]["bound"]), design.limits.x, design.limits.u
    sensors = np.array([each.noise for each in design.observer.outputs] if design.observer else 0)
    worst = np.full(len(scale), -np.inf)
    for _ in range(runs):
        plant, certified = FinePlant(spec, rng.uniform(box.lower, box.upper)[:n]), False
        controller.reset(held_input=np.zeros(len(design.inputs)))
        for step in range(steps + (design.observer.window if design.observer else 0)):
            if step == 0 or rng.random() < 0.3:
                wish = np.where(rng.random(len(inputs.lower)) < 0.5, inputs.lower, inputs.upper)
                if design.tracking is not None:
                    controller.set_setpoint([rng.choice([box.lower[0], box.upper[0]])])
            d = rng.choice([-1.0, 1.0], len(design.disturbances))
            y = plant.x if design.observer is None else design.observer.C @ plant.x
            y = y + sensors * rng.choice([-1, 1], len(y))
            result = controller.filter(y, wish, d) if design.planner else controller.step(y, d)
            path = plant.step(np.r_[result.u, d], bound * rng.choice([-1, 1], n))
            assert result.status.certified or not certified
            if result.status.certified:
                values = path @ normals[:, :n].T + normals[:, n:] @ result.u
                excess = np.maximum(lower - values, values - upper).max(axis=0)
                excess += certified * np.abs(normals[:, :n]) @ bound
                worst, count, certified = np.maximum(worst, excess / scale), count + 1, True
    return worst, count
