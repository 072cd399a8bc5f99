"""The second opinion: a richer model of the same log must not defeat the controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.control.reference import quantity
from zonotube.offline.design import Array, Design, Transitions
from zonotube.offline.errors import NotCertifiable, ToolError
from zonotube.offline.evidence.history import within_samples
from zonotube.offline.evidence.rehearsal import Build, Rehearsal, Run
from zonotube.offline.evidence.richer import Richer, fit_richer
from zonotube.offline.evidence.sufficiency import coefficients
from zonotube.offline.spec import Spec
from zonotube.offline.text import counted

_CLEARLY_BETTER = 0.95
_ALARMS, _LEAST_ALARMS = 0.01, 3
_BEYOND_STATED = 1.5
"""Noise may fill a stated bound, and the richer model errs too. So only this much more counts."""
_SWING, _LASTING, _REVERSALS = 0.2, 0.8, 3


def second_opinion(spec: Spec, design: Design, build: Build) -> tuple[str, ...]:
    """A note on what was found, or a refusal. A stated bound that stands gets no note."""
    transitions, estimated = design.transitions, design.noise.estimated
    assert transitions is not None
    log, parts = within_samples(spec) if transitions.averaged or spec.cells else (transitions, 1)
    model = fit_richer(log)
    if not estimated and not model.remembers:
        return ()
    # Errors far inside the tube are the log's rounding, whichever model has less of it.
    floor = 1e-3 * np.abs(design.noise.generators).sum(axis=1)
    ratios = (model.errors(parts) + floor) / (_errors(spec, design, transitions) + floor)
    if ratios.min() > _CLEARLY_BETTER:
        found = "no model with more memory explains the log clearly better"
        return (f"Second opinion: {found}.",) if estimated else ()

    better = (
        f"{_kind(model, spec.sample_time / parts)} predicts "
        f"{spec.states[int(ratios.argmin())].name} with {1 - ratios.min():.0%} less error"
    )
    try:
        controller = build(design)
    except ToolError as error:
        raise ToolError(
            "the log shows more than the model holds, so the controller must be compiled and run "
            f"before it is certified, but {error}"
        ) from error
    runs, allowed = [], 1.0 if estimated else _BEYOND_STATED
    for run in Rehearsal(design, controller, model, log, parts).runs():
        for fault in _faults(design, run, allowed):
            raise NotCertifiable(
                f"The model lacks something that the log shows: {better}. Against that model "
                f"and the log's own noise, the controller {fault}. {_cause(model, parts)}",
                "structure",
            )
        runs.append(run)
    errors = np.concatenate([run.errors for run in runs])
    note = (
        f"Second opinion: {better}. Against it, the controller kept its limits in {len(runs)} "
        f"runs, with {counted(int(np.sum(errors > 1)), '`model` alarm')} in {len(errors):,} steps."
    )
    return (note,) if estimated else ()


def _errors(spec: Spec, design: Design, log: Transitions) -> Array:
    """The root mean square of the design's own errors, enlarged by what its fit took from them."""
    n, model, count = len(spec.states), design.model, len(log.x)
    z = log.x if log.cells is None else np.hstack([log.x, log.cells])
    predicted = z @ model.A[:n, : z.shape[1]].T + log.u @ model.B[:n].T + log.d @ model.E[:n].T
    squares = np.sum((log.x_next - predicted - model.c[:n]) ** 2, axis=0)
    errors: Array = np.sqrt(squares / max(1, count - coefficients(spec)))
    return errors


def _faults(design: Design, run: Run, allowed: float) -> Iterator[str]:
    n, steps = len(design.states), len(run.x)
    lower, upper, tube = design.limits.x.lower[:n], design.limits.x.upper[:n], design.tube.upper[:n]
    promised = np.maximum.accumulate(run.certified)
    # Without a miss the proof holds, and a fault could only be the rehearsal's own.
    missed = np.maximum.accumulate(promised & (run.errors > allowed))
    beyond = np.maximum(lower - run.x, run.x - upper) * missed[:, None]
    for step, state in np.argwhere(beyond > 0)[:1]:
        signal = design.states[state]
        limit = np.clip(run.x[step, state], lower[state], upper[state])
        yield f"lets {signal.name} cross its limit of {quantity(limit, signal)}"

    reach = np.abs(run.x - design.reference.x[:n]) / tube
    if run.settled and missed.any() and np.mean(reach.max(axis=1) > allowed) > _ALARMS:
        name = design.states[int(reach.max(axis=0).argmax())].name
        yield f"lets {name} stray {reach.max():.2g} times as far as its tube"

    if run.quiet and steps >= 30 and run.certified.any():
        _, earlier, later = np.array_split(run.x, 3)
        swing = np.ptp(later, axis=0)
        reversals = np.sum(np.diff(later > later.mean(axis=0), axis=0), axis=0)
        lasting = (swing > _SWING * tube) & (swing > _LASTING * np.ptp(earlier, axis=0))
        for state in np.flatnonzero(lasting & (reversals >= _REVERSALS))[:1]:
            signal = design.states[state]
            yield f"keeps {signal.name} oscillating by ±{quantity(swing[state] / 2, signal, 2)}"

    alarms = int(np.sum(run.errors > allowed))
    if alarms >= max(_LEAST_ALARMS, _ALARMS * steps):
        yield (
            f"meets errors of up to {run.errors.max():.2g} times its bound, in {alarms} of "
            f"{steps} steps"
        )


def _kind(model: Richer, seconds: float) -> str:
    if not model.remembers:
        return f"a least-squares model in steps of {seconds:.3g} s"
    past = (max(len(model.states), len(model.drivers)) - 1) * seconds
    return f"a model that also sees the last {past:.3g} s"


def _cause(model: Richer, parts: int) -> str:
    if model.remembers:
        return "The plant probably has a lag, a dead time or a state that is not measured."
    if parts > 1:
        return "The inputs move too much within a sample to be averaged."
    return "The model that the design chose fits the log too badly."
