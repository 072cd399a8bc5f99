"""What is learned from a log, and its trials on other logs and on the true plant."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from support import shared
from zonotube.api import Builder
from zonotube.offline import pipeline
from zonotube.offline.control.assessment import quick_share
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.learned import quiet
from zonotube.offline.learn.regression import signals
from zonotube.offline.learn.search import find_structure
from zonotube.offline.learn.stored import refit
from zonotube.offline.learn.structure import part
from zonotube.offline.logs import read_recordings, read_transitions
from zonotube.offline.spec.reader import read_spec

MEASURED = ("heater", "two_heaters", "building", "dryer", "exchanger")


def structure(spec, data=None, overrides=(), report=quiet):
    checked = read_spec(spec, data=data, overrides=overrides)
    return find_structure(checked, read_transitions(checked), quick_share, report)


def as_overrides(keys):
    return [f"{key}={value}" for key, value in keys.items()]


def designed(spec, transitions):
    """The design, or a refusal that is not diagnosed."""
    return pipeline.design(spec, transitions, build=Builder())


def outcome(spec, data=None, overrides=()):
    """The design with its structure, or None. A refusal is not diagnosed, which takes time."""
    checked = read_spec(spec, data=data, overrides=overrides)
    with suppress(NotCertifiable):
        return pipeline.outcome(checked, read_transitions(checked), None, None, Builder())
    return None


def errors_within_limits(made, transitions):
    """The error of each transition that starts within a design's limits, over its error set."""
    values, limits = signals(transitions), made.learned.limits
    inside = ((limits.lower <= values) & (values <= limits.upper)).all(axis=1)
    return refit(made.design).errors(transitions).max(axis=1)[inside]


def errors_on_a_rough_log(family, made, random):
    log = structure(family.spec(), family.rough_log(random), as_overrides(made.learned.keys))
    return errors_within_limits(made, log.transitions)


def errors_on_the_other_half(case, first):
    """Of a design from one half of a measured log's rows. None if that half is refused."""
    path, overrides = shared(f"cases/{case}.toml"), ["edition=2"]
    spec = read_spec(path, overrides=overrides)
    (log,) = read_recordings(spec)
    count = len(log.values)
    rows = slice(count // 2) if first else slice(count // 2, None)
    seconds = log.period * np.arange(count) if log.times is None else log.times.seconds
    columns = dict(zip([each.name for each in spec.signals], log.values[rows].T, strict=True))
    content = {
        "edition": 2,
        "sample_time": spec.sample_time,
        "data": {"time": "seconds"},
        "controller": {"horizon": spec.controller.horizon},
    }
    for group in ("states", "inputs", "disturbances"):
        content[group] = {each.name: _table(each) for each in getattr(spec, group)}
    if (made := outcome(content, columns | {"seconds": seconds[rows]})) is None:
        return None
    whole = structure(path, overrides=[*overrides, *as_overrides(made.learned.keys)]).transitions
    return errors_within_limits(made, part(whole, ~np.isin(whole.rows, log.lines[rows])))


def _table(signal):
    keys = {"min": signal.lower, "max": signal.upper, "setpoint": signal.setpoint}
    return {key: value for key, value in keys.items() if value is not None}


class Steered(NamedTuple):
    """The steps under the promise, and of those how many broke a limit or raised `model`."""

    promised: int
    broken: int
    alarms: int


def steer_to_limits(family, controller, random, count=900):
    """Run the true plant toward setpoints in and beyond its limits.

    The controller takes over a plant that is moving. Later it loses a measurement, and is reset
    after something else has steered. Each of those ends the promise, until a step is certified.
    """
    m, promised, rows = family.inputs, False, []

    def choose(k, y, d):
        nonlocal promised
        rows.append([promised, promised and (np.abs(y) > family.limits).any(), False])
        if k % 600 < 6:
            controller.reset()
            promised = False
            return random.choice([-1.0, 1.0], m)
        if k % 60 == 59:
            controller.set_setpoint(family.limits[:m] * random.uniform(-2, 2, m))
        lost = k % 600 == 330
        result = controller.step(None if lost else y, d if len(d) else None)
        rows[-1][2] = promised and not lost and "model" in result.alarms
        promised = (promised or result.status.certified) and not lost
        return result.u

    family.run(random, count, choose)
    return Steered(*np.sum(rows, axis=0).tolist())
