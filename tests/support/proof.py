"""Small designs with known models, for the checker's and the report's tests."""

from functools import cache

import zonotube

_INTEGRATORS = {
    "name": "integrators",
    "sample_time": 1.0,
    "states": {
        "x": {"min": -2.0, "max": 2.0, "setpoint": 0.1},
        "y": {"min": -2.0, "max": 2.0, "setpoint": 0.0},
    },
    "inputs": {"vx": {"min": -1.0, "max": 1.0}, "vy": {"min": -1.0, "max": 1.0}},
    "model": {"A": [[1.0, 0.0], [0.0, 1.0]], "B": [[0.5, 0.0], [0.0, 0.5]], "c": [0.1, 0.0]},
    "noise": {"generators": [[0.01, 0.0], [0.0, 0.01]], "center": [0.003, 0.0]},
    "controller": {"horizon": 4},
}

SPECS = {
    "known": _INTEGRATORS,
    # The third factor is tied to the first by α₃ + 0.4 α₃³ = 2 α₁² - 0.2. Some cells miss that.
    "constrained": _INTEGRATORS
    | {
        "region": {
            "c": [0.0, 0.0],
            "G": [[2.0, 0.0, 0.0], [0.0, 1.2, 0.7]],
            "E": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
            "A": [[1.0, 0.4, -2.0]],
            "b": [-0.2],
            "R": [[0, 0, 2], [0, 0, 0], [1, 3, 0]],
        }
    },
    "line": {
        "name": "line",
        "sample_time": 1.0,
        "states": {"level": {"max": 5.0, "setpoint": 2.0, "unit": "m"}},
        "inputs": {"flow": {"min": -1.0, "max": 1.0}},
        "model": {"A": [[1.0]], "B": [[0.5]]},
        "noise": {"bound": [0.1]},
        "controller": {"horizon": 3},
    },
}


@cache
def small(name):
    return zonotube.design(SPECS[name])
