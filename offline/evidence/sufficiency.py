"""Whether a log is long enough, and moves its inputs enough, to estimate the noise from."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from zonotube.offline.design import Array, Limits, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence.history import at_own_rate
from zonotube.offline.learn.regression import regress
from zonotube.offline.learn.search import SPARE_ROWS
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import stated_limits

_ROWS_WITH_MEMORY = 50
"""The next error exceeds the largest of this many once in 51 times."""
_AMPLE_STEPS = 2.0
"""The squares of an input's changes, as parts of its range, that 12 random levels add up to."""
_CLEAR_OF_NOISE, _FAR_BEYOND = 12.0, 4.0
_LEAST_MOVEMENT = 0.01
_LEAST_TELLING = 3.0


def is_estimate(structure: Structure) -> bool:
    """A stated bound holds for held inputs, so averaged ones leave it an estimate too."""
    log = structure.transitions
    return log is not None and (structure.spec.noise.generators is None or log.averaged)


def unseen_noise(structure: Structure) -> float:
    """The factor on the least bound that fits a log which covers even noise 99 times in 100."""
    fixed = structure.coefficients + 1
    return 1 / float(betaincinv(max(1, len(structure.log.x) + 1 - fixed), fixed, 0.01))


def check_length(structure: Structure) -> None:
    log, coefficients = structure.log, structure.coefficients
    if len(log.x) < (needed := coefficients + SPARE_ROWS):
        short = Finding(
            "short_log",
            count=len(log.x),
            seconds=structure.spec.sample_time,
            coefficients=coefficients,
            needed=needed,
            averaged=log.averaged,
        )
        raise NotCertifiable(short, "excitation")


def _rows(transitions: Transitions) -> int:
    return max(1, int(np.median(np.diff(transitions.rows)))) * len(transitions.x)


def check_memory_length(structure: Structure) -> None:
    """Hidden states make each error a sum of many noises, which `noise.margin` covers less well."""
    if structure.cells and (rows := _rows(structure.log)) < _ROWS_WITH_MEMORY:
        short = Finding("short_for_memory", rows=rows, needed=_ROWS_WITH_MEMORY)
        raise NotCertifiable(short, "excitation")


def check_reach(structure: Structure, limits: Limits) -> None:
    """Refuse to carry a model far beyond a log in which few or small steps hardly moved a state.

    Such a log shows mostly the sensor's noise, which biases the model in a way that no standard
    error covers.
    """
    spec, log = structure.spec, structure.log
    steps = np.diff(at_own_rate(spec, log).u, axis=0) / (limits.u.upper - limits.u.lower)
    if np.sum(steps**2) >= _AMPLE_STEPS:
        return
    errors = np.abs(regress(structure).residuals).max(axis=0)
    spans, ranges = np.ptp(log.x, axis=0), limits.x.upper - limits.x.lower
    for state, span, error, size in zip(spec.states, spans, errors, ranges, strict=False):
        if span < _CLEAR_OF_NOISE * error and size > _FAR_BEYOND * span:
            found = Finding(
                "no_reach", state=state, span=span, errors=span / error, spans=size / span
            )
            raise NotCertifiable(found, "excitation")


def check_excitation(structure: Structure) -> None:
    """Refuse an input that moves too little by itself, or in too few transitions."""
    spec, transitions = structure.spec, structure.log
    regress(structure)  # It names a signal that stands still, or two in lockstep.
    limits = stated_limits(spec.inputs)
    signals = np.hstack([transitions.x, transitions.u, transitions.d])
    signals = signals - signals.mean(axis=0)
    for index, signal in enumerate(spec.inputs):
        own, _ = own_movement(signals, len(spec.states) + index)
        # Values spread evenly over a range have a deviation of 1/√12 of it.
        part = np.sqrt(12) * own.std() / (limits.upper - limits.lower)[index]
        telling = np.sum(own**2) ** 2 / max(np.sum(own**4), 1e-300)
        if part < _LEAST_MOVEMENT:
            raise NotCertifiable(
                Finding("little_movement", name=signal.name, part=part), "excitation"
            )
        if telling < _LEAST_TELLING:
            rare = Finding("rare_movement", name=signal.name, needed=_LEAST_TELLING)
            raise NotCertifiable(rare, "excitation")


def own_movement(centred: Array, index: int) -> tuple[Array, int]:
    """What the other columns leave unexplained of one column, and which explains the most."""
    others = centred / np.where(np.ptp(centred, axis=0) > 0, centred.std(axis=0), np.inf)
    others[:, index] = 0.0
    weights = np.linalg.lstsq(others, centred[:, index], 1e-9)[0]
    return centred[:, index] - others @ weights, int(np.argmax(np.abs(weights)))
