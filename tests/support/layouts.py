"""Nonconvex designs other than the examples: each is a shape that the solver must also handle."""

from functools import cache

import numpy as np

import zonotube


def _vehicle(axes, horizon, **nonconvex):
    """A point mass with a position and a speed on each axis."""
    one = np.eye(len(axes))
    positions = {f"p{a}": {"min": -10.0, "max": 5.0, "setpoint": 0.0} for a in axes}
    speeds = {f"v{a}": {"min": -2.5, "max": 2.5} for a in axes}
    return {
        "sample_time": 0.5,
        "states": positions | speeds,
        "inputs": {f"a{a}": {"min": -2.0, "max": 2.0, "weight": 0.1} for a in axes},
        "model": {
            "A": np.kron([[1.0, 0.5], [0.0, 0.95]], one).tolist(),
            "B": np.kron([[0.125], [0.5]], one).tolist(),
        },
        "noise": {"bound": [0.005] * len(axes) + [0.02] * len(axes)},
        "controller": {"horizon": horizon},
        **nonconvex,
    }


def _walker(horizon, **nonconvex):
    """A point in the plane whose inputs are its speeds."""
    return {
        "sample_time": 1.0,
        "states": {name: {"min": -10.0, "max": 10.0, "setpoint": 0.0} for name in ("x", "y")},
        "inputs": {name: {"min": -1.5, "max": 1.5, "weight": 0.5} for name in ("vx", "vy")},
        "model": {"A": np.eye(2).tolist(), "B": np.eye(2).tolist()},
        "noise": {"bound": [0.03, 0.03]},
        "controller": {"horizon": horizon},
        **nonconvex,
    }


def _ball(center, radii, states=("px", "py")):
    return {"states": list(states), "center": center, "radii": radii}


def _box(lower, upper, states=("px", "py")):
    return {"states": list(states), "min": lower, "max": upper}


_CUP = {"c": [0, 0], "G": [[9, 0, 0], [0, 2, 7]], "E": [[1, 0, 2], [0, 1, 0]]}

SPECS = {
    "forest": _vehicle(
        "xy",
        12,
        keep_out=[
            _ball([-2.5, -2.0], [1.2, 1.2]),
            _ball([-5.5, -4.5], [1.5, 1.0]),
            _ball([-6.0, 0.0], [1.0, 2.0]),
            _box([-2.0, -7.0], [1.0, -5.0]),
            _box([-3.5, 0.5], [-2.0, 3.0]),
        ],
    ),
    "wall": _vehicle(
        "xy", 14, keep_out=[_box([-5.0, -6.0], [-3.0, 1.0]), _box([-7.5, -6.0], [-4.5, -4.0])]
    ),
    # Overlapping keep-outs make pockets that a plan can wait in until its horizon runs out.
    "pockets": _walker(
        12,
        keep_out=[
            _ball([4.0, 0.0], [1.6, 3.0], ["x", "y"]),
            _ball([4.6, 4.4], [1.8, 2.0], ["x", "y"]),
            _ball([-4.0, -4.0], [2.4, 2.4], ["x", "y"]),
            _ball([-7.2, -2.0], [2.0, 2.0], ["x", "y"]),
        ],
    ),
    "band": _vehicle("x", 12, keep_out=[_box([-5.0], [-4.2], ["px"]), _ball([1.2], [0.2], ["vx"])]),
    "sphere": _vehicle(
        "xyz",
        10,
        keep_out=[
            _ball([-3.0, -3.0, -3.0], [2.5, 2.5, 2.5], ["px", "py", "pz"]),
            _box([-4.0, 0.5, -2.0], [-1.0, 3.0, 2.0], ["px", "py", "pz"]),
        ],
    ),
    "spare factor": _walker(
        10,
        region={
            "c": [0, 0],
            "G": [[8, 0, 0, 1], [0, 1.5, 7, 0.5]],
            "E": [[1, 0, 2, 0], [0, 1, 0, 0], [0, 0, 0, 1]],
        },
    ),
    # The factors obey a² + b² = 0.55 + 0.4 c, so the region is a ring round (4.5, 0).
    "ring": _walker(
        12,
        region={
            "c": [4.5, 0],
            "G": [[6, 0], [0, 6]],
            "E": [[1, 0], [0, 1], [0, 0]],
            "A": [[1, 1, -0.4]],
            "b": [0.55],
            "R": [[2, 0, 0], [0, 2, 0], [0, 0, 1]],
        },
    ),
    "cup and post": _walker(10, region=_CUP, keep_out=[_ball([3.5, 1.0], [1.0, 1.0], ["x", "y"])]),
}


@cache
def layout(name):
    return zonotube.design({"name": name, **SPECS[name]})
