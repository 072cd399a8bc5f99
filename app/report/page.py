"""Gathering what the page shows, and writing it."""

from __future__ import annotations

import math
import os
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from zonotube.api import Builder
from zonotube.hil.checks.tally import warm_up
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.plot import plot_run
from zonotube.hil.simulation import Run, simulate
from zonotube.offline.design import Design, Transitions, write_atomically
from zonotube.offline.diagnosis import Diagnosis
from zonotube.offline.errors import NotCertifiable, ToolError
from zonotube.offline.evidence.holdout import Holdout
from zonotube.offline.evidence.replay import replay
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.spec import Spec
from zonotube.offline.text import counted
from zonotube.offline.verify import verify
from zonotube.report.drawing import embedded, report_style
from zonotube.report.fit import Fit, design_fit, fit_figure, least_squares_fit
from zonotube.report.learned import free_run, free_run_figure, responses_figure, step_responses
from zonotube.report.margins import design_margins, refusal_margins
from zonotube.report.planes import is_traceable, planes
from zonotube.report.runs import replay_figure, steps_figure
from zonotube.report.sets_figure import sets_figure
from zonotube.report.steps import step_test
from zonotube.runtime.binding import Controller
from zonotube.words import by_section

FILE_NAME = "report.html"
_FEWEST_STEPS, _MOST_STEPS = 60, 300


def write_report(
    design: Design,
    directory: str | os.PathLike[str],
    run: Run | None = None,
    *,
    holdout: Holdout | None = None,
    build: Builder | None = None,
) -> Path:
    """Write `directory`/report.html. Without `run`, it simulates one if there is a C compiler."""
    notes = by_section(design)
    if holdout is not None and holdout.text() not in design.notes:
        notes["EVIDENCE"].append(holdout.text())
    controller, compile_error, plant = None, None, None
    try:
        controller = (build or Builder())(design)
    except (ToolError, NotCertifiable) as error:
        compile_error = str(error)
    with report_style():
        content = _learned_sections(design)
        if run is None and controller is not None:
            run, plant = simulate(design, controller, _steps(design)), LinearPlant(design).source
        if design.certified:
            content |= _proof_sections(design, controller, run)
        else:
            played = controller and replay(design, controller)
            image = played and embedded(replay_figure(design, played))
            content |= {"replay": played, "replay_image": image}
        return _write(
            directory,
            "design.html.j2" if design.certified else "best_effort.html.j2",
            subject=design,
            notes=notes,
            compile_error=compile_error,
            run=run and run.summary(),
            run_image=run and embedded(plot_run(run, path=False)),
            plant=plant,
            warm_up=warm_up(design),
            **_steps_section(design, controller),
            **content,
        )


def write_refusal(
    spec: Spec,
    error: NotCertifiable,
    directory: str | os.PathLike[str],
    transitions: Transitions | None = None,
) -> Path:
    """Write `directory`/report.html for a refusal. With `transitions`, it shows the log too."""
    diagnosis: Diagnosis | None = error.diagnosis
    with report_style():
        return _write(
            directory,
            "refusal.html.j2",
            subject=spec,
            error=error,
            diagnosis=diagnosis,
            holdout=diagnosis and diagnosis.holdout,
            margins=refusal_margins(diagnosis) if diagnosis else [],
            **_fit_section(least_squares_fit(spec, transitions) if transitions else None),
        )


def _steps(design: Design) -> int:
    """Enough for the slowest pole to settle."""
    settling = 2 * design.horizon + 4 / (1 - min(spectral_radius(design.loop.theta), 0.999))
    return warm_up(design) + min(max(10 * math.ceil(settling / 10), _FEWEST_STEPS), _MOST_STEPS)


def _proof_sections(
    design: Design, controller: Controller | None, run: Run | None
) -> dict[str, Any]:
    return {
        "verdict": verify(design.to_dict()),
        "margins": design_margins(design),
        "traceable": is_traceable(design),
        "sets_image": embedded(sets_figure(planes(design), controller, run)),
    }


def _learned_sections(design: Design) -> dict[str, Any]:
    log = design.transitions
    if log is None:
        return _fit_section(None)
    responses, held_out = step_responses(design, log), free_run(design, log)
    return _fit_section(design_fit(design, log)) | {
        "responses": responses,
        "responses_image": embedded(responses_figure(design, responses)),
        "free_run": held_out,
        "free_run_image": held_out and embedded(free_run_figure(design, held_out)),
    }


def _steps_section(design: Design, controller: Controller | None) -> dict[str, Any]:
    test = design.tracking and controller and step_test(design, design.tracking, controller)
    return {"steps": test, "steps_image": test and embedded(steps_figure(test))}


def _fit_section(fit: Fit | None) -> dict[str, Any]:
    if fit is None or not len(fit.log.x):
        return {"fit": None}
    return {"fit": fit, "fit_image": embedded(fit_figure(fit))}


def _number(value: float, digits: int = 3) -> str:
    """Significant digits, without an exponent for the sizes that engineers write out."""
    if 1 <= abs(value) < 1e9:
        digits = max(digits, len(f"{abs(value):.0f}"))
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def _coded(text: str) -> Markup:
    """Text in which backticks mark code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _write(directory: str | os.PathLike[str], template: str, **content: Any) -> Path:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, coded=_coded, counted=counted)
    page = environment.get_template(template).render(version=version("zonotube"), **content)
    path = Path(directory) / FILE_NAME
    write_atomically(path, page.encode(errors="replace"))
    return path
