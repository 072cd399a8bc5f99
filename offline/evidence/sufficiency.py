"""Whether a log is long enough, and moves its inputs enough, to estimate the noise from."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from zonotube.offline.control.reference import quantity, stated_limits
from zonotube.offline.design import Array, Box, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.history import at_own_rate
from zonotube.offline.learn.regression import regress
from zonotube.offline.spec import Spec

SPARE_TRANSITIONS = 21
"""An estimate needs this many transitions beyond one for each coefficient."""
_ROWS_WITH_MEMORY = 50
"""The next error exceeds the largest of this many once in 51 times."""
_AMPLE_STEPS = 2.0
"""The squares of an input's changes, as parts of its range, that 12 random levels add up to."""
_ROWS_WITHOUT_JUMPS, _JUMP = 100, 1 / 3
_CLEAR_OF_NOISE, _FAR_BEYOND = 12.0, 4.0
_LEAST_MOVEMENT = 0.01
_LEAST_TELLING = 3.0
_STATE_IT = "or state the noise with `noise.bound`."


def is_estimate(spec: Spec, transitions: Transitions) -> bool:
    """A stated bound holds for held inputs, so averaged ones leave it an estimate too."""
    return spec.noise.generators is None or transitions.averaged


def coefficients(spec: Spec) -> int:
    """Of each state's equation."""
    return len(spec.signals) + len(spec.cells) + spec.offset


def unseen_noise(spec: Spec, transitions: Transitions) -> float:
    """The factor on the least bound that fits a log which covers even noise 99 times in 100."""
    fixed = coefficients(spec) + 1
    return 1 / float(betaincinv(max(1, len(transitions.x) + 1 - fixed), fixed, 0.01))


def check_length(spec: Spec, transitions: Transitions) -> None:
    needed = coefficients(spec) + SPARE_TRANSITIONS
    if len(transitions.x) < needed:
        other = "or sample more often." if transitions.averaged else _STATE_IT
        raise NotCertifiable(
            f"The log is too short to estimate the noise: it has {len(transitions.x)} transitions "
            f"of {spec.sample_time:g} s, and {coefficients(spec)} coefficients for each state "
            f"and its noise need at least {needed}. Record for longer, {other}",
            "excitation",
        )


def _rows(transitions: Transitions) -> int:
    return max(1, int(np.median(np.diff(transitions.rows)))) * len(transitions.x)


def check_jumps(spec: Spec, transitions: Transitions, inputs: Box) -> None:
    """Refuse a short log in which an input moves far more gently than a controller may move it.

    A lag errs in proportion to the input's jumps, so such a log neither shows it nor bounds it.
    A model with memory has `check_memory_length`, and a term for the memory that it lacks.
    """
    if spec.cells or (rows := _rows(transitions)) >= _ROWS_WITHOUT_JUMPS:
        return
    jumps = np.abs(np.diff(transitions.u, axis=0)).max(axis=0)
    for signal, jump, span in zip(spec.inputs, jumps, inputs.upper - inputs.lower, strict=True):
        allowed = min(span, (signal.max_rate or np.inf) * spec.sample_time)
        if jump < _JUMP * allowed:
            raise NotCertifiable(
                f"{signal.name} moves too gently for a log of {rows} rows to rule out a lag: by at "
                f"most {quantity(jump, signal, 2)} in a sample, where the controller may move it "
                f"by {quantity(allowed, signal, 2)}. Record larger steps, or at least "
                f"{_ROWS_WITHOUT_JUMPS} rows, or give it a `max_rate`.",
                "excitation",
            )


def check_memory_length(spec: Spec, transitions: Transitions) -> None:
    """Hidden states make each error a sum of many noises, which `noise.margin` covers less well."""
    if spec.cells and (rows := _rows(transitions)) < _ROWS_WITH_MEMORY:
        raise NotCertifiable(
            "The log is too short to estimate the noise of a plant with memory: once the memory "
            f"is filled it has {rows} rows, and needs at least {_ROWS_WITH_MEMORY}. Record for "
            "longer.",
            "excitation",
        )


def check_reach(spec: Spec, transitions: Transitions, states: Box, inputs: Box) -> None:
    """Refuse to carry a model far beyond a log in which few or small steps hardly moved a state.

    Such a log shows mostly the sensor's noise, which biases the model in a way that no standard
    error covers.
    """
    log = (at_own_rate(spec) if transitions.averaged else None) or transitions
    steps = np.diff(log.u, axis=0) / (inputs.upper - inputs.lower)
    if np.sum(steps**2) >= _AMPLE_STEPS:
        return
    errors = np.abs(regress(spec, transitions).residuals).max(axis=0)
    spans, ranges = np.ptp(transitions.x, axis=0), states.upper - states.lower
    for state, span, error, size in zip(spec.states, spans, errors, ranges, strict=False):
        if span < _CLEAR_OF_NOISE * error and size > _FAR_BEYOND * span:
            raise NotCertifiable(
                f"{state.name} is not excited enough to estimate the noise: it moves over "
                f"{quantity(span, state, 2)}, which is only {span / error:.2g} times its largest "
                f"error, and its limits span {size / span:.0f} times as much. Record more, larger "
                "and longer steps of the inputs, or narrow its limits.",
                "excitation",
            )


def check_excitation(spec: Spec, transitions: Transitions) -> None:
    """Refuse an input that moves too little by itself, or in too few transitions."""
    regress(spec, transitions)  # It names a signal that stands still, or two in lockstep.
    limits = stated_limits(spec.inputs)
    signals = np.hstack([transitions.x, transitions.u, transitions.d])
    signals = signals - signals.mean(axis=0)
    for index, signal in enumerate(spec.inputs):
        own = own_movement(signals, len(spec.states) + index)
        # Values spread evenly over a range have a deviation of 1/√12 of it.
        part = np.sqrt(12) * own.std() / (limits.upper - limits.lower)[index]
        telling = np.sum(own**2) ** 2 / max(np.sum(own**4), 1e-300)
        if part < _LEAST_MOVEMENT:
            how = f"beyond what the other signals explain, it moves over {part:.2%} of its limits"
        elif telling < _LEAST_TELLING:
            how = f"fewer than {_LEAST_TELLING:g} transitions tell its effect from the others'"
        else:
            continue
        raise NotCertifiable(
            f"{signal.name} is not excited enough to estimate the noise: {how}. The log cannot "
            "show how a model errs when a controller moves it. Record larger, independent steps "
            "of it, also under feedback.",
            "excitation",
        )


def own_movement(centred: Array, index: int) -> Array:
    """What the other columns leave unexplained of one column."""
    others = np.delete(centred, index, axis=1)
    others = others / np.maximum(others.std(axis=0), 1e-300)
    own: Array = centred[:, index] - others @ np.linalg.lstsq(others, centred[:, index], 1e-9)[0]
    return own
