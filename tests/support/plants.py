"""Plants with hidden states: each gives a spec and a simulated log, and runs in a loop."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm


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
    """`x⁺ = A x + B [u; d] + w` around zero, read as `C x` with noise, in steps.

    `u` and the measured disturbances `d` are within ±1, and `limits` are those of the readings.
    The log's inputs reach `effort` of their range, and take a new level with this `chance`.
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
    disturbances: int = 0

    @property
    def inputs(self):
        return self.B.shape[1] - self.disturbances

    def spec(self):
        states = {f"y{i}": {"min": -size, "max": size} for i, size in enumerate(self.limits)}
        for state in list(states.values())[: self.inputs]:
            state["setpoint"] = 0.0
        return {
            "edition": 2,
            "name": "plant",
            "sample_time": 1,
            "states": states,
            "inputs": {f"u{j}": {"min": -1, "max": 1, "weight": 0.1} for j in range(self.inputs)},
            "disturbances": {f"d{j}": {"min": -1, "max": 1} for j in range(self.disturbances)},
        }

    def run(self, random, count, choose):
        """The columns of a run from rest, in which `choose(k, reading, d)` steers."""
        loads = [steps(random, count, -1, 1, 0.1) for _ in range(self.disturbances)]
        x, rows = np.zeros(len(self.A)), []
        for k, d in enumerate(np.reshape(loads, (len(loads), count)).T):
            y = self.C @ x + self.sensor_noise * random.uniform(-1, 1, len(self.C))
            y = np.round(y / self.sensor_step) * self.sensor_step if self.sensor_step else y
            held = np.r_[choose(k, y, d), d]
            rows.append(np.r_[y, held])
            x = self.A @ x + self.B @ held + self.noise * random.uniform(-1, 1, len(x))
        spec = self.spec()
        names = [*spec["states"], *spec["inputs"], *spec["disturbances"]]
        return dict(zip(names, np.transpose(rows), strict=True))

    def log(self, random):
        """Random steps. A plant that would drift away is also steered back, gently."""
        m = self.inputs
        levels = np.column_stack([steps(random, self.rows, -1, 1, self.chance) for _ in range(m)])

        def choose(k, y, d):
            return np.clip(self.effort * levels[k] - self.steering * y[:m], -1, 1)

        return self.run(random, self.rows, choose)

    def rough_log(self, random, count=3000):
        """Full steps, quick and slow, that turn back at the limits."""
        m = self.inputs
        pace = np.repeat(random.choice([0.02, 0.2, 0.9], count // 100), 100)
        levels = np.column_stack([steps(random, count, -2, 2, pace) for _ in range(m)])

        def choose(k, y, d):
            return np.clip(np.where(np.abs(y[:m]) > self.limits[:m], -y[:m], levels[k]), -1, 1)

        return self.run(random, count, choose)


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _behind(A, B, column, dead):
    """The plant with one column of B behind a dead time of some samples."""
    if not dead:
        return A, B
    n = len(A)
    A = np.block([[A, np.zeros((n, dead - 1)), B[:, [column]]], [np.eye(dead, n + dead, n - 1)]])
    A[n] = 0
    B = np.pad(B, ((0, dead), (0, 0)))
    B[:, column] = np.eye(n + dead)[n]
    return A, B


def sensed(random, rates, by_signal, dead=(), read=1, noisy=0, **changes):
    """A continuous plant whose first states are `read`. Each signal may have a `dead` time."""
    A, B = sampled(rates, np.reshape(by_signal, (len(rates), -1)), 1.0)
    for column, count in enumerate(dead):
        A, B = _behind(A, B, column, int(count))
    settings = {
        "limits": random.uniform(0.4, 0.8, read),
        "noise": _between(random, 1e-4, 1.5e-3) * np.eye(len(A))[noisy],
        "sensor_noise": random.choice([0, _between(random, 2e-4, 3e-3)]),
        "sensor_step": random.choice([0, _between(random, 1e-3, 8e-3)]),
        "rows": int(_between(random, 200, 3000)),
        "effort": random.uniform(0.3, 1),
        "chance": _between(random, 0.05, 0.5),
    }
    return Family(A, B, np.eye(read, len(A)), **settings | changes)


def motor(random):
    """Only the angle is read."""
    lag, speed = _between(random, 2, 15), _between(random, 0.05, 0.3)
    rates, limits = [[0, 1], [0, -1 / lag]], np.array([1.0])
    noise = np.array([0, _between(random, 2e-5, 3e-4)])
    changes = {"limits": limits, "noise": noise, "steering": 0.1 / (speed * lag)}
    changes |= {"sensor_noise": 0.0, "sensor_step": _between(random, 1e-4, 1e-3)}
    return sensed(random, rates, [0, speed / lag], **changes)


def pipe(random):
    lag = _between(random, 5, 40)
    return sensed(random, [[-1 / lag]], [1 / lag], dead=[random.integers(1, 15)])


def heater(random):
    """Two lags, and sometimes a dead time."""
    slow, fast = _between(random, 5, 30), _between(random, 0.4, 4)
    rates = [[-1 / slow, 1 / slow], [0, -1 / fast]]
    return sensed(random, rates, [0, 1 / fast], dead=[random.choice([0, 0, 1, 3])])


def spring(random):
    """It rings, and only its position is read."""
    pace, damping = _between(random, 0.2, 0.8), random.uniform(0.1, 0.7)
    rates = [[0, 1], [-(pace**2), -2 * damping * pace]]
    return sensed(random, rates, [0, pace**2], noisy=1)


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


def belt(random):
    """Its dead time is longer than its lag."""
    lag = _between(random, 3, 20)
    changes = {"rows": int(_between(random, 800, 3000)), "dead": [random.integers(20, 40)]}
    return sensed(random, [[-1 / lag]], [1 / lag], **changes)


def boiler(random):
    """It first moves the wrong way."""
    slow, fast, zero = (_between(random, *span) for span in [(8, 25), (1, 4), (1, 5)])
    rates = [[-1 / slow, (1 + zero / fast) / slow], [0, -1 / fast]]
    return sensed(random, rates, [-zero / fast / slow, 1 / fast])


def level(random):
    """An integrator behind a dead time."""
    speed, dead = _between(random, 0.01, 0.05), random.integers(1, 8)
    return sensed(random, [[0]], [speed], dead=[dead], steering=0.1 / (speed * dead))


def column(random):
    """Two inputs, each with a dead time and a lag of its own, and two sensors."""
    slow, fast = 1 / random.uniform(8, 25, 2), 1 / random.uniform(0.3, 3, 2)
    gains = np.eye(2) + random.uniform(-0.5, 0.5, 2) * np.eye(2)[::-1]
    rates = np.block([[-np.diag(slow), slow[:, None] * gains], [np.zeros((2, 2)), -np.diag(fast)]])
    changes = {"dead": random.integers(0, 6, 2), "rows": int(_between(random, 600, 3000))}
    return sensed(random, rates, np.eye(4, 2, -2) * fast, read=2, **changes)


def room(random):
    """A radiator's lag, and weather that is measured before it acts."""
    slow, fast = _between(random, 10, 40), _between(random, 1, 5)
    rates, by_signal = [[-1 / slow, 1 / slow], [0, -1 / fast]], [[0, 0.15 / slow], [1 / fast, 0]]
    return sensed(random, rates, by_signal, dead=[0, random.integers(0, 6)], disturbances=1)


def train(random):
    """Four equal lags in a row, which no small memory describes exactly."""
    rate = 1 / _between(random, 1.5, 5)
    return sensed(random, rate * (np.eye(4, k=1) - np.eye(4)), [0, 0, 0, rate])


def oven(rows):
    """Its sensor's steps are large beside a sample's change, and the log is far from the limits."""
    A, B = np.array([[0.95]]), np.array([[3.0]])
    return Family(A, B, np.eye(1), np.array([40.0]), np.array([0.05]), 0.0, 1.0, rows, 0.2)


FAMILIES = (motor, pipe, heater, spring, tanks, belt, boiler, level, column, room, train)
