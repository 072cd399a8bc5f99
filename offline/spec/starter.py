"""The text of a first spec for a log, with comments that say what to check."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from zonotube.offline.logs.survey import Found, Survey
from zonotube.offline.round_numbers import down, near, step_for, up, written
from zonotube.offline.spec import ControllerSpec, NoiseSpec
from zonotube.offline.spec.keys import SIGNAL_KEYS
from zonotube.offline.spec.source import toml_key, toml_string
from zonotube.offline.text import shortened

_INTRODUCTION = """\
# A starter spec, guessed from {rows:,} rows of the log. Before you rely on it:
#  1. Check each signal's role. A state is measured and must keep its limits, an input is set by
#     the controller, and a disturbance is measured but cannot be set.
#  2. Replace each min and max, which are the ranges in the log, with the real limits.
#  3. Choose the setpoints.
"""
_ENDING = f"""
[noise]
# Estimated from the log, with this margin. If you know the most that noise can move each state in
# one sample, write `bound = [...]` instead: the promise then rests on no estimate.
margin = {NoiseSpec.margin}

[controller]
horizon = {ControllerSpec.horizon}  # samples to plan ahead
"""


def sample_time(survey: Survey) -> float:
    """The period of the rows, as the roundest number within 1 % of it."""
    period = survey.period or 1.0
    rounded = (near(period, step_for(period, digits)) for digits in (1, 2, 3))
    return next(value for value in rounded if abs(value / period - 1) <= 0.01)


def starter_spec(survey: Survey, log: Path, sheet: str | None = None) -> str:
    """`log` is the log's path as the spec should name it."""
    name = re.sub(r"[^a-z0-9]+", "_", log.stem.lower()).strip("_") or "controller"
    timing = (
        "seconds, as between the log's rows. A multiple of it resamples the log"
        if survey.period
        else "seconds. The log has no time column: set this to the time between its rows"
    )
    lines = [
        _INTRODUCTION.format(rows=survey.rows),
        f'name = "{name}"  # the prefix of the C symbols',
        f"sample_time = {written(sample_time(survey))}  # {timing}",
        "",
        "[data]",
        f"file = {toml_string(log.as_posix())}",
    ]
    choices = {"sheet": sheet, "time": survey.time, "run": survey.run}
    lines += [f"{key} = {_column(value)}" for key, value in choices.items() if value is not None]
    lines += [f"# Left out: {toml_string(shortened(why, 300))[1:-1]}" for why in survey.unread]
    used = [signal for signal in survey.signals if not signal.unused]
    # A plant can hold only as many setpoints as it has inputs.
    inputs = sum(signal.group == "inputs" for signal in used)
    for group in SIGNAL_KEYS:
        for index, signal in enumerate(signal for signal in used if signal.group == group):
            lines += ["", *_table(signal, setpoint=group == "states" and index < inputs)]
    for signal in survey.signals:
        if signal.unused:
            lines += ["", f"# Left out, because it {signal.unused}:"]
            lines += [f"# {line}" for line in _table(signal, setpoint=False)]
    return "\n".join([*lines, _ENDING])


def _column(column: str | int) -> str:
    return toml_string(column) if isinstance(column, str) else str(column)


def _table(signal: Found, setpoint: bool) -> list[str]:
    low, high = float(np.nanmin(signal.values)), float(np.nanmax(signal.values))
    step = step_for(high - low or abs(high) or 1.0)
    lines = [f"[{toml_key(signal.group, signal.name)}]"]
    if signal.column != signal.name:
        lines.append(f"column = {_column(signal.column)}")
    if signal.unit:
        lines.append(f"unit = {toml_string(signal.unit)}")
    lines += [f"min = {written(down(low, step))}", f"max = {written(up(high, step))}"]
    if setpoint:
        middle = near(float(np.nanmean(signal.values)), step)
        lines.append(f"setpoint = {written(middle)}  # the log's mean")
    if signal.group == "inputs" and not signal.unused:
        lines.append(f"# safe = {written(down(low, step))}  # applied when a measurement is lost")
    return lines
