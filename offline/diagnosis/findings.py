"""What the log and the split of the tube say about the cause of a refusal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.control.assessment import Assessment, LimitUse
from zonotube.offline.control.reference import quantity, stated_limits
from zonotube.offline.design import Array, IntArray, Signal, Transitions
from zonotube.offline.evidence.feedback import check_feedback
from zonotube.offline.evidence.history import depths
from zonotube.offline.evidence.richer import fit_richer
from zonotube.offline.evidence.sufficiency import coefficients
from zonotube.offline.learn.effect import too_late
from zonotube.offline.learn.regression import signals
from zonotube.offline.spec import Spec
from zonotube.offline.text import listed, on_lines

_POORLY_EXCITED = 0.25
"""A signal's own movement must span this part of its limits."""
_TIED = 0.3
_MODEL_MATTERS = 0.3
_FEW_PER_COEFFICIENT = 10
_OUTLIER = 2.5
_PERSISTENT, _BEYOND_CHANCE = 0.3, 3.5
"""The least correlation of successive errors, and that in standard deviations."""
_BETTER_WITH_MEMORY = 0.9
_MOST_SIGNALS = 3


def find_causes(
    spec: Spec, transitions: Transitions | None, assessment: Assessment | None, cause: str
) -> tuple[str, ...]:
    unfit = assessment if assessment and assessment.share >= 1 else None
    findings = [_split(unfit.worst)] if unfit else []
    if transitions is None:
        return tuple(findings)
    uncertain = unfit and unfit.worst.model > _MODEL_MATTERS * unfit.worst.reach
    if uncertain or cause in ("excitation", "gain", "reference"):
        weak = list(_excitation(spec, transitions))
        findings += weak[:1] if cause == "excitation" and _feedback(spec, transitions) else weak
    count = coefficients(spec)
    if uncertain and len(transitions.x) < _FEW_PER_COEFFICIENT * count:
        findings.append(
            f"The log gives only {len(transitions.x)} transitions for {count} coefficients "
            "of each state. A longer one would shrink the model's part."
        )
    if uncertain or cause in ("gain", "structure"):
        findings += _feedback(spec, transitions)
    estimated = spec.noise.generators is None
    if cause == "contradiction" or (estimated and (unfit or cause == "reference")):
        findings += _outliers(spec, transitions)
        findings += too_late(spec, transitions) or _persistence(spec, transitions)
    return (*findings, *transitions.notes)


def persisting(spec: Spec, transitions: Transitions) -> list[Signal]:
    """The states whose errors follow from the past, and so are no noise."""
    residuals, joined = _residuals(transitions), depths(transitions)[1:] > 0
    squares = np.maximum(np.sum(residuals**2, axis=0), 1e-300)
    follows = np.abs(np.sum(residuals[1:][joined] * residuals[:-1][joined], axis=0)) / squares
    lasting = follows > max(_PERSISTENT, _BEYOND_CHANCE / np.sqrt(max(1, joined.sum())))
    if (richer := fit_richer(transitions)).remembers:
        lasting |= richer.errors(1) < _BETTER_WITH_MEMORY * np.sqrt(squares / len(residuals))
    return [state for state, flag in zip(spec.states, lasting, strict=True) if flag]


def _feedback(spec: Spec, transitions: Transitions) -> tuple[str, ...]:
    """With averaged inputs, it is the refusal itself."""
    return () if transitions.averaged else check_feedback(spec, transitions)


def _persistence(spec: Spec, transitions: Transitions) -> Iterator[str]:
    if names := [state.name for state in persisting(spec, transitions)]:
        learnable = spec.noise.generators is None and not spec.searches_memory
        other = ', or let `model.memory = "auto"` look for it' if learnable else ""
        yield (
            f"The errors of {listed(names)} persist from one sample to the next, so the model "
            "probably lacks a state, a delay or a disturbance. Add a column that measures "
            f"it{other}."
        )


def _split(use: LimitUse) -> str:
    parts = {
        "noise": use.noise,
        "model uncertainty": use.model,
        "the measured disturbance": use.disturbance,
        "rounding": use.rounding,
    }
    shares = [f"{v / use.reach:.0%} is {k}" for k, v in parts.items() if v >= 0.005 * use.reach]
    return (
        f"{use.signal.name} lacks {quantity(use.reach - use.margin, use.signal, 3)} of room at its "
        f"{use.side}. Of what the tube needs there, {listed(shares)}."
    )


def _excitation(spec: Spec, transitions: Transitions) -> Iterator[str]:
    """The signals whose movement, less what the others explain, is small for their limits."""
    limits = stated_limits(spec.signals)
    logged = np.hstack([transitions.x, transitions.u, transitions.d])
    if len(logged) <= logged.shape[1] + 1:
        return
    values = (logged - logged.mean(axis=0)) / (limits.upper - limits.lower)
    fits = [_by_others(values, index) for index in range(values.shape[1])]
    # Values spread evenly over a range have a deviation of 1/√12 of it.
    own = np.array([np.sqrt(12) * rest.std() for rest, _ in fits])
    for index in np.argsort(own, kind="stable")[:_MOST_SIGNALS]:
        if own[index] >= _POORLY_EXCITED:
            return
        signal, (rest, partner) = spec.signals[index], fits[index]
        low, high = logged[:, index].min(), logged[:, index].max()
        little = f"over only {100 * own[index]:.2g}% of its limits"
        if np.ptp(values[:, index]) < 1e-9:
            how = f"it stays at {quantity(low, signal)}"
        elif rest.std() < _TIED * values[:, index].std():
            how = f"it moves together with {spec.signals[partner].name}, and by itself {little}"
        else:
            how = f"it lies between {low:.4g} and {quantity(high, signal)}, and moves {little}"
        advice = "Record larger, independent steps of it"
        if signal not in spec.inputs:
            advice = "Record it over more of its range, or narrow its limits"
        yield f"{signal.name} is not excited enough: {how}. {advice}."


def _by_others(values: Array, index: int) -> tuple[Array, int]:
    """What the other columns leave unexplained of one column, and which explains the most."""
    others = values.copy()
    others[:, index] = 0.0
    weights = np.linalg.lstsq(others, values[:, index], rcond=1e-9)[0]
    return values[:, index] - others @ weights, int(np.argmax(np.abs(weights) * others.std(axis=0)))


def _residuals(transitions: Transitions) -> Array:
    """Of a least-squares fit, even one that the log does not determine."""
    values = signals(transitions)
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    targets = transitions.x_next - transitions.x_next.mean(axis=0)
    residuals: Array = targets - values @ np.linalg.lstsq(values, targets)[0]
    return residuals


def _outliers(spec: Spec, transitions: Transitions) -> Iterator[str]:
    for state, errors in zip(spec.states, _residuals(transitions).T, strict=True):
        sizes = np.abs(errors)
        usual = float(np.quantile(sizes, 0.95))
        outliers = np.argsort(-sizes, kind="stable")[: np.sum(sizes > _OUTLIER * usual)]
        if len(outliers):
            yield (
                f"A few rows set the noise of {state.name}: 95% of its errors are within "
                f"{quantity(usual, state, 2)}, but they reach {quantity(sizes.max(), state, 2)} at "
                f"{_places(transitions, outliers)}. If those are faults, empty their cells."
            )


def _places(transitions: Transitions, steps: IntArray) -> str:
    several = len(transitions.sources) > 1
    places = [
        f"{row} of {transitions.sources[file]}" if several else row
        for row, file in zip(transitions.rows[steps], transitions.files[steps], strict=True)
    ]
    return on_lines(places)
