"""`zonotube design SPEC -o DIR`: learn and certify a controller, and write its report."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from zonotube.api import Builder, design_from
from zonotube.commands.common import add_json, add_overrides, emit, emit_about, progress
from zonotube.commands.summary import Summary
from zonotube.hil.simulation import Run
from zonotube.offline.design import FILE_NAME, Design, write_atomically
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec import Spec
from zonotube.offline.spec.reader import read_spec
from zonotube.report.page import REPORT_NAME, design_page, write_refusal
from zonotube.report.tryout import try_out


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", type=Path, help="a TOML spec")
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder for design.json and report.html",
    )
    parser.add_argument(
        "--best-effort",
        action="store_true",
        help="where no proof fits, design a controller that promises nothing",
    )
    add_overrides(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    return design_then(args, args.spec, args.output)


def design_then(
    args: argparse.Namespace,
    source: Path,
    directory: Path,
    then: Callable[[Design], tuple[Run, list[str]]] | None = None,
) -> int:
    """Design, report and save. `then` may run the saved design, and add lines to the output."""
    spec = read_spec(source, overrides=args.overrides)
    spec = replace(spec, best_effort=getattr(args, "best_effort", False))
    transitions = None if spec.data is None else read_transitions(spec)
    build = Builder()
    try:
        outcome = design_from(spec, transitions, progress, build)
    except NotCertifiable as error:
        return _refuse(args, spec, error, write_refusal(spec, error, directory, transitions))
    progress("trying the controller out, and writing the report")
    design, tried = outcome.design, try_out(outcome.design, build)
    saved, report = _save(design, design_page(design, tried, None, outcome.holdout), directory)
    simulated, lines = (None, []) if then is None else then(design)
    summary = Summary(spec, outcome, tried)
    result = summary.keys() | {"design": str(saved), "report": str(report)}
    if simulated is not None:
        result["simulation"] = simulated.summary()
    text = "\n".join([*summary.lines(), *lines, f"Wrote {saved} and {report}"])
    emit_about(design, args, result, text)
    return int(simulated is not None and simulated.violations > 0)


def _save(design: Design, page: bytes, directory: Path) -> tuple[Path, Path]:
    """Wherever this is interrupted, no design lies beside another's report."""
    report = directory / REPORT_NAME
    with suppress(NotADirectoryError):
        report.unlink(missing_ok=True)
    saved = design.save(directory)
    write_atomically(report, page)
    return saved, report


def _refuse(args: argparse.Namespace, spec: Spec, error: NotCertifiable, report: Path) -> int:
    files = [f"Wrote {report}"]
    if (earlier := report.with_name(FILE_NAME)).exists():
        files.append(f"{earlier} is an earlier design, and was left as it is.")
    lines = [
        f"zonotube: {spec.name} cannot be certified. {error}",
        *(f"Warning: {note}" for note in spec.notes),
        error.diagnosis.text(before_last="\n".join(files)),
    ]
    print("\n".join(lines), file=sys.stderr)
    if args.json:
        result = {
            "certified": False,
            "error": str(error),
            "status": error.exit_status,
            "cause": error.cause,
            "diagnosis": asdict(error.diagnosis),
            "report": str(report),
        }
        emit(args, result, "")
    return error.exit_status
