"""What the log and the split of the tube say about the cause of a refusal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.uses import LimitUse
from zonotube.offline.design import Array, Signal, Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.evidence.feedback import Feedback
from zonotube.offline.evidence.history import depths
from zonotube.offline.evidence.richer import fit_richer
from zonotube.offline.evidence.sufficiency import own_movement
from zonotube.offline.learn.effect import too_late
from zonotube.offline.learn.regression import signals
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import Spec, stated_limits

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
    structure: Structure, assessment: Assessment | None, cause: str
) -> tuple[Finding, ...]:
    unfit = assessment if assessment and assessment.share >= 1 else None
    findings = [_split(unfit.worst)] if unfit else []
    spec, log, count = structure.spec, structure.transitions, structure.coefficients
    if log is None:
        return tuple(findings)
    uncertain = unfit and unfit.worst.model > _MODEL_MATTERS * unfit.worst.reach
    if uncertain or cause in ("excitation", "gain", "reference"):
        weak = list(_excitation(spec, log))
        findings += weak[:1] if cause == "excitation" and _feedback(spec, log) else weak
    if unfit:
        findings += unfit.learned.doubts
    if uncertain and len(log.x) < _FEW_PER_COEFFICIENT * count:
        findings.append(Finding("few_transitions", count=len(log.x), coefficients=count))
    if uncertain or cause in ("gain", "structure"):
        findings += filter(None, [_feedback(spec, log)])
    estimated = spec.noise.generators is None
    if cause == "contradiction" or (estimated and (unfit or cause == "reference")):
        findings += _outliers(spec, log)
        findings += too_late(structure) or _persistence(structure)
    return tuple(findings)


def persisting(structure: Structure) -> list[Signal]:
    """The states whose errors follow from the past, and so are no noise."""
    if (transitions := structure.transitions) is None:
        return []
    residuals, joined = _residuals(transitions), depths(transitions)[1:] > 0
    squares = np.maximum(np.sum(residuals**2, axis=0), 1e-300)
    follows = np.abs(np.sum(residuals[1:][joined] * residuals[:-1][joined], axis=0)) / squares
    lasting = follows > max(_PERSISTENT, _BEYOND_CHANCE / np.sqrt(max(1, joined.sum())))
    if (richer := fit_richer(transitions)).remembers:
        lasting |= richer.errors(1) < _BETTER_WITH_MEMORY * np.sqrt(squares / len(residuals))
    return [state for state, flag in zip(structure.spec.states, lasting, strict=True) if flag]


def _feedback(spec: Spec, transitions: Transitions) -> Finding | None:
    """With averaged inputs, it is the refusal itself."""
    return None if transitions.averaged else Feedback(spec, transitions).note


def _persistence(structure: Structure) -> Iterator[Finding]:
    if names := [state.name for state in persisting(structure)]:
        learnable = structure.spec.noise.generators is None and not structure.spec.searches_memory
        yield Finding("persisting", names=names, learnable=learnable)


def _split(use: LimitUse) -> Finding:
    parts = [part / use.reach for part in (use.noise, use.model, use.disturbance, use.rounding)]
    lacks = use.reach - use.margin
    return Finding("lacks_room", signal=use.signal, side=use.side, lacks=lacks, parts=parts)


def _excitation(spec: Spec, transitions: Transitions) -> Iterator[Finding]:
    """The signals whose movement, less what the others explain, is small for their limits."""
    limits = stated_limits(spec.signals)
    logged = np.hstack([transitions.x, transitions.u, transitions.d])
    if len(logged) <= logged.shape[1] + 1:
        return
    values = (logged - logged.mean(axis=0)) / (limits.upper - limits.lower)
    fits = [own_movement(values, index) for index in range(values.shape[1])]
    # Values spread evenly over a range have a deviation of 1/√12 of it.
    own = np.array([np.sqrt(12) * rest.std() for rest, _ in fits])
    for index in np.argsort(own, kind="stable")[:_MOST_SIGNALS]:
        if own[index] >= _POORLY_EXCITED:
            return
        signal, (rest, partner) = spec.signals[index], fits[index]
        low, high = logged[:, index].min(), logged[:, index].max()
        percent = 100 * own[index]
        if np.ptp(values[:, index]) < 1e-9:
            how = Finding("stays", at=low, signal=signal)
        elif rest.std() < _TIED * values[:, index].std():
            how = Finding("tied", partner=spec.signals[partner].name, percent=percent)
        else:
            how = Finding("narrow", low=low, high=high, signal=signal, percent=percent)
        yield Finding("unexcited", name=signal.name, how=how, is_input=signal in spec.inputs)


def _residuals(transitions: Transitions) -> Array:
    """Of a least-squares fit, even one that the log does not determine."""
    values = signals(transitions)
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    targets = transitions.x_next - transitions.x_next.mean(axis=0)
    residuals: Array = targets - values @ np.linalg.lstsq(values, targets)[0]
    return residuals


def _outliers(spec: Spec, transitions: Transitions) -> Iterator[Finding]:
    for state, errors in zip(spec.states, _residuals(transitions).T, strict=True):
        sizes = np.abs(errors)
        usual = float(np.quantile(sizes, 0.95))
        outliers = np.argsort(-sizes, kind="stable")[: np.sum(sizes > _OUTLIER * usual)]
        if len(outliers):
            lines = transitions.rows[outliers].tolist()
            files = [transitions.sources[file] for file in transitions.files[outliers]]
            files = files if len(transitions.sources) > 1 else []
            yield Finding(
                "outliers", state=state, usual=usual, worst=sizes.max(), lines=lines, files=files
            )
