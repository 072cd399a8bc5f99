"""Which signals are states, inputs and disturbances: by their names, and by how they move."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.logs.dynamics import Influence, influence
from zonotube.offline.logs.timing import Flags

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SETPOINT = {"setpoint", "sp", "sv", "ref", "reference", "target", "desired", "soll", "sollwert"}
_ACTUATOR = {"heater", "heating", "power", "pwm", "duty", "valve", "cmd", "command", "throttle"}
_ACTUATOR |= {"mv", "op", "relay", "ssr", "actuator", "damper", "control"}
_SENSOR = {"temp", "temperature", "pv", "level", "pressure", "humidity", "angle", "tilt", "speed"}
_SENSOR |= {"position", "pos", "velocity", "rpm", "sensor", "measured", "measurement", "meas"}
_WEATHER = {"ambient", "amb", "outside", "outdoor", "solar", "wind", "disturbance", "weather"}
_DISTURBANCE = r"d_?\d*|t_?(a|amb|out|ext)"
_SET_BY_HOME_ASSISTANT = ("number.", "switch.", "input_number.", "input_boolean.")

_THRESHOLD = 1.0
_SURPRISING = 0.4
_AT_EXTREMES = 0.3
_ONE_WAY = 0.25
"""A signal drives the others if it is driven by less than this part of that."""

_Clue = tuple[float, str]
"""Above 0 it speaks for an input, and below for a state."""


@dataclass(frozen=True)
class Role:
    """`group` is the signal's table in a spec."""

    group: str
    reason: str


def words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]


def names_setpoint(name: str) -> bool:
    return not _SETPOINT.isdisjoint(words(name)) or "setpoint" in "".join(words(name))


def names_validation(name: str, others: Sequence[str]) -> bool:
    """Whether this is a `yVal` beside a `yEst`: the same signal in another experiment."""
    if not (match := re.fullmatch(r"(.+?)_?(val(id(ation)?)?|test)", name, re.IGNORECASE)):
        return False
    partner = re.escape(match[1]) + r"_?(est(imation)?|train(ing)?|id(ent)?)?"
    return any(re.fullmatch(partner, other, re.IGNORECASE) for other in others)


def names_input(name: str) -> bool:
    return _name_clue(name)[0] > 0


def guess_roles(names: Sequence[str], values: Array, same_run: Flags) -> list[Role]:
    """At least one state and one input. `values` has a column for each name."""
    seen = influence(values, same_run)
    clues = [
        [_name_clue(name), *_motion(values[:, i], same_run), *_causes(seen, i)]
        for i, name in enumerate(names)
    ]
    scores = [sum(weight for weight, _ in each) for each in clues]
    roles = [
        Role("disturbances", "by its name")
        if _names_disturbance(name)
        else _role("inputs" if score > _THRESHOLD else "states", each)
        for name, score, each in zip(names, scores, clues, strict=True)
    ]
    # What drives the plant but drifts by itself, beside an input that is plainly set, is weather.
    plain = [
        role.group == "inputs" and (len(each) > 2 or each[0][0] > 0)
        for role, each in zip(roles, clues, strict=True)
    ]
    for index, role in enumerate(roles):
        if role.group == "inputs" and any(plain) and not plain[index]:
            roles[index] = Role("disturbances", "it drives the others, and drifts by itself")
    order = np.lexsort((seen.surprise, np.array(scores)))
    if all(role.group != "states" for role in roles):
        roles[order[0]] = Role("states", "of all signals it is the least like an input")
    groups = [role.group for role in roles]
    if "inputs" not in groups:
        spare = [i for i in order if groups[i] == "states"][1:] or [
            i for i in order if groups[i] != "states"
        ]
        roles[spare[-1]] = Role("inputs", "of all signals it is the most like one")
    return roles


def _role(group: str, clues: Sequence[_Clue]) -> Role:
    sign = 1 if group == "inputs" else -1
    reasons = [reason for weight, reason in clues if sign * weight > 0]
    return Role(group, "; ".join(reasons[:2]) or "nothing shows that it is set")


def _names_disturbance(name: str) -> bool:
    short = re.fullmatch(_DISTURBANCE, name, re.IGNORECASE)
    return bool(short) or not _WEATHER.isdisjoint(words(name))


def _name_clue(name: str) -> _Clue:
    """The last word that tells decides: a heater's temperature is no heater.

    `Input` and `Output` tell little, because a PID's are the plant's the other way round.
    """
    parts, weight = words(name), 0.0
    telling = [word for word in parts if word in _ACTUATOR | _SENSOR]
    if name.startswith(_SET_BY_HOME_ASSISTANT) or parts[:1] in (["u"], ["q"]):
        weight = 3.0
    elif parts[:1] in (["y"], ["x"]):
        weight = -3.0
    elif telling:
        weight = 3.0 if telling[-1] in _ACTUATOR else -0.75
    elif "input" in parts or "output" in parts:
        weight = 0.4 if "input" in parts else -0.4
    return weight, "by its name"


def _motion(values: Array, same_run: Flags) -> list[_Clue]:
    low, high = np.nanmin(values), np.nanmax(values)
    steps = np.abs(np.diff(values)[same_run])
    jumps, clues = steps[steps > 0], []
    large = not len(jumps) or np.mean(jumps) > 0.12 * (high - low)
    if np.sum(steps == 0) > len(jumps) and large:
        clues.append((1.5, "it moves in steps"))
    if np.mean((values == low) | (values == high)) > _AT_EXTREMES:
        clues.append((1.2, "it rests at its extremes"))
    return clues


def _causes(seen: Influence, index: int) -> list[_Clue]:
    drives, driven, clues = seen.drives[index], seen.driven[index], []
    if driven < _ONE_WAY * drives:
        clues.append((1.5, "it drives the others"))
    elif driven > 0:
        clues.append((-1.0 if drives < _ONE_WAY * driven else -0.1, "the others drive it"))
    if seen.surprise[index] > _SURPRISING:
        clues.append((1.2, "its past does not predict it"))
    return clues
