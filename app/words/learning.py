"""The words for what is learned from a log."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from zonotube.offline.text import counted


def _contradiction(
    rows: Sequence[int],
    files: Sequence[str],
    excess: float | None,
    box: Sequence[float],
    names: Sequence[str],
) -> str:
    places = (f"{row} of {files[i]}" if files else str(row) for i, row in enumerate(rows))
    reason = (
        "The noise set is flat, and a log with rounded values always contradicts a flat set: add a "
        "generator for each state's rounding."
        if excess is None
        else f"The noise would have to be {excess:.3g} times as large."
    )
    return (
        f"The log contradicts the noise bound: no linear model explains rows {', '.join(places)} "
        f"together (the most suspect first). {reason} The smallest box that fits is noise.bound = "
        f"[{', '.join(f'{bound:.3g}' for bound in box)}] for {', '.join(names)}."
    )


def _acts(name: str, dead: float, spread: float, lag: float) -> str:
    parts = [f"after {dead:.6g} s"] if dead else ["at once"] if spread else []
    parts += [f"spread over {spread:.6g} s"] if spread else []
    parts += [f"through a lag of {lag:g} s"] if lag else []
    return f"{name} acts {', '.join(parts)}."


def _momentum(name: str, count: int, most: float, unit: str) -> str:
    changes = "change" if count == 1 else counted(count, "change")
    return (
        f"{name} has momentum: the model reads its last {changes}. Plans keep a sample's change "
        f"within ±{f'{most:g} {unit}'.rstrip()}."
    )


def _keys(keys: Mapping[str, str]) -> str:
    settings = ", ".join(f"{key} = {value}" for key, value in keys.items())
    return f"To fix this structure and skip the search, set {settings}."


REFUSALS = {
    "too_few_to_fit": "The log is too short: it has {count} transitions of {period:g} s, and "
    "{unknowns} coefficients for each state{noise:? and its noise} need at least {needed}. Record "
    "for longer.",
    "never_moves": "{name} never moves in the log (it stays at {value:g}), so it is not excited "
    "and its effect cannot be learned. Record a log in which it varies over its range.",
    "lockstep": "{names:+, } are not excited separately: they move in lockstep throughout the "
    "log, so it cannot tell their effects apart. Add independent random steps to each input, also "
    "under feedback, and record again.",
    "shorter_than_memory": "The log is too short for the stated memory: its longest stretch "
    "without a gap lasts {longest:g} s, and the memory is only known after {needed:g} s. Record "
    "for longer.",
    "contradiction": _contradiction,
    "no_effect": "The log shows no effect of {inputs:and} on {states:and} that chance does not "
    "explain, so no controller can be made from it. Check the columns, or record larger and longer "
    "steps.",
    "too_late": "{late:and}. That takes {cells} past values, and the memory holds {room}: use a "
    "sample_time of {slower:.6g} s or more.",
    "acts_after": "{name} acts after about {seconds:.6g} s",
}
STRUCTURE = {
    "no_memory": "The log needs no memory: no dead time, lag or history.",
    "acts": _acts,
    "momentum": _momentum,
    "working_range": "The limits reach far beyond the log, so a working range is kept in their "
    "place: {ranges:+, }. A start outside it is uncertified, and a setpoint outside it is not "
    "reached.",
    "range": "{name} from {lower:g} to {upper:g}{unit:unit}",
    "structure_keys": _keys,
}
CAUTIONS = {
    "fills_memory": "{lost:,} of {count:#transition} only fill the memory, at the log's start and "
    "after each gap.",
    "chosen_structure": "The log chose this structure, so the promise rests on that choice as well "
    "as on the stated noise bound.",
    "hidden_lag": "The log does not rule out a lag of {name} that the model lacks, and allowing "
    "for it makes the error set {factor:.2g} times as wide. More and larger steps of {name} would "
    "show the lag, and a `max_rate` would limit its effect.",
    "idle_input": "The log shows no effect of {name} that chance does not explain.",
}
