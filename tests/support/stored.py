"""Designs of every kind by name, and edits of what they store."""

import json
from functools import cache, reduce
from operator import getitem

import numpy as np

import zonotube
from support import AS_CPZ, example
from support.continuous import continuous_spec
from support.features import feature_design, feature_spec
from support.logged import known_plant, logged_plant
from support.proof import SPECS, small
from zonotube.offline.verify import verify


def _logged(noise, **keys):
    """Two states, an input and a disturbance, with a time for each row."""
    spec, data, _ = logged_plant(1, rows=80, noise=noise, disturbances=1)
    spec["states"]["x0"]["setpoint"] = 0.1
    spec["data"]["time"], data["t"] = "t", np.arange(80.0)
    if "edition" in keys:
        spec["inputs"]["u0"]["delay"], spec["states"]["x0"]["history"] = 1.0, 1
    return zonotube.design(spec | keys, data=data)


def _planned(name):
    return feature_spec(name) | {"edition": 3}


_MADE = {
    "stated": lambda: _logged("zonotope"),
    "no_offset": lambda: _logged("box", model={"offset": False}),
    "margin": lambda: _logged("estimated"),
    "estimated": lambda: _logged("estimated", edition=2, model={"memory": "none"}),
    "curved": lambda: zonotube.design(
        SPECS["known"]
        | {"edition": 2, "constraints": ["y - 0.3*x^2 <= 1"]}
        | {"keep_out": [{"states": ["x", "y"], "center": [1.0, -1.0], "radii": [0.2, 0.2]}]}
    ),
    "planner": lambda: zonotube.design(_planned("rooms")),
    "between": lambda: zonotube.design(continuous_spec(4, "delay", "lag")),
    "cpz": lambda: example("crescent", *AS_CPZ),
    "best_effort": lambda: zonotube.design(
        known_plant([[0.9]], [[1.0]], 2.0, 1.0, 1.0) | {"edition": 2}, best_effort=True
    ),
}


@cache
def named(name):
    """One of the above, a small one, `PLANT/KIND` of the features, or an example."""
    if name in _MADE:
        return _MADE[name]()
    if "/" in name:
        return feature_design(*name.split("/"))
    return small(name) if name in SPECS else example(name)


@cache
def _text(name):
    return json.dumps(named(name).to_dict())


def stored(name):
    """A fresh copy of the design's content."""
    return json.loads(_text(name))


def change(content, path, edit):
    """Replace the value at a dotted path: by `edit(value)`, or by the value times a number."""
    *parents, last = [int(key) if key.lstrip("-").isdigit() else key for key in path.split(".")]
    holder = reduce(getitem, parents, content)
    old = holder[last]
    holder[last] = edit(old) if callable(edit) else (np.array(old) * edit).tolist()
    return content


def plus(amount):
    return lambda value: (np.array(value) + amount).tolist()


def to(value):
    return lambda _: value


def broken(content):
    return {claim.name for claim in verify(content).failed}
