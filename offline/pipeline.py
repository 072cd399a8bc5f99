"""From a spec and its transitions to a Design, top to bottom."""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from zonotube.offline.certify import certified
from zonotube.offline.control.assessment import LAYERED, Progress, assess, check_fit
from zonotube.offline.control.rigid import find_tube, uncertainty
from zonotube.offline.control.terminal import find_cost, find_terminal
from zonotube.offline.design import Design, Proof, Transitions
from zonotube.offline.layers.closed_loop import check_recorded_under
from zonotube.offline.layers.nested import find_layers, narrow_outer
from zonotube.offline.nonconvex.free_space import tighten
from zonotube.offline.spec import Spec


def design(
    spec: Spec,
    transitions: Transitions | None = None,
    progress: Progress | None = None,
    closed_loop: Transitions | None = None,
) -> Design:
    """A design that the exact checker has accepted, or NotCertifiable with the reason."""
    report = progress or (lambda message: None)
    # One thread is fastest for matrices this small, and gives the same bytes under any load.
    with threadpool_limits(1):
        result = _stages(spec, transitions, closed_loop, report)
    report("checking the proof in exact arithmetic")
    return certified(result)


def _stages(
    spec: Spec, transitions: Transitions | None, closed_loop: Transitions | None, report: Progress
) -> Design:
    if closed_loop is not None:
        check_recorded_under(spec, closed_loop)
    assessment = assess(spec, transitions, report)
    check_fit(assessment)
    nominal, frame, loop = assessment.nominal, assessment.frame, assessment.loop
    rounding = assessment.reserve.rounding

    report("computing the tube")
    proven = find_tube(assessment, layered=spec.controller.terminal in LAYERED)
    tightening = None
    if assessment.shapes is not None:
        tightening = tighten(spec, assessment.shapes, proven.tube, rounding.state)

    report("computing the layers")
    layers, scenarios, layer_notes = find_layers(spec, assessment, proven, tightening)
    if closed_loop is not None:
        layers, inverse_notes = narrow_outer(layers, assessment, proven.tube, closed_loop)
        layer_notes += inverse_notes

    report("computing the terminal set")
    cost = find_cost(spec, assessment)
    terminal = find_terminal(spec, assessment, proven.tightened, tightening, layers, cost)

    scale = frame.scale
    return Design(
        name=spec.name,
        sample_time=spec.sample_time,
        horizon=spec.controller.horizon,
        share=proven.share,
        notes=(*frame.notes, *proven.notes, *layer_notes),
        states=spec.states,
        inputs=spec.inputs,
        disturbances=spec.disturbances,
        limits=frame.limits,
        noise=nominal.noise,
        model=nominal.model,
        gain=loop.K * scale.u[:, None] / scale.x,
        feedforward=loop.F * scale.u[:, None] / scale.d,
        reference=frame.reference,
        scale=scale,
        rounding=rounding,
        uncertainty=uncertainty(assessment),
        tube=proven.tube,
        tightened=proven.tightened,
        cost=cost,
        terminal=terminal.terminal,
        nonconvex=None if tightening is None else tightening.nonconvex,
        layers=layers,
        scenarios=scenarios,
        plant=spec.plant,
        known_model=spec.model,
        transitions=transitions,
        model_period=spec.sample_time,
        proof=Proof(
            mismatch=nominal.scaled_proof(scale.x),
            tube=proven.invariance,
            tube_inputs=proven.inputs,
            terminal=terminal.invariance,
            terminal_inputs=terminal.inputs,
            nonconvex=terminal.nonconvex,
        ),
    )
