"""From a spec and its transitions to a Design, top to bottom."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from zonotube.offline import growing, rigid
from zonotube.offline.certify import certified, without_proof
from zonotube.offline.control import effort
from zonotube.offline.control.assessment import assess, check_fit, quick_share
from zonotube.offline.control.rounding import find_memory
from zonotube.offline.control.tube import Sets
from zonotube.offline.design import Box, Design, Proof, Tightened, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.evidence import Build, Holdout, check_design, check_log, no_compiler
from zonotube.offline.layers.alarm import find_alarm
from zonotube.offline.learn.described import over_the_limits
from zonotube.offline.learn.effect import check_effect
from zonotube.offline.learn.learned import Learned, Progress, learn, quiet
from zonotube.offline.learn.search import find_structure
from zonotube.offline.learn.structure import Structure
from zonotube.offline.planner import with_planner
from zonotube.offline.rigid.closed_loop import check_recorded_under
from zonotube.offline.spec import Spec

Notes = tuple[Finding, ...]


@dataclass(frozen=True)
class Outcome:
    """A design, with what it was made from and its held-out test."""

    design: Design
    learned: Learned
    holdout: Holdout | None = None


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
    structure: Structure | None = None,
) -> Outcome:
    """A `structure` that was found for this spec and log before saves the search."""
    report = progress or quiet
    # One thread is fastest for matrices this small, and gives the same bytes under any load.
    with threadpool_limits(1):
        if closed_loop is not None:
            check_recorded_under(spec, closed_loop)
        try:
            notes = check_log(spec, transitions)
            structure = structure or find_structure(spec, transitions, quick_share, report)
            return proven(structure, report, closed_loop, build, notes)
        except NotCertifiable as refusal:
            if not spec.best_effort:
                raise
            if structure is None or not spec.searches_memory:
                bare, notes = Structure.bare(spec, transitions), ()
                structure = effort.best_fitting(bare, refusal.cause, report)
            return _best_effort(over_the_limits(structure), report, refusal, notes)


def proven(
    structure: Structure,
    report: Progress = quiet,
    closed_loop: Transitions | None = None,
    build: Build = no_compiler,
    notes: Notes = (),
) -> Outcome:
    """The certified design for a structure whose log has passed its tests, with these `notes`."""
    learned = learn(structure, report)
    result = _controller(learned, report, closed_loop, (*notes, *learned.notes, *learned.doubts))
    report("checking the proof in exact arithmetic")
    evidence, held_out = check_design(learned, certified(result), build)
    return Outcome(result.noting(*evidence), learned, held_out)


def _best_effort(
    structure: Structure, report: Progress, refusal: NotCertifiable, notes: Notes
) -> Outcome:
    """The same controller over the whole range, for as much of the uncertainty as fits."""
    idle = () if structure.transitions is None else check_effect(structure)
    notes = (Finding("no_proof", reason=refusal.finding), *notes, *structure.notes, *idle)
    learned = learn(structure, report)
    for part in effort.parts(learned):
        with suppress(NotCertifiable):
            result = without_proof(_controller(learned, report, None, notes, part))
            return Outcome(certified(result), learned)
    raise refusal


def _controller(
    learned: Learned,
    report: Progress,
    closed_loop: Transitions | None,
    notes: Notes,
    part: float | None = None,
) -> Design:
    report("searching the gain")
    assessment = assess(learned, part)
    check_fit(assessment)
    find_sets = growing.find_sets if assessment.growing else rigid.find_sets
    sets = find_sets(assessment, closed_loop, report)
    design = _assembled(sets, (*learned.spec.notes, *notes))
    if not learned.spec.planner:
        return design
    report("tuning the planner")
    return with_planner(design, learned.spec, assessment.sampled_models())


def _assembled(sets: Sets, notes: Notes) -> Design:
    assessment = sets.assessment
    spec, learned = assessment.spec, assessment.learned
    frame, loop = assessment.frame, assessment.loop
    uncertainty, alarm_notes = find_alarm(assessment)
    scale, proven, terminal, (n, m) = frame.scale, sets.tube, sets.terminal, loop.B.shape
    ends = (np.split(end, [n, n + m]) for end in (proven.tightened.lower, proven.tightened.upper))
    states, inputs, rows = map(Box, *ends)
    return Design(
        name=spec.name,
        sample_time=spec.sample_time,
        horizon=spec.horizon,
        share=proven.share,
        notes=(),
        states=spec.states,
        inputs=spec.inputs,
        disturbances=spec.disturbances,
        limits=frame.limits,
        noise=learned.noise,
        model=frame.lift.model(learned.model),
        gain=loop.K * scale.u[:, None] / scale.x,
        feedforward=loop.F * scale.u[:, None] / scale.d,
        reference=frame.reference,
        scale=scale,
        rounding=assessment.reserve.rounding,
        uncertainty=uncertainty,
        tube=proven.tube,
        tightened=Tightened(states, inputs),
        cost=assessment.cost,
        terminal=terminal.terminal,
        nonconvex=sets.nonconvex,
        layers=sets.layers,
        scenarios=sets.scenarios,
        plant=spec.plant,
        known_model=spec.model,
        transitions=learned.transitions,
        model_period=spec.sample_time,
        memory=find_memory(frame, assessment.reserve),
        rows=None if frame.rows is None else replace(frame.rows, tightened=rows),
        observer=None if assessment.estimate is None else assessment.estimate.observer,
        growing=sets.growing,
        tracking=sets.tracking,
        filter=sets.filter,
        between=frame.between,
        best_effort=assessment.part,
        proof=Proof(
            mismatch=learned.scaled_proof(scale.x[: len(spec.states)]),
            tube=proven.invariance,
            tube_inputs=proven.actuated[:m],
            tube_rows=proven.actuated[m:],
            terminal=terminal.invariance,
            terminal_inputs=terminal.actuated[:m],
            terminal_rows=terminal.actuated[m:],
            nonconvex=terminal.nonconvex,
        ),
    ).noting(*notes, *assessment.notes, *proven.notes, *sets.notes, *alarm_notes)
