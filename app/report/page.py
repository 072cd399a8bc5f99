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
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.holdout import Holdout
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.offline.spec import Spec
from zonotube.offline.text import counted
from zonotube.offline.verify import verify
from zonotube.report.drawing import duration, embedded, report_style
from zonotube.report.fit import Fit, design_fit, fit_figure, least_squares_fit
from zonotube.report.learned import free_run, free_run_figure, responses_figure, step_responses
from zonotube.report.margins import design_margins, refusal_margins
from zonotube.report.planes import is_traceable, planes
from zonotube.report.runs import replay_figure, trials_figure
from zonotube.report.sets_figure import sets_figure
from zonotube.report.tryout import Tryout, try_out
from zonotube.runtime.binding import Controller
from zonotube.words import by_section

REPORT_NAME = "report.html"
_FEWEST_STEPS, _MOST_STEPS = 60, 300


def write_report(
    design: Design,
    directory: str | os.PathLike[str],
    run: Run | None = None,
    *,
    holdout: Holdout | None = None,
) -> Path:
    """Write `directory`/report.html. Without `run`, it simulates one if there is a C compiler."""
    page = design_page(design, try_out(design, Builder()), run, holdout)
    write_atomically(path := Path(directory) / REPORT_NAME, page)
    return path


def design_page(design: Design, tried: Tryout, run: Run | None, holdout: Holdout | None) -> bytes:
    notes, plant, found = by_section(design), None, tried.performance
    if holdout is not None and holdout.text() not in design.notes:
        notes["EVIDENCE"].append(holdout.text())
    if run is None and tried.controller is not None:
        run, plant = simulate(design, tried.controller, _steps(design)), LinearPlant(design).source
    with report_style():
        content = _learned_sections(design)
        if design.certified:
            content |= _proof_sections(design, tried.controller, run)
        if tried.replay:
            content["replay_image"] = embedded(replay_figure(design, tried.replay))
        if found and found.response and found.trials:
            content["trials_image"] = embedded(trials_figure(found, found.response, found.trials))
        return _rendered(
            "design.html.j2" if design.certified else "best_effort.html.j2",
            subject=design,
            notes=notes,
            compile_error=tried.error,
            performance=found,
            replay=tried.replay,
            run=run and run.summary(),
            run_image=run and embedded(plot_run(run, path=False)),
            plant=plant,
            warm_up=warm_up(design),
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
        page = _rendered(
            "refusal.html.j2",
            subject=spec,
            error=error,
            diagnosis=diagnosis,
            holdout=diagnosis and diagnosis.holdout,
            margins=refusal_margins(diagnosis) if diagnosis else [],
            **_fit_section(least_squares_fit(spec, transitions) if transitions else None),
        )
    write_atomically(path := Path(directory) / REPORT_NAME, page)
    return path


def _steps(design: Design) -> int:
    """Enough for the planner's response, or else for the slowest pole, to settle."""
    slowest = 1 / (1 - min(spectral_radius(design.loop.theta), 0.999))
    if design.planner is not None:
        slowest = design.planner.response_time / design.sample_time
    settling = 2 * design.horizon + 4 * slowest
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


def _fit_section(fit: Fit | None) -> dict[str, Any]:
    if fit is None or not len(fit.log.x):
        return {"fit": None}
    return {"fit": fit, "fit_image": embedded(fit_figure(fit))}


def _number(value: float, digits: int = 3) -> str:
    """Significant digits, without an exponent for the sizes that engineers write out."""
    if 1 <= abs(value) < 1e9:
        digits = max(digits, len(f"{abs(value):.0f}"))
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def _beside(value: float, size: float) -> float:
    """Without the digits that do not matter beside `size`."""
    return round(value, 4 - math.floor(math.log10(max(size, 1e-12))))


def _coded(text: str) -> Markup:
    """Text in which backticks mark code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _rendered(template: str, **content: Any) -> bytes:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, coded=_coded, counted=counted)
    environment.filters.update(duration=duration, beside=_beside)
    page = environment.get_template(template).render(version=version("zonotube"), **content)
    return page.encode(errors="replace")
