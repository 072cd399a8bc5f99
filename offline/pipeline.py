"""From a spec and its transitions to a Design, top to bottom."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from zonotube.offline.certify import certified
from zonotube.offline.control import effort
from zonotube.offline.control.assessment import (
    LAYERED,
    Assessment,
    Progress,
    assess_model,
    check_fit,
    quick_share,
)
from zonotube.offline.control.cost import find_cost, offset_weight
from zonotube.offline.control.growing import Plans, find_growing_tube, find_held
from zonotube.offline.control.rigid import find_tube
from zonotube.offline.control.rounding import find_memory
from zonotube.offline.control.terminal import ProvenTerminal, find_terminal
from zonotube.offline.control.tracking import find_tracking
from zonotube.offline.control.tube import ProvenTube
from zonotube.offline.design import (
    Box,
    Cost,
    Design,
    Growing,
    Layers,
    Nonconvex,
    Proof,
    Scenarios,
    Tightened,
    Tracking,
    Transitions,
)
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence import Build, Holdout, check_design, check_log, no_compiler
from zonotube.offline.layers.alarm import find_alarm
from zonotube.offline.layers.closed_loop import check_recorded_under
from zonotube.offline.layers.growing import growing_layers
from zonotube.offline.layers.nested import find_layers, narrow_outer
from zonotube.offline.learn.effect import check_effect
from zonotube.offline.learn.nominal import Nominal, learn
from zonotube.offline.learn.structure import Structure, find_structure
from zonotube.offline.nonconvex.free_space import tighten
from zonotube.offline.spec import Spec


@dataclass(frozen=True)
class _Job:
    spec: Spec
    transitions: Transitions | None
    closed_loop: Transitions | None
    report: Progress
    notes: tuple[str, ...] = ()
    structure: Structure | None = None


@dataclass(frozen=True)
class Outcome:
    """A design, with what it keeps only in the words of its notes."""

    design: Design
    structure: Structure | None
    holdout: Holdout | None = None


@dataclass(frozen=True)
class _Sets:
    """What differs between the two tubes."""

    tube: ProvenTube
    terminal: ProvenTerminal
    layers: Layers
    scenarios: Scenarios
    notes: tuple[str, ...]
    nonconvex: Nonconvex | None = None
    growing: Growing | None = None
    tracking: Tracking | None = None


def design(
    spec: Spec,
    transitions: Transitions | None = None,
    progress: Progress | None = None,
    closed_loop: Transitions | None = None,
    build: Build = no_compiler,
) -> Design:
    """A design that the exact checker has accepted, or NotCertifiable with the reason.

    With `spec.best_effort`, an uncertified design takes the place of most refusals.
    """
    return outcome(spec, transitions, progress, closed_loop, build).design


def outcome(
    spec: Spec,
    transitions: Transitions | None,
    progress: Progress | None,
    closed_loop: Transitions | None,
    build: Build = no_compiler,
) -> Outcome:
    job = _Job(spec, transitions, closed_loop, progress or (lambda message: None))
    # One thread is fastest for matrices this small, and gives the same bytes under any load.
    with threadpool_limits(1):
        if closed_loop is not None:
            check_recorded_under(spec, closed_loop)
        learned = None
        try:
            learned = _structured(replace(job, notes=check_log(spec, transitions)))
            result = _controller(learned, learn(learned.spec, learned.transitions, job.report))
            job.report("checking the proof in exact arithmetic")
            notes, held_out = check_design(learned.spec, certified(result), build)
            result = replace(result, notes=(*result.notes, *notes))
            return Outcome(result, learned.structure, held_out)
        except NotCertifiable as refusal:
            if not spec.best_effort:
                raise
            if learned is None or not spec.searches_memory:
                learned = _structured(replace(job, spec=effort.modelled(spec, refusal)))
            return Outcome(_best_effort(learned, refusal), learned.structure)


def _structured(job: _Job) -> _Job:
    """With the memory and the working range that the log calls for."""
    if job.transitions is None:
        return job
    found = find_structure(job.spec, job.transitions, quick_share, job.report)
    notes = (*job.notes, *found.notes)
    return replace(
        job, spec=found.spec, transitions=found.transitions, notes=notes, structure=found
    )


def _best_effort(job: _Job, refusal: NotCertifiable) -> Design:
    """The same controller, for as much of the uncertainty as fits with room to steer."""
    idle = () if job.transitions is None else check_effect(job.spec, job.transitions)
    notes = (f"No proof: {refusal}", *job.notes, *idle)
    job = replace(job, spec=effort.controlled(job.spec), closed_loop=None, notes=notes)
    nominal = learn(job.spec, job.transitions, job.report)
    for part in effort.parts(job.spec, nominal):
        with suppress(NotCertifiable):
            return certified(_controller(job, nominal, part))
    raise refusal


def _controller(job: _Job, nominal: Nominal, part: float | None = None) -> Design:
    job.report("searching the gain")
    assessment = assess_model(job.spec, nominal, part)
    check_fit(assessment)
    cost = find_cost(job.spec, assessment.frame, assessment.loop)
    sets = (_growing if job.spec.growing else _rigid)(job, assessment, cost)
    return _assembled(job, assessment, cost, sets, part)


def _rigid(job: _Job, assessment: Assessment, cost: Cost) -> _Sets:
    spec, shapes, rounding = job.spec, assessment.shapes, assessment.reserve.rounding
    job.report("computing the tube")
    proven = find_tube(assessment, layered=spec.controller.terminal in LAYERED)
    tightening = None if shapes is None else tighten(spec, shapes, proven.tube, rounding.state)

    job.report("computing the layers")
    layers, scenarios, notes = find_layers(spec, assessment, proven, tightening)
    if job.closed_loop is not None:
        layers, inverse_notes = narrow_outer(layers, assessment, proven.tube, job.closed_loop)
        notes += inverse_notes

    job.report("computing the terminal set")
    terminal = find_terminal(spec, assessment, proven.tightened, tightening, layers, cost)
    nonconvex = None if tightening is None else tightening.nonconvex
    return _Sets(proven, terminal, layers, scenarios, notes, nonconvex)


def _growing(job: _Job, assessment: Assessment, cost: Cost) -> _Sets:
    spec, held, tracking = job.spec, None, None
    job.report("computing the tube")
    proven = find_growing_tube(assessment)
    weight = offset_weight(spec, assessment.frame, assessment.loop, cost)
    if assessment.steady is not None:
        held = find_held(assessment.steady, assessment, proven.tightened)
        tracking = find_tracking(spec, job.transitions, assessment, held, cost, weight)

    job.report("computing the terminal set")
    plans = Plans(assessment, held)
    terminal = plans.terminal()
    omega = terminal.terminal.polytope
    growing = plans.growing(spec.controller.horizon, omega, weight)

    job.report("computing the layers")
    layers, scenarios, notes = growing_layers(spec, assessment, omega)
    if job.closed_loop is not None:
        notes += ('data.closed_loop is not used: it narrows X_out for controller.tube = "rigid".',)
    return _Sets(proven, terminal, layers, scenarios, notes, None, growing, tracking)


def _assembled(
    job: _Job, assessment: Assessment, cost: Cost, sets: _Sets, part: float | None
) -> Design:
    spec, nominal, frame, loop = job.spec, assessment.nominal, assessment.frame, assessment.loop
    scale, proven, terminal, (n, m) = frame.scale, sets.tube, sets.terminal, loop.B.shape
    ends = (np.split(end, [n, n + m]) for end in (proven.tightened.lower, proven.tightened.upper))
    states, inputs, rows = map(Box, *ends)
    uncertainty, alarm_notes = find_alarm(assessment)
    return Design(
        name=spec.name,
        sample_time=spec.sample_time,
        horizon=spec.controller.horizon,
        share=proven.share,
        notes=(
            *spec.notes,
            *job.notes,
            *assessment.notes,
            *proven.notes,
            *sets.notes,
            *alarm_notes,
        ),
        states=spec.states,
        inputs=spec.inputs,
        disturbances=spec.disturbances,
        limits=frame.limits,
        noise=nominal.noise,
        model=frame.lift.model(nominal.model),
        gain=loop.K * scale.u[:, None] / scale.x,
        feedforward=loop.F * scale.u[:, None] / scale.d,
        reference=frame.reference,
        scale=scale,
        rounding=assessment.reserve.rounding,
        uncertainty=uncertainty,
        tube=proven.tube,
        tightened=Tightened(states, inputs),
        cost=cost,
        terminal=terminal.terminal,
        nonconvex=sets.nonconvex,
        layers=sets.layers,
        scenarios=sets.scenarios,
        plant=spec.plant,
        known_model=spec.model,
        transitions=job.transitions,
        model_period=spec.sample_time,
        memory=find_memory(frame, assessment.reserve),
        rows=None if frame.rows is None else replace(frame.rows, tightened=rows),
        observer=None if assessment.estimate is None else assessment.estimate.observer,
        growing=sets.growing,
        tracking=sets.tracking,
        best_effort=part,
        proof=Proof(
            mismatch=nominal.scaled_proof(scale.x[: len(spec.states)]),
            tube=proven.invariance,
            tube_inputs=proven.actuated[:m],
            tube_rows=proven.actuated[m:],
            terminal=terminal.invariance,
            terminal_inputs=terminal.actuated[:m],
            terminal_rows=terminal.actuated[m:],
            nonconvex=terminal.nonconvex,
        ),
    )
