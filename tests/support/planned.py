"""The plants of `features`, with a planner and a filter."""

from copy import deepcopy
from functools import cache

import zonotube
from support.features import SPECS


def planned_spec(name, **controller):
    spec = deepcopy(SPECS[name]) | {"name": name, "edition": 3}
    spec["controller"] |= {"precision": "single", **controller}
    return spec


@cache
def planned_design(name, **controller):
    return zonotube.design(planned_spec(name, **controller))
