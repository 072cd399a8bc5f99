"""Small specs and logs for the tests of reading and of diagnosis."""

import numpy as np

from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def small_spec(sample_time=1, **data):
    """One state x and one input u, with the time in t."""
    return {
        "sample_time": sample_time,
        "data": {"file": "log.csv", "time": "t", **data},
        "states": {"x": {"min": -100, "max": 100}},
        "inputs": {"u": {"min": -100, "max": 100}},
    }


def read_text(folder, text, sample_time=1, overrides=(), **data):
    """The transitions of a log with this text, or these bytes."""
    path = folder / "log.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    spec = read_spec(small_spec(sample_time, **data), data=path, overrides=overrides)
    return read_transitions(spec)


def table(transitions):
    """One row [x, u, d, x_next] for each transition."""
    return np.hstack([transitions.x, transitions.u, transitions.d, transitions.x_next])


def simulated(inputs, noise, seed=0):
    """The columns of a log of a stable plant with two states, under two columns of `inputs`."""
    A, B = np.array([[0.7, 0.2], [-0.1, 0.6]]), np.array([[1.0, 0.2], [0.3, 0.8]])
    pushes = noise * np.random.default_rng(seed).uniform(-1, 1, (len(inputs), 2))
    x = np.zeros((len(inputs), 2))
    for k in range(len(inputs) - 1):
        x[k + 1] = A @ x[k] + B @ inputs[k] + pushes[k]
    return {"a": x[:, 0], "b": x[:, 1], "left": inputs[:, 0], "right": inputs[:, 1]}


def simulated_spec(limit=3.0, **changes):
    return {
        "sample_time": 1,
        "states": {name: {"min": -limit, "max": limit} for name in ("a", "b")},
        "inputs": {name: {"min": -1, "max": 1} for name in ("left", "right")},
        "controller": {"horizon": 3},
        **changes,
    }


def stepped(rows=120, seed=0):
    """A lag's state and input as a rig prints them: x has two decimals and both signs."""
    generator = np.random.default_rng(seed)
    u = np.repeat(generator.integers(0, 100, rows // 6 + 1), 6)[:rows].astype(float)
    x = np.full(rows, 5.0)
    for k in range(rows - 1):
        x[k + 1] = round(0.9 * x[k] + 0.03 * u[k] - 1.5 + generator.uniform(-0.05, 0.05), 2)
    return x, u


X, U = stepped()
CLEAN = np.column_stack([X[:-1], U[:-1], X[1:]])
"""The `table` of that log."""


def printed(line, head="", tail=""):
    """The text of that log, with `line(k, x, u)` for each row."""
    return head + "".join(f"{line(k, X[k], U[k])}\n" for k in range(len(X))) + tail
