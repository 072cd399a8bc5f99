"""Specs of test plants: random ones with a simulated log, and known ones."""

import numpy as np


def logged_plant(seed, states=2, inputs=1, rows=200, noise="box", disturbances=0, center=0.0):
    """A spec, its data and the true (A, B, E, c, noise generators). The limits are center ± 1."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states))
    A *= random.uniform(0.3, 1.02) / np.abs(np.linalg.eigvals(A)).max()
    B = random.normal(size=(states, inputs))
    B *= 0.5 / np.linalg.norm(B, axis=0)
    E = 0.01 * random.normal(size=(states, disturbances))
    c = (np.eye(states) - A) @ np.full(states, center)
    generators = {
        "box": np.eye(states),
        "estimated": np.eye(states),
        "zonotope": random.normal(size=(states, states + 1)) / 2,
        "flat": random.normal(size=(states, 1)),
        "none": np.zeros((states, 1)),
    }[noise] * 0.002
    log = []
    for row in range(rows):
        if row % 8 == 0:
            x = center + random.uniform(-1, 1, states)
        u, d = random.uniform(-1, 1, inputs), random.uniform(-1, 1, disturbances)
        log.append([row // 8, *x, *u, *d])
        x = A @ x + B @ u + E @ d + c + generators @ random.uniform(-1, 1, generators.shape[1])
    unit = {"min": -1.0, "max": 1.0}
    spec = {
        "name": "plant",
        "sample_time": 1.0,
        "data": {"run": "run"},
        "states": {f"x{i}": {"min": center - 1, "max": center + 1} for i in range(states)},
        "inputs": {f"u{i}": dict(unit) for i in range(inputs)},
        "disturbances": {f"d{i}": dict(unit) for i in range(disturbances)},
        "noise": {"margin": 1.5} if noise == "estimated" else {"generators": generators},
        "controller": {"horizon": 4},
    }
    names = ["run", *spec["states"], *spec["inputs"], *spec["disturbances"]]
    return spec, dict(zip(names, np.array(log).T, strict=True)), (A, B, E, c, generators)


def known_plant(A, B, bound, state_limit=10.0, input_limit=10.0, name="plant", **controller):
    """The spec of a known model with box noise and its setpoint at zero.

    The bound and each limit are one value or one for each signal. A limit of None is absent.
    """

    def limits(sizes, count):
        sizes = np.broadcast_to(sizes, count).tolist()
        return enumerate({} if size is None else {"min": -size, "max": size} for size in sizes)

    n, m = np.shape(B)
    return {
        "name": name,
        "sample_time": 1.0,
        "model": {"A": A, "B": B},
        "states": {f"x{i}": limit | {"setpoint": 0.0} for i, limit in limits(state_limit, n)},
        "inputs": {f"u{i}": limit for i, limit in limits(input_limit, m)},
        "noise": {"bound": np.broadcast_to(bound, n).tolist()},
        "controller": {"horizon": 4, **controller},
    }
