"""Plants with hidden states: each gives a spec and a simulated log, and can be run in a loop."""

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
