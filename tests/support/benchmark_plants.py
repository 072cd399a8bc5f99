"""The designs that the benchmarks and docs/performance.md are measured on."""

import tempfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from unittest import mock

import numpy as np
import scipy.linalg

import zonotube
from support import example
from zonotube.hil.bench.workloads import make_workloads

NOISE = 0.002


def chain(states, horizon=10, rows=None):
    """The spec and the log of masses in a row between two walls, joined by springs and dampers.

    The inputs push the first mass and the last. Without `rows` the model is known, and has no log.
    """
    masses = states // 2
    pushed = sorted({0, masses - 1})
    coupling = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    rates = np.zeros((states + len(pushed),) * 2)
    rates[:masses, masses:states] = np.eye(masses)
    rates[masses:states] = np.hstack([-coupling, -0.2 * coupling, np.eye(masses)[:, pushed]])
    A, B = np.hsplit(scipy.linalg.expm(0.5 * rates)[:states], [states])
    names = [f"{kind}{i}" for kind in "pv" for i in range(masses)]
    spec = {
        "name": "chain",
        "sample_time": 0.5,
        "states": {name: {"min": -1.0, "max": 1.0, "setpoint": 0.0} for name in names},
        "inputs": {f"f{i}": {"min": -0.5, "max": 0.5, "weight": 0.1} for i in pushed},
        "noise": {"bound": [NOISE] * states},
        "controller": {"horizon": horizon},
    }
    if rows is None:
        return spec | {"model": {"A": A.tolist(), "B": B.tolist()}}, None
    return spec | {"data": {"run": "run"}}, _log(spec, A, B, rows)


def _log(spec, A, B, rows):
    """Runs of ten rows, from random states and under random inputs."""
    random, (n, m) = np.random.default_rng(0), B.shape
    log = np.zeros((rows // 10, 10, n + m))
    x = random.uniform(-1, 1, (len(log), n))
    for step in range(10):
        u = random.uniform(-0.5, 0.5, (len(log), m))
        log[:, step] = np.hstack([x, u])
        x = x @ A.T + u @ B.T + random.uniform(-NOISE, NOISE, x.shape)
    columns = dict(zip([*spec["states"], *spec["inputs"]], log.reshape(rows, -1).T, strict=True))
    return columns | {"run": np.arange(rows) // 10}


def chain_design(states, horizon=10, rows=None):
    spec, data = chain(states, horizon, rows)
    return zonotube.design(spec, data=data)


def growing_chain(states, tracking=False, horizon=10):
    spec, _ = chain(states, horizon)
    spec["controller"] |= {"tube": "growing", "tracking": tracking}
    return zonotube.design(spec)


def lagging_mass(tracking=False):
    """A mass whose force follows the input with a lag."""
    limits = {"p": 2.0, "v": 1.0, "a": 1.0}
    return zonotube.design(
        {
            "name": "lagging_mass",
            "sample_time": 0.2,
            "states": {
                key: {"min": -size, "max": size, "setpoint": 0.0} for key, size in limits.items()
            },
            "inputs": {"u": {"min": -1.0, "max": 1.0, "weight": 0.1}},
            "model": {
                "continuous": True,
                "A": [[0, 1, 0], [0, -0.2, 1], [0, 0, -2]],
                "B": [[0], [0], [2]],
            },
            "noise": {"bound": [NOISE] * 3},
            "controller": {"horizon": 10, "tube": "growing", "tracking": tracking},
        }
    )


def quadrotor(tracking=False):
    return example("quadrotor", "edition=2", f"controller.tracking={str(tracking).lower()}")


@contextmanager
def starts_of(fixed):
    """`bench` gives a design with tracking the workloads of `fixed`, which has none.

    Tracking lets more states have a plan, so a design's own workloads are harder.
    """

    def workloads(design, controller, steps, seed):
        with tempfile.TemporaryDirectory() as folder:
            drawn = make_workloads(fixed, zonotube.build(fixed, folder), steps, seed)
        target = ((0, 0), (0, len(design.plan_loop.A) - len(design.loop.A)))
        return [replace(each, offsets=np.pad(each.offsets, target)) for each in drawn]

    with mock.patch("zonotube.hil.bench.session.make_workloads", workloads):
        yield


GROWING = {
    "2 states": partial(growing_chain, 2),
    "3 states": lagging_mass,
    "4 states": partial(growing_chain, 4),
    "6 states": partial(growing_chain, 6),
    "quadrotor, 12 states": quadrotor,
}
CONVEX = {
    "radiator, N = 3": lambda: example("radiator"),
    "radiator, N = 11": lambda: example("radiator", "controller.horizon=11"),
    "oscillator, N = 3": lambda: example("oscillator", "controller.horizon=3"),
    "oscillator, N = 11": lambda: example("oscillator", "controller.horizon=11"),
    "six states, N = 10": cache(lambda: chain_design(6, rows=2000)),
}
NONCONVEX = {
    "crescent, N = 5": lambda: example("crescent"),
    "rover, N = 12": lambda: example("rover"),
}
