"""The text of a first spec for a log, with comments that say what to check."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zonotube.offline.logs.survey import Clock, Found, Survey
from zonotube.offline.round_numbers import down, near, step_for, up, written
from zonotube.offline.spec import EDITION, SECONDS_PER, NoiseSpec
from zonotube.offline.spec.keys import SIGNAL_KEYS
from zonotube.offline.spec.source import toml_key, toml_string
from zonotube.offline.starter.pace import Pace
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
# By default it is as fast as the noise and the model allow. To choose its speed instead:
# response_time = 60  # seconds
"""


@dataclass(frozen=True)
class Proposal:
    """`slowed` says that the pace is slower than the plant's speed calls for, to fit a trial."""

    survey: Survey
    pace: Pace
    slowed: bool = False


def starter_spec(proposal: Proposal, log: Path, sheet: str | None = None) -> str:
    """`log` is the log's path as the spec should name it."""
    survey, pace = proposal.survey, proposal.pace
    name = re.sub(r"[^a-z0-9]+", "_", log.stem.lower()).strip("_") or "controller"
    lines = [
        _INTRODUCTION.format(rows=survey.rows),
        f"edition = {EDITION}",
        f'name = "{name}"  # the prefix of the C symbols',
        "",
        *_comment(_pace_reason(proposal)),
        f"sample_time = {written(pace.sample_time)}  # seconds",
        "",
        "[data]",
        f"file = {toml_string(log.as_posix())}",
    ]
    choices = {"sheet": sheet, "run": survey.run}
    lines += _time(survey.clock)
    lines += [f"{key} = {_column(value)}" for key, value in choices.items() if value is not None]
    lines += [line for note in survey.notes for line in _comment(note)]
    lines += [f"# Left out: {toml_string(shortened(why, 300))[1:-1]}" for why in survey.unread]
    # A plant can hold only as many setpoints as it has inputs.
    inputs = len(survey.used("inputs"))
    for group in SIGNAL_KEYS:
        for index, signal in enumerate(survey.used(group)):
            lines += ["", *_table(signal, setpoint=group == "states" and index < inputs)]
    for signal in survey.signals:
        if signal.unused:
            lines += ["", f"# Left out, because it {signal.unused}:"]
            lines += [f"# {line}" for line in _table(signal, setpoint=False)]
    return "\n".join([*lines, _ENDING])


def _pace_reason(proposal: Proposal) -> str:
    survey, pace = proposal.survey, proposal.pace
    if survey.clock is None:
        return (
            "A guess: the log has no time. Set `sample_time`, and `period` under [data], to the "
            "seconds between its rows."
        )
    rows = f"The log's rows are {survey.clock.period:.3g} s apart"
    if pace.rows == 1 or pace.response is None:
        return f"{rows}. A multiple of that resamples the log."
    response = written(near(pace.response, step_for(pace.response)))
    trial = " With fewer, a trial design did not fit the log's ranges." if proposal.slowed else ""
    return (
        f"A guess: the quickest state answers a step in about {response} s. {rows}, and "
        f"{pace.rows} of them make a sample.{trial}"
    )


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(toml_string(text)[1:-1], 96)]


def _time(clock: Clock | None) -> list[str]:
    if clock is None:
        return ["# period = 1  # seconds between the rows"]
    doubt = f"  # a guess: {clock.doubt}" if clock.doubt else ""
    if clock.column is None:
        return [f"period = {written(clock.period)}{doubt}"]
    lines = [f"time = {_column(clock.column)}{doubt}"]
    if clock.unit:
        units = ", ".join(SECONDS_PER)
        lines.append(f'time_unit = "{clock.unit}"  # a guess: the log does not say. One of {units}')
    return lines


def _column(column: str | int) -> str:
    return toml_string(column) if isinstance(column, str) else str(column)


def _table(signal: Found, setpoint: bool) -> list[str]:
    low, high = float(np.nanmin(signal.values)), float(np.nanmax(signal.values))
    step = step_for(high - low or abs(high) or 1.0)
    guess = "" if signal.unused else f"  # a guess: {signal.reason}"
    lines = [f"[{toml_key(signal.group, signal.name)}]{guess}"]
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
