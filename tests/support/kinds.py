"""A small design of each kind, and a plant on which to compare two builds of it."""

import tempfile
from functools import cache

import numpy as np

import zonotube
from support import example
from zonotube.hil.runs.comparison import build_twin

AWKWARD = 'T <in> & "out" */ ??/ \\'
ONE_STATE = {
    "name": "one_state",
    "sample_time": 1,
    "states": {"x": {"min": 0, "max": 10, "setpoint": 4}},
    "inputs": {"u": {"min": 0, "max": 1}},
    "model": {"A": [[0.9]], "B": [[0.8]]},
    "noise": {"bound": [0.05]},
    "controller": {"horizon": 1},
}
# It has a planner and a filter, and its input can drive it beyond its limit.
_GUARDED = ONE_STATE | {
    "edition": 3,
    "name": "guarded",
    "inputs": {"u": {"min": 0, "max": 2, "safe": 0}},
    "controller": {"horizon": 4},
}
# It has an observer, a disturbance, tracking and a rate limit, and names that look like code.
_OVEN = {
    "edition": 2,
    "name": "oven </a> */\u00e9",
    "sample_time": 0.25,
    "states": {
        "core": {"min": -10, "max": 10, "setpoint": 1, "unit": "\u00b0C"},
        "wall": {"min": -20, "max": 20},
    },
    "outputs": {AWKWARD: {"noise": 0.01, "unit": "]]> & \u00b0C"}},
    "inputs": {"status": {"min": -10, "max": 10, "max_rate": 16, "safe": 0, "unit": "%"}},
    "disturbances": {"draught": {"min": -1, "max": 1}},
    "model": {"A": [[0.8, 0.2], [0.1, 0.6]], "B": [[0], [0.4]], "E": [[0], [0.1]], "C": [[1, 0]]},
    "noise": {"bound": [0.01, 0.01]},
    "controller": {"horizon": 4},
}


@cache
def kind(name):
    """`one_state`, `guarded`, `oven`, `best_effort`, `short_tclab`, or else an example."""
    if name == "short_tclab":
        return example("tclab", "edition=2", "inputs.Q1.weight=1e-3", "controller.horizon=5")
    if name == "best_effort":
        noisy = ONE_STATE | {"name": "rough", "edition": 2, "noise": {"bound": [3]}}
        return zonotube.design(noisy, best_effort=True)
    specs = {"one_state": ONE_STATE, "guarded": _GUARDED, "oven": _OVEN}
    return zonotube.design(specs[name]) if name in specs else example(name)


@cache
def _twin(name, precision):
    with tempfile.TemporaryDirectory() as folder:
        return build_twin(kind(name), folder, "native", precision)


def host(name, precision="double"):
    """The host's controller, as if new."""
    twin = _twin(name, precision)
    if twin.design.tracking:
        twin.set_setpoint([twin.design.states[i].setpoint for i in twin.design.tracked])
    twin.reset()
    return twin


class Plant:
    """The design's own model, started off its reference, with a random disturbance."""

    def __init__(self, design, reach=0.2):
        self._design, self._rng = design, np.random.default_rng(0)
        n, self.z = len(design.states), design.reference.x.copy()
        self.z[:n] += reach * (design.limits.x.lower - self.z)[:n]
        self.d = design.reference.d

    @property
    def y(self):
        x, observer = self.z[: len(self._design.states)], self._design.observer
        return x if observer is None else observer.C[:, : len(x)] @ x

    def step(self, u):
        model, box = self._design.model, self._design.limits.d
        self.z = model.A @ self.z + model.B @ u + model.E @ self.d + model.c
        self.d = self._rng.uniform(box.lower, box.upper)
