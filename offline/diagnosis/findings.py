"""What the log and the split of the tube say about the cause of a refusal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.control.assessment import Assessment, LimitUse
from zonotube.offline.control.reference import quantity, stated_limits
from zonotube.offline.design import Array, IntArray, Transitions
from zonotube.offline.spec import Spec
from zonotube.offline.text import listed, on_lines

_POORLY_EXCITED = 0.25
"""A signal's own movement must span this part of its limits."""
_TIED = 0.3
_MODEL_MATTERS = 0.3
_FEW_PER_COEFFICIENT = 10
_OUTLIER = 2.5
_PERSISTENT = 0.6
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
        findings += _excitation(spec, transitions)
    coefficients = len(spec.signals) + spec.offset
    if uncertain and len(transitions.x) < _FEW_PER_COEFFICIENT * coefficients:
        findings.append(
            f"The log gives only {len(transitions.x)} transitions for {coefficients} coefficients "
            "of each state. A longer one would shrink the model's part."
        )
    if cause == "contradiction" or (unfit and spec.noise.generators is None):
        findings += _residuals(spec, transitions)
    return (*findings, *transitions.notes)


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
        if np.ptp(values[:, index]) < 1e-9:
            how = f"it stays at {quantity(low, signal)}"
        elif rest.std() < _TIED * values[:, index].std():
            how = (
                f"it moves together with {spec.signals[partner].name}, and by itself over only "
                f"{own[index]:.0%} of its limits"
            )
        else:
            how = (
                f"it lies between {low:.4g} and {quantity(high, signal)}, and mostly moves over "
                f"only {own[index]:.0%} of its limits"
            )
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


def _residuals(spec: Spec, transitions: Transitions) -> Iterator[str]:
    """Signs that a few rows, or something that the model lacks, make the noise look large."""
    signals = np.hstack([transitions.x, transitions.u, transitions.d])
    signals = (signals - signals.mean(axis=0)) / np.maximum(signals.std(axis=0), 1e-300)
    targets = transitions.x_next - transitions.x_next.mean(axis=0)
    residuals = targets - signals @ np.linalg.lstsq(signals, targets)[0]
    joined = (transitions.x[1:] == transitions.x_next[:-1]).all(axis=1)
    for state, errors in zip(spec.states, residuals.T, strict=True):
        sizes = np.abs(errors)
        usual = float(np.quantile(sizes, 0.95))
        outliers = np.argsort(-sizes, kind="stable")[: np.sum(sizes > _OUTLIER * usual)]
        if len(outliers):
            yield (
                f"A few rows set the noise of {state.name}: 95% of its errors are within "
                f"{quantity(usual, state, 2)}, but they reach {quantity(sizes.max(), state, 2)} at "
                f"{_places(transitions, outliers)}. If those are faults, empty their cells."
            )
        follows = errors[1:][joined] @ errors[:-1][joined]
        if joined.sum() >= 20 and follows > _PERSISTENT * (errors @ errors):
            yield (
                f"The errors of {state.name} persist from one sample to the next, so the model "
                "probably lacks a state, a delay or a disturbance. Add a column that measures it, "
                "or sample less often."
            )


def _places(transitions: Transitions, steps: IntArray) -> str:
    several = len(transitions.sources) > 1
    places = [
        f"{row} of {transitions.sources[file]}" if several else row
        for row, file in zip(transitions.rows[steps], transitions.files[steps], strict=True)
    ]
    return on_lines(places)
