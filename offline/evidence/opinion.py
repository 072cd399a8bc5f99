"""The second opinion: a richer model of the same log must not defeat the controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonotube.offline.design import Design
from zonotube.offline.errors import Finding, NotCertifiable, ToolError
from zonotube.offline.evidence.history import within_samples
from zonotube.offline.evidence.rehearsal import Build, Rehearsal, Run
from zonotube.offline.evidence.richer import fit_richer
from zonotube.offline.learn.learned import Learned
from zonotube.offline.learn.regression import residuals

_CLEARLY_BETTER = 0.95
_ALARMS, _LEAST_ALARMS = 0.01, 3
_BEYOND_STATED = 1.5
"""Noise may fill a stated bound, and the richer model errs too. So only this much more counts."""
_SWING, _LASTING, _REVERSALS = 0.2, 0.8, 3


def second_opinion(learned: Learned, design: Design, build: Build) -> Finding | None:
    """A note on what was found, or a refusal. A stated bound that stands gets no note."""
    spec, samples, estimated = learned.spec, learned.log, design.noise.estimated
    log, parts = within_samples(spec) if samples.averaged or learned.cells else (samples, 1)
    model = fit_richer(log)
    if not estimated and not model.remembers:
        return None
    spare = max(1, len(samples.x) - learned.coefficients)
    own = np.sqrt(np.sum(residuals(learned.model, samples) ** 2, axis=0) / spare)
    # Errors far inside the tube are the log's rounding, whichever model has less of it.
    floor = 1e-3 * np.abs(design.noise.generators).sum(axis=1)
    ratios = (model.errors(parts) + floor) / (own + floor)
    if ratios.min() > _CLEARLY_BETTER:
        return Finding("no_better_model") if estimated else None

    step = spec.sample_time / parts
    past = (max(len(model.states), len(model.drivers)) - 1) * step
    name, gain = spec.states[int(ratios.argmin())].name, 1 - ratios.min()
    better = Finding("better_model", name=name, gain=gain, step=step, past=past)
    try:
        controller = build(design)
    except ToolError as error:
        raise ToolError(
            "the log shows more than the model holds, so the controller must be compiled and run "
            f"before it is certified, but {error}"
        ) from error
    runs, unsteady, allowed = [], None, 1.0 if estimated else _BEYOND_STATED
    for run in Rehearsal(design, controller, model, log, parts).runs():
        for fault in _faults(design, run, allowed):
            if fault.kind == "oscillates" and design.planner is not None:
                unsteady = fault  # That is the planner's tuning, on which no limit rests.
                continue
            found = Finding("defeated", better=better, fault=fault, past=past, parts=parts)
            raise NotCertifiable(found, "structure")
        runs.append(run)
    errors = np.concatenate([run.errors for run in runs])
    alarms = int(np.sum(errors > 1))
    note = Finding("rehearsed", better=better, runs=len(runs), alarms=alarms, steps=len(errors))
    if unsteady is not None:
        return Finding("unsteady", note=note, fault=unsteady)
    return note if estimated else None


def _faults(design: Design, run: Run, allowed: float) -> Iterator[Finding]:
    n, steps = len(design.states), len(run.x)
    lower, upper, tube = design.limits.x.lower[:n], design.limits.x.upper[:n], design.tube.upper[:n]
    promised = np.maximum.accumulate(run.certified)
    # Without a miss the proof holds, and a fault could only be the rehearsal's own.
    missed = np.maximum.accumulate(promised & (run.errors > allowed))
    beyond = np.maximum(lower - run.x, run.x - upper) * missed[:, None]
    for step, state in np.argwhere(beyond > 0)[:1]:
        limit = np.clip(run.x[step, state], lower[state], upper[state])
        yield Finding("crosses", state=design.states[state], limit=limit)

    reach = np.abs(run.x - design.reference.x[:n]) / tube
    if run.settled and missed.any() and np.mean(reach.max(axis=1) > allowed) > _ALARMS:
        name = design.states[int(reach.max(axis=0).argmax())].name
        yield Finding("strays", name=name, tubes=reach.max())

    if run.quiet and steps >= 30 and run.certified.any():
        _, earlier, later = np.array_split(run.x, 3)
        swing = np.ptp(later, axis=0)
        reversals = np.sum(np.diff(later > later.mean(axis=0), axis=0), axis=0)
        lasting = (swing > _SWING * tube) & (swing > _LASTING * np.ptp(earlier, axis=0))
        for state in np.flatnonzero(lasting & (reversals >= _REVERSALS))[:1]:
            yield Finding("oscillates", state=design.states[state], by=swing[state] / 2)

    alarms = int(np.sum(run.errors > allowed))
    if alarms >= max(_LEAST_ALARMS, _ALARMS * steps):
        yield Finding("alarms", worst=run.errors.max(), alarms=alarms, steps=steps)
