"""The words for the tests of a log, and of a design that was learned from one."""

from __future__ import annotations

from typing import Any

from zonotube.offline.round_numbers import near, quantity, step_for, up, written
from zonotube.offline.text import listed, on_lines

_HOW_TO_RECORD = (
    " Record a log in which each input changes only at the sample instants. If the plant needs its "
    "feedback, let that run at the sample time, and add large, independent random steps to each "
    "input."
)
_UNEXCITED = "{name} is not excited enough to estimate the noise: "
_MOVE_IT = (
    " The log cannot show how a model errs when a controller moves it. Record larger, independent "
    "steps of it, also under feedback."
)
_REPLAY = "Replay of the log's own disturbances on the learned model: the limits are "


def _better_model(name: str, gain: float, step: float, past: float) -> str:
    kind = "a model that also sees the last" if past else "a least-squares model in steps of"
    seconds = float(f"{past or step:.3g}")
    return f"{kind} {seconds:g} s predicts {name} with {gain:.0%} less error"


def _defeated(better: object, fault: object, past: float, parts: int) -> str:
    cause = "The model that the design chose fits the log too badly."
    if past:
        cause = "The plant probably has a lag, a dead time or a state that is not measured."
    elif parts > 1:
        cause = "The inputs move too much within a sample to be averaged."
    return (
        f"The model lacks something that the log shows: {better}. Against that model and the log's "
        f"own noise, the controller {fault}. {cause}"
    )


def _beyond(signal: Any) -> str:
    step, unit = step_for(signal.most - signal.least, 3), f" {signal.unit}".rstrip()
    sides = {"below": signal.least - signal.lower, "above": signal.upper - signal.most}
    far = [f"{written(near(gap, step))}{unit} {side}" for side, gap in sides.items() if gap >= step]
    least, most = (written(near(end, step)) for end in (signal.least, signal.most))
    return (
        f"{signal.name} went from {least} to {most}{unit}, and its limits reach {listed(far)} that"
    )


def _holdout(misses: int, miss_rate: float, **test: Any) -> str:
    count = f"{misses:,}" if misses else "none"
    where = f" ({on_lines(test['rows'])})" if misses else ""
    found = (
        f"Held-out test: the error bound from {test['fitted']:,} transitions misses {count} of the "
        f"{test['end']} {test['tested']:,}{where}. That allows a miss rate of up to "
        f"{up(100 * miss_rate, step_for(100 * miss_rate)):g}%."
    )
    if misses:
        found += (
            f" The worst needs {test['worst']:.3g} times that bound in {test['worst_state']}. The "
            "bound in use covers the whole log, but later noise may exceed it in the same way: "
            "record for longer, or raise noise.margin."
        )
    if beyond := "; ".join(map(_beyond, test["beyond"])):
        found += f" The rate holds only within the rows that were used: {beyond}."
    return found


def _replay_left(replay: Any) -> str:
    left = (each for each in replay.excursions if each.steps)
    far = [f"{each.name} by up to {each.farthest:.3g} {each.unit}".rstrip() for each in left]
    end = " The state then runs away." if replay.diverged else ""
    return (
        f"{_REPLAY}left in {replay.outside:,} of {replay.steps:,} steps "
        f"({100 * replay.outside / replay.steps:.3g}%), {listed(far, len(far))}.{end}"
    )


REFUSALS = {
    "in_turn": "{parts:+ }",
    "outside_feedback": "The log seems to have been taken under feedback from a signal that is not "
    "among the states: {names:and} moved with the states' noise, where the model expects a "
    "controller to move against it. Such a log shows the old loop, not the plant. Make a state of "
    "each signal that the controller read." + _HOW_TO_RECORD,
    "feedback_within": "The log was taken under feedback: {names:and} followed the states within "
    "the samples of {seconds:g} s. The average of such an input gives a model of the old loop, not "
    "of the plant." + _HOW_TO_RECORD,
    "input_chatters": "{names:and} swung back and forth from each row to the next, as in a "
    "feedback loop that oscillates. Such a log does not show what a held input does."
    + _HOW_TO_RECORD,
    "short_log": "The log is too short to estimate the noise: it has {count} transitions of "
    "{seconds:g} s, and {coefficients} coefficients for each state and its noise need at least "
    "{needed}. Record for longer, or "
    "{averaged:?sample more often|state the noise with `noise.bound`}.",
    "short_for_memory": "The log is too short to estimate the noise of a plant with memory: once "
    "the memory is filled it has {rows} rows, and needs at least {needed}. Record for longer.",
    "no_reach": "{state.name} is not excited enough to estimate the noise: it moves over "
    "{span:.2g}{state.unit:unit}, which is only {errors:.2g} times its largest error, and its "
    "limits span {spans:.0f} times as much. Record more, larger and longer steps of the inputs, or "
    "narrow its limits.",
    "little_movement": _UNEXCITED + "beyond what the other signals explain, it moves over "
    "{part:.2%} of its limits." + _MOVE_IT,
    "rare_movement": _UNEXCITED + "fewer than {needed:g} transitions tell its effect from the "
    "others'." + _MOVE_IT,
    "defeated": _defeated,
    "crosses": lambda state, limit: (
        f"lets {state.name} cross its limit of {quantity(limit, state)}"
    ),
    "strays": "lets {name} stray {tubes:.2g} times as far as its tube",
    "oscillates": "keeps {state.name} oscillating by ±{by:.2g}{state.unit:unit}",
    "alarms": "meets errors of up to {worst:.2g} times its bound, in {alarms} of {steps} steps",
}
EVIDENCE = {
    "no_better_model": "Second opinion: no model with more memory explains the log clearly better.",
    "better_model": _better_model,
    "rehearsed": "Second opinion: {better}. Against it, the controller kept its limits in {runs} "
    "runs, with {alarms:#`model` alarm} in {steps:,} steps.",
    "unsteady": "{note} But the planner {fault}: try a longer `controller.response_time`.",
    "holdout": _holdout,
    "untested": "Held-out test: not possible, because the log determines no model without its "
    "first or its last quarter. Nothing limits the miss rate: record for longer.",
    "replay_kept": _REPLAY + "kept in all {steps:,} steps. That is no proof.",
    "replay_left": _replay_left,
}
CAUTIONS = {
    "under_feedback": "The log was taken under feedback: {names:and} followed the states, so only "
    "what was added to that feedback shows the plant. Large, independent random steps show it best."
}
