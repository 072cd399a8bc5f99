"""The words for why a spec was refused, and for the changes that work."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any

from zonotube.offline.design import Output, Signal
from zonotube.offline.round_numbers import quantity
from zonotube.offline.text import aligned, listed, on_lines

_BEST_EFFORT = (
    "If no proof is needed, --best-effort gives an uncertified controller. It promises nothing."
)
_PARTS = ("noise", "model uncertainty", "the measured disturbance", "rounding")
_BASES = {"": "", "logged": ", which it reaches in the log", "presumed": ", if it stays there"}
_GAINS = {
    "memory": "learn any lag or dead time",
    "tracking": "follow setpoints with no steady offset",
    "planner": "steer with the whole range of each input to the nearest setpoint that can be held",
    "clear_path": "clear the keep-outs between samples",
}


def _diagnosis(of: Any, tried: bool, before_last: str) -> str:
    findings = [*of.findings, *([of.holdout.text()] if of.holdout else [])]
    parts = [_table(of.demands), "\n".join(f"- {each}" for each in findings)]
    if of.changes:
        lines = ["Each of these changes was checked, and gives a certified design:"]
        for number, change in enumerate(of.changes, start=1):
            lines.append(f"{number}. {change.description} The share is then {change.share:.2f}.")
            lines.append(f"   {change.flags}")
        parts.append("\n".join(lines))
    elif tried:
        parts.append("None of the changes to the spec that were tried gives a certified design.")
    parts += [before_last, _BEST_EFFORT if of.best_effort else ""]
    return "\n\n".join(filter(None, parts))


def _table(demands: Sequence[Any]) -> str:
    rows = [["limit", "room", "needed", "= noise", "+ model", "+ disturbance", "share"]]
    for each in demands:
        amounts = (each.available, each.needed, each.noise, each.model, each.disturbance)
        shown = [value if value > 1e-4 * each.needed else 0.0 for value in amounts[2:]]
        limit = f"{each.name} {'>=' if each.side == 'min' else '<='} {each.limit:g} {each.unit}"
        rows.append([limit.rstrip(), *(f"{v:.3g}" for v in (*amounts[:2], *shown, each.share))])
    return "\n".join(aligned(rows)) if demands else ""


def _in(value: str, signal: Signal | Output) -> str:
    return f"{value} {signal.unit}".rstrip()


def _all(items: Iterable[str]) -> str:
    return listed(every := list(items), len(every))


def _lacks_room(signal: Signal, side: str, lacks: float, parts: list[float]) -> str:
    shares = (f"{v:.0%} is {what}" for what, v in zip(_PARTS, parts, strict=True) if v >= 0.005)
    return (
        f"{signal.name} lacks {quantity(lacks, signal, 3)} of room at its {side}. Of what the "
        f"tube needs there, {_all(shares)}."
    )


def _outliers(state: Signal, usual: float, worst: float, lines: list[int], files: list[str]) -> str:
    places = [f"{line} of {file}" for line, file in zip(lines, files, strict=False)]
    return (
        f"A few rows set the noise of {state.name}: 95% of its errors are within "
        f"{quantity(usual, state, 2)}, but they reach {quantity(worst, state, 2)} at "
        f"{on_lines(places or lines)}. If those are faults, empty their cells."
    )


def _change(steps: Sequence[object]) -> str:
    sentence = "; ".join(map(str, steps))
    return f"{sentence[:1].upper()}{sentence[1:]}."


def _measure_better(outputs: list[Output]) -> str:
    better = _all(_in(f"{each.name} to ±{each.noise:g}", each) for each in outputs)
    return f"measure {better}, if a sensor can do that"


def _bound_noise(states: list[Signal], widths: list[float], smaller: bool) -> str:
    sizes = [f"±{quantity(w, s, 3)} in {s.name}" for w, s in zip(widths, states, strict=True)]
    proviso = "if it really is that small" if smaller else "which fits the log"
    return f"bound the noise by {listed(sizes)}, {proviso}"


def _move_setpoints(states: list[Any]) -> str:
    moved = _all(f"{each.name} to {quantity(each.setpoint, each, 12)}" for each in states)
    return f"move the setpoint of {moved}"


def _move_limits(way: str, signals: list[Signal], basis: str) -> str:
    def limits(s: Signal) -> str:
        low, high = -inf if s.lower is None else s.lower, inf if s.upper is None else s.upper
        return _in(f"{s.name} to [{low:.12g}, {high:.12g}]", s)

    return f"{way} {_all(map(limits, signals))}{_BASES[basis]}"


REFUSALS = {
    "diagnosis": _diagnosis,
    "lacks_room": _lacks_room,
    "few_transitions": "The log gives only {count} transitions for {coefficients} coefficients of "
    "each state. A longer one would shrink the model's part.",
    "persisting": "The errors of {names:and} persist from one sample to the next, so the model "
    "probably lacks a state, a delay or a disturbance. Add a column that measures "
    'it{learnable:?, or let `model.memory = "auto"` look for it}.',
    "unexcited": "{name} is not excited enough: {how}. Record {is_input:?larger, independent steps "
    "of it|it over more of its range, or narrow its limits}.",
    "stays": lambda at, signal: f"it stays at {quantity(at, signal)}",
    "tied": "it moves together with {partner}, and by itself over only {percent:.2g}% of its "
    "limits",
    "narrow": lambda low, high, signal, percent: (
        f"it lies between {low:.4g} and {quantity(high, signal)}, and moves over only "
        f"{percent:.2g}% of its limits"
    ),
    "outliers": _outliers,
    "searched": "This is for the best structure that the search found. {notes:+ }",
    # The steps of a change.
    "change": _change,
    "resample": "sample every {seconds:g} s, which leaves {count:,} transitions",
    "drop_plant": "drop [plant], which holds for the old sample time",
    "use_edition": "use edition {edition}, to {gains}",
    "edition_gains": lambda gains: _all(_GAINS[gain] for gain in gains),
    "measure_better": _measure_better,
    "allow_rate": lambda signal: (
        f"let {signal.name} change by {quantity(signal.max_rate, signal)} a second, as it does in "
        "the log"
    ),
    "loosen": 'loosen "{was}" to "{text}"',
    "estimate_noise": "estimate the noise from the log, so that the promise rests on that estimate",
    "set_margin": "{raised:?raise|lower} the noise margin to {to:g}, "
    "{raised:?to cover what the model lacks|which trusts the log more}",
    "bound_noise": _bound_noise,
    "move_setpoints": _move_setpoints,
    "move_limits": _move_limits,
    "free_gain": "let the design search the gain",
    "keep_memory": "keep the memory that the search found",
    "use_tube": "use the {tube} tube",
    "drop_planner": "do without the planner and `filter`",
    "use_terminal": "use the {terminal} terminal set",
    "free_contraction": "let the design choose the contraction",
    "use_precision": "compute in {precision} precision",
}
