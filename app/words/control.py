"""The words for the gain, the tubes, the terminal set, the layers and the spec."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from zonotube.offline.design import Signal
from zonotube.offline.errors import Finding
from zonotube.offline.round_numbers import above, quantity
from zonotube.offline.text import counted, listed, shortened

if TYPE_CHECKING:
    from zonotube.offline.control.uses import LimitUse

_SLOW_POLE = 0.995
_BETWEEN = (
    "Keeping the limits between the samples takes part of each margin: less with a shorter "
    "sample_time, and none with controller.between_samples = false."
)
_UNMOVED = "the inputs cannot hold any state that has a setpoint at another value."


def _limit_use(use: LimitUse) -> str:
    return (
        f"{use.signal.name}: the tube needs {quantity(use.reach, use.signal, 3)} "
        f"{'below' if use.side == 'min' else 'above'} the reference "
        f"{quantity(use.reference, use.signal)}, but its limit is "
        f"{quantity(use.margin, use.signal, 3)} away (share {use.share:.3g})."
    )


def _no_fit(worst: Finding, pole: float) -> str:
    if pole <= _SLOW_POLE:
        return f"The tube does not fit. {worst}"
    return (
        f"The tube does not fit. {worst} The closed loop keeps a pole at {pole:.6g}, so each "
        f"step's noise piles up about {1 / (1 - pole):.0f} times."
    )


def _outside(signal: Signal, held: str | None, value: float, lower: float, upper: float) -> str:
    amount, limits = quantity(value, signal), f"its limits, {lower:.12g} to {upper:.12g}"
    if held is None:
        return (
            f"{signal.name}: the setpoint {amount} is not strictly inside {limits}. The tube needs "
            "room on both sides of it."
        )
    return (
        f"{signal.name}: holding the setpoint needs this {held} at {amount}, which is outside "
        f"{limits}. Move the setpoint or widen the limits."
    )


def _touches_edge(text: str | None, unlimited: Sequence[str]) -> str:
    what = "the limits" if text is None else f"`{shortened(text)}`"
    advice = f"give {listed(unlimited)} both limits" if unlimited else "narrower ones may help"
    return (
        f"The tube cannot be proven to keep {what} around the setpoint. Move the setpoint further "
        "from that edge, or reduce the noise. The room that it takes is set by its steepest part "
        f"within the limits, so {advice}."
    )


def _hidden_states(limits: Mapping[str, float], measured: bool) -> str:
    added = [name + f" within ±{most:g}" * math.isfinite(most) for name, most in limits.items()]
    exact = "" if measured else " The sensors are taken to be exact; [outputs.NAME] states a noise."
    return f"The system has states that an observer estimates: {listed(added, 20)}.{exact}"


REFUSALS = {
    "no_proof": "No proof: {reason}",
    "program_failed": "A linear program of the design failed ({status}). The limits, the noise and "
    "the model probably differ in scale by too many orders of magnitude.",
    "no_steady_state": "The model has no steady state: {name} drifts whatever the inputs are.",
    "outside_limits": _outside,
    "constraint_no_room": 'Holding the setpoint leaves no room in "{text}". Move the setpoint or '
    "loosen the constraint.",
    "cannot_track": f"controller.tracking is on, but {_UNMOVED}",
    "unobservable": "The model is not observable: the outputs cannot show {names:+, }, so no limit "
    "can be promised there. Add an output that depends on {one:?it|them}.",
    "no_observer": "No observer bounds its error within {window} samples: the outputs barely show "
    "some state. Add a sensor, or use a longer sample_time.",
    "unstable_gain": "controller.gain does not stabilise the model: A + B K has a pole of size "
    "{pole:.4g}. The law is u = u_ref + K (x - x_ref), so check its sign.",
    "no_gain": "No gain stabilises the model: the inputs cannot move its pole of size {pole:.6g}, "
    "which shows most in {name}.",
    "limit_use": _limit_use,
    "no_fit": _no_fit,
    "no_fit_between": "{refusal} " + _BETWEEN,
    "swings": "No room is left for what {name} can do between two samples. " + _BETWEEN,
    "no_room": "The tube leaves no room. {worst}",
    "tube_facets": "No tube with a workable number of facets fits: the closed loop keeps a pole of "
    "size {pole:.6g}, and the minimal tube already has a share of {share:.3g}. A longer "
    "sample_time or wider limits would help.",
    "omega_facets": "No terminal set with a workable number of facets fits: the closed loop keeps "
    "a pole of size {pole:.6g}. {worst} Larger weights on the states give a faster loop.",
    "terminal_facets": "The terminal set needs too many facets: the closed loop is too lightly "
    "damped for this sample_time. Use a longer one.",
    "terminal_vanishes": "The terminal set is so small that it does not survive rounding. Try "
    'controller.terminal = "maximal", or controller.precision = "double".',
    "no_contraction": "No set contracts by controller.contraction = {asked:g} within the tightened "
    'limits. {works:g} works, and so does controller.terminal = "maximal".',
    "no_second_room": 'controller.terminal = "{terminal}" needs room for the noise a second time, '
    "inside the tightened limits, and that room is missing. {worst} Use controller.terminal = "
    '"maximal", which needs none.',
    "no_sampled_model": "No sampled model lies within the bound on the model's error.",
    "closed_loop_contradicts": "data.closed_loop contradicts the noise bound: no model that "
    "explains data.file explains it too. Add it to data.file to learn which rows, and which bound "
    "fits.",
    "at": "{name} = {value:.4g}",
    "in_keep_out": "The setpoint ({at:+, }) is inside keep_out {number}, or on its edge. Move one "
    "of them.",
    "breaks_constraint": "The setpoint ({at:+, }) breaks the constraint `{text:short}`, or is on "
    "its edge. Move one of them.",
    "outside_region": "The setpoint ({at:+, }) {proven:?is outside|could not be shown to be "
    "inside} the region.",
    "touches_keep_out": "The tube does not fit: around the setpoint it may touch keep_out {number} "
    "({names:+, }). Move the setpoint further from it, or reduce the noise.",
    "touches_edge": _touches_edge,
    "leaves_region": "The tube cannot be proven to fit in the region: it may move factor {factor} "
    "by {moved:.3g}, and at the setpoint that factor is {value:z.2f}, so it could leave [-1, 1]. "
    "Enlarge the region or reduce the noise. If that bound is no boundary, give the factor spare "
    "range, or write the region as `constraints`.",
    "region_folds": lambda factors: (
        "No tightening of the region can be proven: near the factors "
        f"({', '.join(f'{value:.2g}' for value in factors)}) they cannot move the state in every "
        "direction, so the region folds or is flat there. Describe it with factors that do, with "
        "`constraints`, or with keep-outs."
    ),
}
STRUCTURE = {
    "amount": lambda signal, value: f"{signal.name} by {quantity(above(value), signal, 2)}",
    "between_on": lambda amounts, rows: (
        "The limits hold between the samples too. For that a plan keeps further inside them: "
        + ", ".join(map(str, amounts))
        + f". It also has {counted(rows, 'more row')} at each stage" * bool(rows)
        + "."
    ),
}
CAUTIONS = {
    "between_off": "The limits hold at the samples only. Between two, the plant can leave them by "
    "at most this much: {amounts:+, }. controller.between_samples = true prevents that.",
    "looks_continuous": "`model.A` looks like a continuous model, but is taken as discrete: x⁺ = "
    "A x + B u. If it gives the rate of change, set `model.continuous = true`. False silences this "
    "note.",
    "unused_feedthrough": "The system's D was not used: no limit is on the outputs that it feeds, "
    "and they are not measured.",
    "unused_outputs": "The system's C was not used: the limits are on its own states, and each "
    "must be measured. To measure its outputs, add an [outputs.NAME] with its `noise` for each. To "
    "limit them, give the system as a transfer function.",
    "hidden_states": _hidden_states,
    "off_setpoint": lambda signal, value: (
        f"{signal.name}: no steady state lies on every setpoint. "
        f"The nearest has {quantity(value, signal, 6)}, not {quantity(signal.setpoint, signal, 6)}."
    ),
    "absent_limit": lambda signal, lower, upper: (
        f"{signal.name}: a working range of {lower:g} to "
        f"{quantity(upper, signal, 6)} stands in for its absent limit. State a limit to change it."
    ),
    "blended_gain": "The LQR gain of the weights has a share of {own:.3g}, so the gain lies "
    "{part:.0%} of the way from it to the one with the least share, {least:.2g}.",
    "fixed_setpoints": f"Setpoints cannot be changed at run time: {_UNMOVED}",
    "loose_tube": "The tube is up to {excess:.0%} wider than the minimal one, as a tighter fit "
    'takes too many facets. controller.tube = "growing" has no such facets.',
    "layers_monitor": "The tightened limits have no room for the noise a second time, so the "
    "layers lie in the untightened limits and serve for monitoring only.",
    "other_contraction": "No set contracts by {asked:g} within the limits, so X_st contracts by "
    "{works:g}.",
    "contraction_unused": 'controller.contraction applies only with controller.tube = "rigid".',
    "core_stands_in": "The scenarios' own set has too many facets, so X_st stands in for X_sc.",
    "target_missed": "{count} scenarios did not reach scenarios.target: the bound is {bound:.3g}.",
    "closed_loop_unused": "data.closed_loop is not used: it narrows X_out for controller.tube = "
    '"rigid".',
    "preimages_only": "X_out comes from preimages alone: {why}.",
    "has_memory": "the controller has memory",
    "not_invertible": "the closed loop is not proven invertible (its fastest pole has size "
    "{pole:.2g})",
    "flat_closed_loop": "data.closed_loop does not move the states in every direction",
    "loose_alarm": "The error set has more facets than the `model` alarm tests, so in some "
    "directions the alarm misses errors of up to {excess:g} times that set.",
}
