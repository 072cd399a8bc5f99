"""New values of a spec, as the settings that a person would write."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from zonotube.offline.control.reference import find_frame
from zonotube.offline.design import Array, Signal
from zonotube.offline.diagnosis.possible import bounds
from zonotube.offline.diagnosis.trials import Settings, Trials
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.learn.learned import Learned
from zonotube.offline.learn.search import SPARE_ROWS
from zonotube.offline.learn.structure import Structure
from zonotube.offline.round_numbers import down, near, step_for, up, written
from zonotube.offline.spec import Spec
from zonotube.offline.spec.source import toml_key, toml_string

_LONGER = (1.5, 2, 3, 5, 8, 12, 20, 30, 60)
_FEW_LONGER = (2, 5, 12)
"""Where each costs a search of the memory."""
_SHORTER = (1.5, 2, 3, 5, 10)
_MOST_SHORTER = 2
_BOUNDED = re.compile(r"([^<>]+([<>])=?\s*)([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*")


def limit_settings(group: str, signal: Signal, low: float, high: float) -> dict[str, str]:
    """The settings for those of the two limits that differ from the signal's own."""
    return {
        toml_key(group, signal.name, key): written(new)
        for key, new, old in zip(("min", "max"), (low, high), bounds(signal), strict=True)
        if new != old and np.isfinite(old)
    }


def scaled_noise(generators: Array, factor: float) -> Settings:
    """At least `factor` times the noise set, in round numbers."""
    diagonal = np.diag(generators)
    if np.array_equal(generators, np.diag(np.abs(diagonal))):
        return {"noise.bound": rounded_up(factor * diagonal)}
    scaled = up(factor, step_for(factor)) * generators
    rows = (",".join(f"{value:.10g}" for value in row) for row in scaled)
    return {"noise.generators": f"[[{'],['.join(rows)}]]"}


def rounded_up(values: Array) -> str:
    return f"[{','.join(written(value and up(value, step_for(value))) for value in values)}]"


def other_sample_times(trials: Trials, spec: Spec) -> Iterator[Settings]:
    """The sample times that the log allows and that leave enough of it, the longer ones first.

    Only estimated noise follows the sample time, and only a log that has a period can.
    """
    log = trials.start.transitions
    if log is None or log.period is None or spec.noise.generators is not None:
        return
    needed = Structure.bare(spec, log).coefficients + SPARE_ROWS

    def allowed(factors: Iterable[float]) -> Iterator[float]:
        for factor in factors:
            seconds = near(factor * spec.sample_time, step_for(factor * spec.sample_time, 4))
            try:
                transitions = trials.transitions(replace(spec, sample_time=seconds))
            except DataError:
                continue
            if transitions and len(transitions.x) >= needed:
                yield seconds

    longer = allowed(_FEW_LONGER if spec.searches_memory or trials.costly else _LONGER)
    shorter = islice(allowed(1 / times for times in _SHORTER), _MOST_SHORTER)
    for seconds in chain(longer, shorter):
        # A simulated plant's matrices hold for the old sample time only, unless they are rates.
        stale = spec.plant.model and not (spec.written and spec.written.plant_continuous)
        yield {"sample_time": written(seconds), **({"plant": ""} if stale else {})}


def central_setpoints(learned: Learned, now: Array, parts: Iterable[float]) -> Iterator[Settings]:
    """Setpoints moved by `parts` of the way to the steady state furthest from the limits.

    There are none with a planner, whose proof is made there whatever the setpoints are.
    """
    if (spec := learned.spec).planner:
        return
    free = tuple(replace(state, setpoint=None) for state in spec.states)
    try:
        centre = find_frame(replace(spec, states=free), learned).reference.x[: len(free)]
    except NotCertifiable:
        return
    for part in parts:
        if settings := setpoint_settings(spec, now + part * (centre - now)):
            yield settings


def setpoint_settings(spec: Spec, values: Array) -> dict[str, str]:
    """The settings that move the setpoints that the spec has to about `values`."""
    settings = {}
    for state, value in zip(spec.states, values, strict=True):
        if state.setpoint is not None:
            low, high = bounds(state)
            size = min(high - low, 10 * abs(value - state.setpoint))
            moved = near(value, step_for(size)) if size > 1e-9 * max(1, abs(value)) else None
            if moved is not None and abs(moved - state.setpoint) >= step_for(size) / 2:
                settings[toml_key("states", state.name, "setpoint")] = written(moved)
    return settings


def loosened(spec: Spec, amounts: dict[str, float]) -> Settings:
    """The constraints, with the number that ends each text of `amounts` moved out by that much."""

    def moved(text: str) -> str:
        if text not in amounts or not (match := _BOUNDED.fullmatch(text)):
            return text
        value, amount, step = float(match[3]), amounts[text], step_for(amounts[text])
        new = up(value + amount, step) if match[2] == "<" else down(value - amount, step)
        return match[1] + written(new)

    texts = [moved(text) for text in spec.inequalities]
    if texts == list(spec.inequalities):
        return {}
    return {"constraints": f"[{','.join(map(toml_string, texts))}]"}
