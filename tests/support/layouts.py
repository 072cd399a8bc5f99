"""Nonconvex designs other than the examples: each is a shape that the solver must also handle."""

from functools import cache

import numpy as np

import zonotube


def vehicle(axes, horizon, **nonconvex):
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


def walker(horizon, **nonconvex):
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


def ball(center, radii, states=("px", "py")):
    return {"states": list(states), "center": center, "radii": radii}


def box(lower, upper, states=("px", "py")):
    return {"states": list(states), "min": lower, "max": upper}


_CUP = {"c": [0, 0], "G": [[9, 0, 0], [0, 2, 7]], "E": [[1, 0, 2], [0, 1, 0]]}

SPECS = {
    "forest": vehicle(
        "xy",
        12,
        keep_out=[
            ball([-2.5, -2.0], [1.2, 1.2]),
            ball([-5.5, -4.5], [1.5, 1.0]),
            ball([-6.0, 0.0], [1.0, 2.0]),
            box([-2.0, -7.0], [1.0, -5.0]),
            box([-3.5, 0.5], [-2.0, 3.0]),
        ],
    ),
    "wall": vehicle(
        "xy", 14, keep_out=[box([-5.0, -6.0], [-3.0, 1.0]), box([-7.5, -6.0], [-4.5, -4.0])]
    ),
    # Overlapping keep-outs make pockets that a plan can wait in until its horizon runs out.
    "pockets": walker(
        12,
        keep_out=[
            ball([4.0, 0.0], [1.6, 3.0], ["x", "y"]),
            ball([4.6, 4.4], [1.8, 2.0], ["x", "y"]),
            ball([-4.0, -4.0], [2.4, 2.4], ["x", "y"]),
            ball([-7.2, -2.0], [2.0, 2.0], ["x", "y"]),
        ],
    ),
    "band": vehicle("x", 12, keep_out=[box([-5.0], [-4.2], ["px"]), ball([1.2], [0.2], ["vx"])]),
    "sphere": vehicle(
        "xyz",
        10,
        keep_out=[
            ball([-3.0, -3.0, -3.0], [2.5, 2.5, 2.5], ["px", "py", "pz"]),
            box([-4.0, 0.5, -2.0], [-1.0, 3.0, 2.0], ["px", "py", "pz"]),
        ],
    ),
    "spare factor": walker(
        10,
        region={
            "c": [0, 0],
            "G": [[8, 0, 0, 1], [0, 1.5, 7, 0.5]],
            "E": [[1, 0, 2, 0], [0, 1, 0, 0], [0, 0, 0, 1]],
        },
    ),
    # The factors obey a² + b² = 0.55 + 0.4 c, so the region is a ring round (4.5, 0).
    "ring": walker(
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
    "cup and post": walker(10, region=_CUP, keep_out=[ball([3.5, 1.0], [1.0, 1.0], ["x", "y"])]),
    "two holes": walker(
        12,
        constraints=["(x - 4)^2 + y^2 >= 6", "(x + 4)^4 + (y - 3)^4 >= 20", "x*y <= 40"],
        controller={"horizon": 12, "precision": "single"},
    ),
}

# The region is |x2 - 0.04 x1²| <= 5. At the setpoint, α₃ = 2 α₁² - 1 is at its bound.
_BOWL = {
    "sample_time": 0.1,
    "states": {
        "x1": {"min": -10, "max": 10, "setpoint": 0},
        "x2": {"min": -5, "max": 9, "setpoint": 0},
    },
    "inputs": {"u": {"min": -15, "max": 15, "weight": 0.01}},
    "model": {"A": [[0.8, 0.5], [-0.2, 1.05]], "B": [[0], [1]]},
    "noise": {"bound": [0.1, 0.1]},
    "controller": {"horizon": 6},
}
BOWLS = {
    "bowl": _BOWL
    | {
        "region": {
            "c": [0, 2],
            "G": [[10, 0, 0], [0, 5, 2]],
            "E": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
            "A": [[2, -1]],
            "b": [1],
            "R": [[2, 0], [0, 0], [0, 1]],
        }
    },
    "bowl of texts": _BOWL | {"constraints": ["x2 - 0.04*x1^2 <= 5", "x2 - 0.04*x1^2 >= -5"]},
}


@cache
def layout(name):
    return zonotube.design({"name": name, **(SPECS | BOWLS)[name]})
