"""The words for what was assumed in reading a log."""

from collections.abc import Sequence

from zonotube.offline.text import listed


def _long_format(
    source: str,
    step: float,
    held: Sequence[str],
    silence: tuple[float, str] | None,
    polled: Sequence[str],
    moved: Sequence[str],
) -> str:
    words = [f"{source} is in long format, and was put into rows {step:.3g} s apart."]
    if held:
        words.append(f"Each value of {listed(held)} was taken to hold until the next.")
    if silence:
        words.append(f"For {silence[1]} that is up to {silence[0]:.4g} s.")
    if polled:
        words.append(f"Where a value of {listed(polled)} was due and did not come, it is a gap.")
    if moved:
        words.append(f"A change of {listed(moved)} between two rows was averaged.")
    return " ".join([*words, "An unavailable or bad value is a gap."])


_UNITS = {"d": "day numbers", "ms": "milliseconds", "us": "microseconds"}

CAUTIONS = {
    "round_order": "{source}: a round of printing takes several lines, and "
    "{stamped:?its stamps do not show|without stamps nothing shows} where one begins. That is "
    "ambiguous, and each was taken to begin with `{first}`. If that is wrong, the model's dead "
    "time is a sample off and its limits may not be kept: print each round on one line.",
}
LOG = {
    "chatter": "{source}: the text on {lines:lines} was left out.",
    "footer": "{source}: the text from line {line} on was left out.",
    "short_rows": "{source}: too few cells on {lines:lines}. It is ambiguous which are missing, so "
    "all were taken as empty.",
    "long_format": _long_format,
    "other_unit": "{source} gives {name} in {logged}, and the spec in {unit}. The values were not "
    "converted.",
    "time_unit": lambda source, column, unit: (
        f"{source}: the column `{column}` states no unit, and was read as {_UNITS[unit]}. "
        "`data.time_unit` changes that."
    ),
    "short_times": "{source}: times such as {stamp} are ambiguous. They were read as hours and "
    "minutes; write minutes and seconds as 00:12:30.",
    "date_order": "{source}: dates such as {date} are ambiguous. They were read as {order}, which "
    "makes the log the shortest.",
    "unused_time": "{source} has a column `{column}`, but `data.time` is not set, so its rows were "
    "taken to be {period:?{period:g} s|one sample} apart.",
    "no_time": "{source} has no time, so its rows were taken to be one sample apart: another "
    "`sample_time` would only relabel the model. State the time between rows as `data.period`."
    "{period:? The file has a variable that suggests {period:g} s.}",
    "blank_rows": "{source}: without `data.time`, an empty row or a line of text is ambiguous: it "
    "may stand for missing samples. No transition spans the one above {lines:lines}.",
    "untimed_rows": "{source}: there is no time on {lines:lines}.",
    "newest_first": "{source} has its newest row first, and was read from the end.",
    "repeated_rows": "{source}: {count:#row} with the time and the states of the next one counted "
    "once.",
    "time_gap": "{source}: the time has a gap at {lines:lines}.",
    "time_repeats": "{source}: the time repeats with other values at {lines:lines}.",
    "time_back": "{source}: the time steps back at {lines:lines}. If a new run starts there, set "
    "`data.run`.",
    "hour_jump": "{source}: the time jumps by an hour at {lines:lines}. That is ambiguous: a gap "
    "or a clock change. An offset such as +01:00 tells which.",
    "resampled": lambda source, period, sample_time, averaged: (
        f"{source}: rows {period:.3g} s apart were resampled to {sample_time:g} s"
        + (f", averaging {listed(averaged)} over each sample." if averaged else ".")
    ),
    "other_length": "{source}: its rows make samples of {length:.6g} s, which were taken as "
    "{sample_time:g} s. What that does to the states is small beside the noise.",
    "jitter": "{source}: a sample's length is up to {stretch:.0%} off `sample_time`. The noise "
    "bound must cover what that does to the states.",
    "dropped": "{source}: {count:,} of {expected:#transition} dropped for gaps and empty cells."
    "{empty}",
    "empty_cells": lambda counts: (
        f" Empty cells: {listed([f'{n:,} in {name}' for name, n in counts])}." if counts else ""
    ),
}
