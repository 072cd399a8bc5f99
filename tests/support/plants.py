"""Plants with hidden states: each gives a spec and a simulated log, and can be run in a loop."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from zonotube.offline.learn.regression import signals
from zonotube.offline.learn.structure import find_structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def sampled(A, B, period):
    """The exact discrete (A, B) for a held input."""
    n, m = np.shape(B)
    step = expm(
        np.block([[np.array(A, float), np.array(B, float)], [np.zeros((m, n + m))]]) * period
    )
    return step[:n, :n], step[:n, n:]


def steps(random, count, low, high, chance):
    """An input that takes a new uniform level with this chance in each sample."""
    fresh = (random.random(count) < chance) * np.arange(count)
    return random.uniform(low, high, count)[np.maximum.accumulate(fresh)]


class Tclab:
    """The equations of the `tclab` package's model, with its first heater and sensor in use.

    Its states are both heaters and the sensor. `room` may be changed between steps.
    """

    def __init__(self, sample_time, seed=0, start=21.0):
        rates = [[-0.06, 0.01, 0], [0.01, -0.06, 0], [1 / 140, 0, -1 / 140]]
        self.A, self.B = sampled(rates, [[200 / 5720, 0.05], [0, 0.05], [0, 0]], sample_time)
        self.random, self.room = np.random.default_rng(seed), 21.0
        rest = np.linalg.solve(np.eye(3) - self.A, self.B[:, 0])
        self.held = (start - self.room) / rest[2]
        self.state = self.room + rest * self.held

    def read(self):
        noisy = self.state[2] + self.random.normal(0, 0.043)
        return noisy - noisy % 0.3223

    def step(self, power):
        self.state = self.A @ self.state + self.B @ [power, self.room]


def tclab_case(sample_time=30, seed=0):
    """A spec and the columns of a one-hour log from 21 °C."""
    plant, count = Tclab(sample_time, seed), round(3600 / sample_time) + 1
    powers, readings = steps(plant.random, count, 0, 100, 0.4), []
    for power in powers:
        readings.append(plant.read())
        plant.step(power)
    spec = {
        "edition": 2,
        "name": "tclab",
        "sample_time": sample_time,
        "states": {"T1": {"unit": "°C", "min": 30, "max": 60, "setpoint": 45}},
        "inputs": {"Q1": {"unit": "%", "min": 0, "max": 100, "weight": 0.001, "safe": 0}},
    }
    return spec, {"T1": np.array(readings), "Q1": powers}


@dataclass
class Family:
    """`x⁺ = A x + B u + w` around zero, read as `C x` with noise, in steps. `u` is within ±1.

    `limits` are those of the readings. The log's inputs reach `effort` of their range.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    limits: np.ndarray
    noise: np.ndarray
    sensor_noise: float
    sensor_step: float
    rows: int
    effort: float = 1.0
    chance: float = 0.2
    steering: float = 0.0

    def spec(self):
        m = self.B.shape[1]
        states = {f"y{i}": {"min": -size, "max": size} for i, size in enumerate(self.limits)}
        for state in list(states.values())[:m]:
            state["setpoint"] = 0.0
        inputs = {f"u{j}": {"min": -1, "max": 1, "weight": 0.1} for j in range(m)}
        return {"edition": 2, "name": "plant", "sample_time": 1, "states": states, "inputs": inputs}

    def run(self, random, count, choose):
        """The readings and inputs of a run from rest, in which `choose(k, reading)` steers."""
        x, readings, inputs = np.zeros(len(self.A)), [], []
        for k in range(count):
            y = self.C @ x + self.sensor_noise * random.uniform(-1, 1, len(self.C))
            readings.append(np.round(y / self.sensor_step) * self.sensor_step if self.sensor_step else y)
            inputs.append(np.array(choose(k, readings[-1])))
            x = self.A @ x + self.B @ inputs[-1] + self.noise * random.uniform(-1, 1, len(x))
        return np.array(readings), np.array(inputs)

    def _columns(self, readings, inputs):
        spec = self.spec()
        return dict(zip([*spec["states"], *spec["inputs"]], np.hstack([readings, inputs]).T, strict=True))

    def log(self, random):
        """Random steps. A plant that would drift away is also steered back, gently."""
        m = self.B.shape[1]
        levels = np.column_stack([steps(random, self.rows, -1, 1, self.chance) for _ in range(m)])

        def choose(k, y):
            return np.clip(self.effort * levels[k] - self.steering * y[:m], -1, 1)

        return self._columns(*self.run(random, self.rows, choose))

    def rough_log(self, random, count=3000):
        """Full steps, quick and slow, that turn back at the limits."""
        m = self.B.shape[1]
        pace = np.repeat(random.choice([0.02, 0.2, 0.9], count // 100), 100)
        levels = np.column_stack([steps(random, count, -2, 2, pace) for _ in range(m)])

        def choose(k, y):
            return np.clip(np.where(np.abs(y[:m]) > self.limits[:m], -y[:m], levels[k]), -1, 1)

        return self._columns(*self.run(random, count, choose))


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _one_sensor(random, rates, by_input, dead=0, noisy=0, **changes):
    """A continuous plant whose first state is read, behind `dead` samples."""
    A, B = sampled(rates, np.array(by_input)[:, None], 1.0)
    n = len(A)
    if dead:
        A = np.block([[A, np.zeros((n, dead - 1)), B], [np.zeros((dead, n)), np.eye(dead, k=-1)]])
        B = np.eye(n + dead)[:, [n]]
    settings = {
        "limits": np.array([random.uniform(0.4, 0.8)]),
        "noise": _between(random, 1e-4, 1.5e-3) * np.eye(len(A))[noisy],
        "sensor_noise": random.choice([0, _between(random, 2e-4, 3e-3)]),
        "sensor_step": random.choice([0, _between(random, 1e-3, 8e-3)]),
        "rows": int(_between(random, 200, 3000)),
        "effort": random.uniform(0.3, 1),
        "chance": _between(random, 0.05, 0.5),
    }
    return Family(A, B, np.eye(1, len(A)), **settings | changes)


def motor(random):
    """Only the angle is read."""
    lag, speed = _between(random, 2, 15), _between(random, 0.05, 0.3)
    rates, limits = [[0, 1], [0, -1 / lag]], np.array([1.0])
    noise = np.array([0, _between(random, 2e-5, 3e-4)])
    changes = {"limits": limits, "noise": noise, "steering": 0.1 / (speed * lag)}
    changes |= {"sensor_noise": 0.0, "sensor_step": _between(random, 1e-4, 1e-3)}
    return _one_sensor(random, rates, [0, speed / lag], **changes)


def pipe(random):
    lag = _between(random, 5, 40)
    return _one_sensor(random, [[-1 / lag]], [1 / lag], dead=int(random.integers(1, 15)))


def heater(random):
    """Two lags, and sometimes a dead time."""
    slow, fast = _between(random, 5, 30), _between(random, 0.4, 4)
    rates = [[-1 / slow, 1 / slow], [0, -1 / fast]]
    return _one_sensor(random, rates, [0, 1 / fast], dead=int(random.choice([0, 0, 1, 3])))


def spring(random):
    """It rings, and only its position is read."""
    pace, damping = _between(random, 0.2, 0.8), random.uniform(0.1, 0.7)
    rates = [[0, 1], [-(pace**2), -2 * damping * pace]]
    return _one_sensor(random, rates, [0, pace**2], noisy=1)


def tanks(random):
    """Four levels, all read. The limits of the upper two reach far beyond the log."""
    drains = 1 / np.array([_between(random, *span) for span in [(15, 35)] * 2 + [(6, 12)] * 2])
    rates = np.diag(-drains) + np.diag(drains[2:], 2)
    near = random.uniform(0.6, 0.8, 2)
    by_input = np.vstack([np.diag(near), np.fliplr(np.diag(1 - near))]) * drains[:2].mean()
    A, B = sampled(rates, by_input, 1.0)
    limits, noise = np.array([0.7, 0.7, 1.0, 1.0]), np.full(4, _between(random, 3e-4, 2e-3))
    rows = int(_between(random, 800, 3000))
    return Family(A, B, np.eye(4), limits, noise, 0.0, 0.0, rows, random.uniform(0.3, 1), 0.1)


def oven(rows):
    """Its sensor's steps are large beside a sample's change, and the log is far from the limits."""
    A, B = np.array([[0.95]]), np.array([[3.0]])
    return Family(A, B, np.eye(1), np.array([40.0]), np.array([0.05]), 0.0, 1.0, rows, 0.2)


FAMILIES = (motor, pipe, heater, spring, tanks)


def remembered(spec, keys, columns):
    """The transitions of another log of the same plant, with the cells that `keys` state."""
    overrides = [f"{key}={value}" for key, value in keys.items()]
    stated = read_spec(spec, data=columns, overrides=overrides)
    return find_structure(stated, read_transitions(stated), None, None).transitions


def errors_within_limits(spec, nominal, transitions):
    """The error of each transition that starts within the limits, over the error set."""
    values, limits = signals(transitions), spec.limits
    inside = ((limits.lower <= values) & (values <= limits.upper)).all(axis=1)
    return nominal.errors(transitions).max(axis=1)[inside]


def steer_to_limits(family, controller, random, count=600):
    """Run the true plant toward setpoints in and beyond its limits.

    Returns the steps after the first certified one, and of those how many broke a limit and how
    many raised the `model` alarm.
    """
    results, m = [], family.B.shape[1]
    controller.reset()

    def choose(k, y):
        if k % 60 == 59:
            controller.set_setpoint(family.limits[:m] * random.uniform(-2, 2, m))
        result = controller.step(y)
        results.append((result.status.certified, "model" in result.alarms))
        return result.u

    readings, _ = family.run(random, count, choose)
    certified, alarms = np.array(results).T
    promised = np.maximum.accumulate(certified)
    broken = (np.abs(readings) > family.limits).any(axis=1)
    return int(promised.sum()), int((broken & promised).sum()), int((alarms & promised).sum())
