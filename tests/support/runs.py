"""Small designs with a true plant of their own, for the tests of runs."""

from functools import cache

import numpy as np

import zonotube
from support.core import built
from support.plants import sampled, steps

# The plant has a constant load that the model lacks, within the noise bound.
LOAD = {
    "edition": 2,
    "name": "load",
    "sample_time": 1,
    "states": {"T": {"min": 20, "max": 80, "setpoint": 50}},
    "inputs": {"Q": {"min": 0, "max": 100, "weight": 0.001, "max_rate": 10, "safe": 50}},
    "model": {"A": [[0.99]], "B": [[0.006]], "c": [0.2]},
    "noise": {"bound": [0.05]},
    "plant": {
        "A": [[0.99]],
        "B": [[0.006]],
        "c": [0.16],
        "noise_generators": [[0.005]],
        "x0": [50],
    },
}
# It has a dead time of three samples, and a rate limit.
DUCT = LOAD | {
    "name": "duct",
    "inputs": {"Q": {"min": 0, "max": 100, "weight": 0.01, "max_rate": 20, "safe": 30, "delay": 3}},
    "model": {"A": [[0.9]], "B": [[0.08]], "c": [1.0]},
    "noise": {"bound": [0.2]},
    "plant": {"x0": [45]},
}
COUNT = 2 * np.pi / 2048


def _motor():
    """Learned from a log of its encoder. Its speed is hidden."""
    A, B = sampled([[0, 1], [0, -15]], [[0], [500]], 0.01)
    random, state, rows = np.random.default_rng(0), np.zeros(2), []
    for level in steps(random, 600, -12, 12, 0.3):
        rows.append((np.round(state[0] / COUNT) * COUNT, np.clip(level - 2 * state[0], -12, 12)))
        state = A @ state + B[:, 0] * rows[-1][1] + [0, random.uniform(-0.2, 0.2)]
    spec = {
        "edition": 2,
        "name": "motor",
        "sample_time": 0.01,
        "states": {"angle": {"min": -6, "max": 6, "setpoint": 0}},
        "inputs": {"V": {"min": -12, "max": 12, "weight": 0.01, "safe": 0}},
        "plant": {"A": A, "B": B, "C": [[1, 0]], "noise_generators": [[0], [0.2]], "x0": [2, 0]},
    }
    spec["plant"]["sensor_step"] = [COUNT]
    return zonotube.design(spec, data=dict(zip(("angle", "V"), np.transpose(rows), strict=True)))


@cache
def case(name):
    return _motor() if name == "motor" else zonotube.design({"load": LOAD, "duct": DUCT}[name])


@cache
def case_controller(name):
    """For `simulate`, which resets it and leaves it its setpoints."""
    return built(case(name))
